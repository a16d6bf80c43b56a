"""PSFs from beads, and beads that are given as the PSF."""

import re

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from mptv_cli.psf.given import volume
from mptv_cli.psf.given.clean import clean
from mptv_cli.psf.kernels import trim
from mptv_cli.psf.record import Psf
from mptv_cli.settings import Settings
from sample_data import make

SIGMAS = np.array([1.6, 1.9, 1.4])
FIELD = [(10.3, 15.2, 14.6), (9.6, 16.4, 60.1), (11.2, 58.5, 20.7), (10.0, 61.1, 63.4), (9.4, 38.2, 85.3)]


def recording(places, peak=700, shape=(21, 80, 100)):
    grid = np.moveaxis(np.indices(shape), 0, -1)
    light = sum(peak * np.exp(-(((grid - place) / SIGMAS) ** 2).sum(axis=-1) / 2) for place in places)
    random = np.random.default_rng(0)
    return np.uint16(random.poisson(light + 3) + random.normal(100, 2, shape))


def spread(kernel):
    """The centroid from the centre, and the deviation, along each axis."""
    places = [np.arange(n) - n // 2 for n in kernel.shape]
    sums = [np.moveaxis(kernel, axis, 0).sum(axis=(1, 2)) for axis in range(3)]
    return np.array([[at @ light, np.sqrt(at**2 @ light)] for at, light in zip(places, sums, strict=True)]).T


def test_beads_are_centred_and_averaged_without_clumps_or_hot_pixels(mptv):
    stack = recording([*FIELD, (10, 38, 40), (10, 38, 43)])
    stack[:, 70, 88] += 900
    tifffile.imwrite(
        "b.tif", stack, imagej=True, resolution=(10, 10), metadata={"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    )
    message = mptv("kernel estimate b.tif --kind beads -o psf.tif").err
    widths = re.search(r"mean of 5 bead.* µm is ([\d.]+) across and ([\d.]+) along Z", message).groups()
    assert list(map(float, widths)) == pytest.approx([0.2355 * SIGMAS[1:].mean(), 0.7065 * SIGMAS[0]], rel=0.05)
    centroid, deviations = spread(tifffile.imread("psf.tif"))
    assert np.abs(centroid).max() < 0.1 and deviations == pytest.approx(SIGMAS, rel=0.06)


def test_no_beads(mptv):
    tifffile.imwrite("b.tif", recording([], shape=(9, 40, 40)))
    assert "b.tif: it shows no bead" in mptv("kernel estimate b.tif --kind beads -o psf.tif").err


@pytest.mark.parametrize(
    ("stack", "words"),
    [
        (recording(FIELD), "several beads"),
        (recording([(8, 18, 13)], shape=(21, 31, 31)), "off centre"),
        (recording([(10, 15, 15)], 200, (21, 31, 31)) - 103.0, "noise around"),
        (np.maximum(recording([(10, 15, 15)], 200, (21, 31, 31)) - 103.0, 0), "noise around"),
    ],
)
def test_a_recording_that_is_given_as_the_psf_is_mended(stack, words):
    psf = volume.clean(stack, Settings())
    centroid, deviations = spread(psf.kernel)
    assert words in " ".join(psf.notes + psf.warnings)
    assert np.abs(centroid).max() < 0.15 and deviations == pytest.approx(SIGMAS, rel=0.12)


def test_a_placeholder_for_the_voxel_is_not_believed():
    psf = volume.resampled(Psf(np.ones((3, 3, 3)) / 27), (1.0, 1.0, 1.0), (0.3, 0.1, 0.1), 3)
    assert psf.kernel.shape == (3, 3, 3) and "1 µm" in psf.warnings[0]


def test_the_cut_off_noise_of_a_flat_kernel_is_no_blur():
    kernel = np.pad(ndimage.gaussian_filter(make.shake(2, 15), 0.6), 10)
    noisy = np.maximum(kernel + np.random.default_rng(0).normal(0, 0.02 * kernel.max(), kernel.shape), 0)
    found = clean(noisy, Settings(kernel_origin="centre")).kernel
    found = np.pad(found, [((n - m) // 2,) * 2 for n, m in zip(kernel.shape, found.shape, strict=True)])
    assert np.abs(noisy / noisy.sum() - kernel).sum() > 0.5 and np.abs(found - kernel).sum() < 0.2
    assert clean(kernel, Settings(kernel_origin="centre")).kernel == pytest.approx(trim(kernel))


def test_a_glow_that_bleaches_is_no_part_of_the_psf(mptv):
    glow = np.random.default_rng(1).poisson(150 * np.exp(-np.arange(21) / 10)[:, None, None], (21, 80, 100))
    tifffile.imwrite("b.tif", np.uint16(recording(FIELD) + glow), imagej=True, metadata={"axes": "ZYX"})
    assert "mean of 5 bead" in mptv("kernel estimate b.tif --kind beads -o psf.tif").err
    assert spread(tifffile.imread("psf.tif"))[1] == pytest.approx(SIGMAS, rel=0.1)
