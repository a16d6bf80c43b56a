"""Kernels: described, mended, read from files, and estimated."""

import re
from pathlib import Path

import h5py
import imageio.v3 as iio
import numpy as np
import pytest
from conftest import psnr
from scipy import io, ndimage, signal

from mptv_cli import MptvError, deblur, psf
from mptv_cli.files import kernels
from mptv_cli.psf.clean import moments, trim
from mptv_cli.settings import Settings
from sample_data import make

KERNEL = trim(make.shake(3, 17))
WIDE = np.pad(KERNEL, 12)


def cleaned(raw, **settings):
    return psf.clean(raw, Settings(**settings))


def distance(first, second):
    """The share of the light that lies elsewhere."""
    first, second = (np.pad(k, [((99 - n) // 2,) * 2 for n in k.shape]) for k in (first, second))
    return np.abs(first - second).sum() / 2


def test_models_have_their_textbook_widths():
    assert moments(psf.make("gaussian:1.6"))[1] ** 2 == pytest.approx(2 * (1.6**2 + 1 / 12), rel=2e-3)
    assert psf.make("disk:7").max() == pytest.approx(1 / (np.pi * 49), rel=2e-3)
    np.testing.assert_allclose(psf.make("motion:4"), [[0.125, 0.25, 0.25, 0.25, 0.125]])
    moffat, airy = psf.make("moffat:10,3"), psf.make("airy:6")
    assert moffat[len(moffat) // 2, len(moffat) // 2 + 5] / moffat.max() == pytest.approx(0.5, abs=0.01)
    assert np.argmin(airy[len(airy) // 2, len(airy) // 2 :][:9]) == 6


def test_motion_turns_counter_clockwise():
    kernel = psf.make("motion:15,45")
    middle = len(kernel) // 2
    assert kernel[middle - 4, middle + 4] > 0 == kernel[middle + 4, middle + 4]
    assert moments(kernel)[1] == pytest.approx(15 / 12**0.5, rel=0.02)


@pytest.mark.parametrize("text", ["gausian:2", "disk", "disk:-1", "disk:1,2", "motion:x", "gaussian:nan"])
def test_bad_descriptions(text):
    with pytest.raises(MptvError, match=r"did you mean 'gaussian'|write \w+:[A-Z]"):
        psf.make(text)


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
        (WIDE + WIDE.max() * np.random.default_rng(0).normal(0, 0.003, WIDE.shape), "negative"),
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
    for kernel in sound + [psf.make(text) for text in ("disk:7", "disk:2.5", "moffat:3", "airy:2", "motion:9,30")]:
        result = cleaned(kernel)
        assert distance(result.kernel, kernel / kernel.sum()) < 1e-4
        assert not result.notes + result.warnings


def test_unusable_kernels(case):
    for kernel, words in [(np.zeros((5, 5)), "all zero"), (np.full((3, 3), np.nan), "NaN"), (case.blurred, "swapped")]:
        with pytest.raises(MptvError, match=words):
            deblur(case.blurred, kernel)


@pytest.mark.parametrize("seed", range(60))
def test_text_tables_as_people_save_them(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    table = np.round(random.random(random.integers(2, 7, 2)), 5)
    separator, mark = pick((",", "."), (", ", "."), ("\t", "."), ("  ", "."), (";", ","), ("\t", ","), (" ", ","))
    style, quote = pick("{:.5f}", "{:.6e}"), pick("", "", '"') if separator in ",;" else ""
    rows = [separator.join(quote + style.format(v).replace(".", mark) + quote for v in row) for row in table]
    lines = pick([], ["# from beads, 3; 4"], ["Measured PSF, run 12", ""], ["% matlab"]) + rows + pick([], [""])
    Path("k.txt").write_bytes(pick("\n", "\r\n").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be")))
    np.testing.assert_allclose(kernels.read(Path("k.txt"), Settings()), table)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,0.1,0.2,0.3\n1,0.4,0.5,0.6\n2,0.7,0.8,0.9",
        "a,b,c\n.1,.2,.3\n.4,.5,.6\n.7,.8,.9\n,,",
        "[[0.1, 0.2, 0.3],\n [0.4, 0.5, 0.6],\n [0.7, 0.8, 0.9]]",
        "sep=;\n10%;20%;30%\n40%;50%;60%\n70%;80%;90%",
    ],
)
def test_labels_and_decoration(text):
    Path("k.csv").write_text(text)
    np.testing.assert_allclose(kernels.read(Path("k.csv"), Settings()).ravel(), np.arange(1, 10) / 10)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5", "line 2 has 2"),
        ("1,2,3\n4,x,6", "'x' is not"),
        ("1,,3\n4,5,6", "line 1"),
        ("#DIV/0!,2,3\n4,5,6", "'#DIV/0!' is not"),
        ("1,2,#N/A\n4,5,#N/A", "'#N/A' is not"),
        ("hello", "no table"),
    ],
)
def test_broken_tables_are_refused(text, words):
    Path("k.csv").write_text(text)
    with pytest.raises(MptvError, match=f"k.csv: .*{words}"):
        kernels.read(Path("k.csv"), Settings())


def test_matlab_files():
    cell = np.empty(2, object)
    cell[:] = [WIDE, KERNEL]
    io.savemat("old.mat", {"sigma": 2.0, "name": "x", "both": cell})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["psf"] = KERNEL.T
    with open("new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name, key in (("new.mat", None), ("old.mat", "2"), ("old.mat", "both{2}")):
        assert (kernels.read(Path(name), Settings(kernel_key=key)) == KERNEL).all()
    with pytest.raises(MptvError, match=r"2 kernels; pick one with --kernel-key.*both\{1\}"):
        kernels.read(Path("old.mat"), Settings())


@pytest.mark.parametrize("name", ["k.png", "k.tif", "k.npy", "k.csv", "k.fits"])
def test_a_saved_kernel_keeps_its_faint_parts(mptv, name):
    assert mptv("kernel make moffat:3 -o", name).status == 0
    assert distance(cleaned(kernels.read(Path(name), Settings())).kernel, psf.make("moffat:3")) < 1e-3


def test_show(mptv):
    np.save("k.npy", np.roll(WIDE, 11, 1))
    shown = mptv("kernel show k.npy -o large.png")
    assert re.search(r"centroid: \+(11.0|10.9)", shown.out) and "warning:" in shown.out and "@@" in shown.out
    assert max(iio.imread("large.png").shape) > 400


def test_a_shake_is_estimated(mptv):
    blurred, sharp = make.degrade(make.photo("astronaut", 220, grey=True), KERNEL)
    iio.imwrite("a.png", make.stored(blurred))
    assert mptv("kernel estimate a.png -o k.png --size 23").status == 0
    assert mptv("deblur a.png --kernel auto --kernel-size 23").status == 0
    assert (iio.imread("k.png") == iio.imread("a_deblurred_kernel.png")).all()
    result, shifts = iio.imread("a_deblurred.png") / 255, np.arange(-1, 1.1, 0.5)
    scores = [psnr(ndimage.shift(result, (y, x), order=1, mode="nearest"), sharp) for y in shifts for x in shifts]
    assert max(scores) > psnr(blurred, sharp) + 6


@pytest.mark.parametrize(
    "image",
    [
        np.full((80, 80), 0.5),
        np.random.default_rng(0).normal(0.5, 0.02, (80, 80)),
        make.photo("camera", 200),
        make.text(2, 160),
    ],
    ids=["flat", "noise", "sharp photo", "sharp text"],
)
def test_nothing_to_estimate_ruins_nothing(image):
    result = deblur(image, "auto")
    assert result.kernel.shape == (1, 1) and "single point" in result.warnings[0]
    assert psnr(result.image, image) > 32
