"""Kernels: described, mended, saved and shown."""

import re
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage, signal

from mptv_cli import MptvError, deblur
from mptv_cli.files import kernels
from mptv_cli.psf.given.clean import clean
from mptv_cli.psf.kernels import moments, thickness, thinned, trim
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.restore.layout import kernel_array
from mptv_cli.settings import Settings
from sample_data import make

KERNEL = trim(make.shake(3, 17))
WIDE = np.pad(KERNEL, 12)


def cleaned(raw, **settings):
    return clean(raw, Settings(**settings))


def distance(first, second):
    """The share of the light that lies elsewhere."""
    first, second = (np.pad(k, [((99 - n) // 2,) * 2 for n in k.shape]) for k in (first, second))
    return np.abs(first - second).sum() / 2


def test_models_have_their_textbook_widths():
    assert moments(kernel_of("gaussian:1.6"))[1] ** 2 == pytest.approx(2 * (1.6**2 + 1 / 12), rel=2e-3)
    assert kernel_of("disk:7").max() == pytest.approx(1 / (np.pi * 49), rel=2e-3)
    np.testing.assert_allclose(kernel_of("motion:4"), [[0.125, 0.25, 0.25, 0.25, 0.125]])
    moffat, airy = kernel_of("moffat:10,3"), kernel_of("airy:6")
    assert moffat[len(moffat) // 2, len(moffat) // 2 + 5] / moffat.max() == pytest.approx(0.5, abs=0.01)
    assert np.argmin(airy[len(airy) // 2, len(airy) // 2 :][:9]) == 6


def test_motion_turns_counter_clockwise():
    kernel = kernel_of("motion:15,45")
    middle = len(kernel) // 2
    assert kernel[middle - 4, middle + 4] > 0 == kernel[middle + 4, middle + 4]
    assert moments(kernel)[1] == pytest.approx(15 / 12**0.5, rel=0.02)


@pytest.mark.parametrize("text", ["gausian:2", "disk", "disk:-1", "disk:1,2", "motion:x", "gaussian:nan"])
def test_bad_descriptions(text):
    with pytest.raises(MptvError, match=r"did you mean 'gaussian'|write \w+:[A-Z]"):
        kernel_of(text)


@pytest.mark.parametrize(
    "raw",
    [
        WIDE * 1e-12,
        np.pad(KERNEL, [(401, 400), (300, 300)]),
        np.dstack([WIDE] * 3),
        np.dstack([WIDE] * 3 + [np.ones_like(WIDE)]),
        np.dstack([np.ones_like(WIDE), WIDE]),
        np.dstack([np.zeros_like(WIDE), WIDE]),
    ],
    ids=["tiny", "even canvas", "rgb", "rgba", "white on clear", "black on clear"],
)
def test_equal_forms_pass_in_silence(raw):
    result = cleaned(raw)
    np.testing.assert_allclose(result.kernel, KERNEL, atol=1e-6)
    assert not result.notes + result.warnings


@pytest.mark.parametrize(
    ("raw", "word"),
    [
        (1 - WIDE / WIDE.max(), "inverted"),
        (WIDE + 0.05 * WIDE.max(), "background"),
        (WIDE + WIDE.max() * np.random.default_rng(0).normal(0.1, 0.003, WIDE.shape), "background"),
        (WIDE + WIDE.max() * np.random.default_rng(0).normal(0, 0.003, WIDE.shape), "noise around"),
        (WIDE - 0.01 * WIDE.max() * (np.indices(WIDE.shape).sum(axis=0) == 3), "negative"),
        (np.fft.ifftshift(WIDE), "corner"),
    ],
)
def test_certain_faults_are_mended_and_told(raw, word):
    result = cleaned(raw)
    assert distance(result.kernel, KERNEL) < 0.02
    assert word in " ".join(result.notes) and not result.warnings


def test_an_off_centre_kernel_is_moved_only_on_request():
    raw = np.roll(WIDE, (11, -10), (0, 1))
    assert "--kernel-origin centroid" in cleaned(raw).warnings[0]
    assert moments(cleaned(raw).kernel)[0] == pytest.approx([11, -10], abs=0.1)
    assert distance(cleaned(raw, kernel_origin="centroid").kernel, KERNEL) < 1e-5
    assert (cleaned(KERNEL, flip_kernel=True).kernel == cleaned(KERNEL).kernel[::-1, ::-1]).all()


def test_sound_kernels_are_not_mended():
    bell = signal.windows.gaussian(9, 3)
    sound = [np.ones((7, 7)), np.eye(9), np.outer(bell, bell), *(make.shake(seed, 15) for seed in range(20))]
    for kernel in sound + [kernel_of(text) for text in ("disk:7", "disk:2.5", "moffat:3", "airy:2", "motion:9,30")]:
        result = cleaned(kernel)
        assert distance(result.kernel, kernel / kernel.sum()) < 1e-4
        assert not result.notes + result.warnings


def test_unusable_kernels(case):
    for kernel, words in [(np.zeros((5, 5)), "all zero"), (np.full((3, 3), np.nan), "NaN"), (case.blurred, "swapped")]:
        with pytest.raises(MptvError, match=words):
            deblur(case.blurred, kernel)


@pytest.mark.parametrize("name", ["k.png", "k.tif", "k.npy", "k.csv", "k.fits"])
def test_a_saved_kernel_keeps_its_faint_parts(mptv, name):
    assert mptv("kernel make moffat:3 -o", name).status == 0
    assert (
        distance(cleaned(kernel_array(kernels.read(Path(name)), Settings(), 1, None)[0]).kernel, kernel_of("moffat:3"))
        < 1e-3
    )


def test_show(mptv):
    np.save("k.npy", np.roll(WIDE, 11, 1))
    shown = mptv("kernel show k.npy -o large.png")
    assert re.search(r"centroid: \+(11.0|10.9)", shown.out) and "warning:" in shown.out and "@@" in shown.out
    assert max(iio.imread("large.png").shape) > 400


@pytest.mark.parametrize("grain", [0, 0.3])
def test_a_path_is_thinned_however_grainy_it_is(grain):
    path = np.pad(make.shake(4, 25), 4)
    fitted = ndimage.gaussian_filter(path, 1.0) * np.exp(np.random.default_rng(0).normal(0, grain, path.shape))
    fitted /= fitted.sum()
    thin = thinned(fitted, thickness(fitted) - thickness(path))
    errors = [np.linalg.norm(ndimage.gaussian_filter(each - path, 0.7)) for each in (thin, fitted)]
    assert errors[0] < 0.8 * errors[1] and thin.min() >= 0 and thin.sum() == pytest.approx(1)
