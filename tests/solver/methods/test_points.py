"""Points of light on a smooth ground, and the width that a result is shown at."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

from benchmarks.photometry import moffat
from mptv_cli import deblur
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

PSF = moffat(3.6)
PLACES = np.mgrid[30:140:36, 30:150:38].reshape(2, -1).T + np.random.default_rng(0).uniform(-0.5, 0.5, (16, 2))
FLUXES = np.geomspace(2e4, 5e5, len(PLACES))
ROWS, COLUMNS = np.indices((169, 175))


def exposure(ground, psf=PSF):
    """Stars between the pixels, drawn from the profile's formula."""
    light = signal.fftconvolve(np.pad(ground + 0.0 * ROWS, 24, "edge"), psf, "valid")
    light = np.pad(light, 24)
    for place, flux in zip(PLACES, FLUXES, strict=True):
        row, column = np.rint(place).astype(int)
        light[row : row + 49, column : column + 49] += flux * moffat(3.6, place - (row, column))
    return np.float32(np.random.default_rng(1).poisson(light[24:-24, 24:-24]))


def measured(light, place, radius=4):
    """The flux, the centroid, and the FWHM along the two main axes."""
    near = np.hypot(ROWS - place[0], COLUMNS - place[1]) < radius
    where, weights = np.array([ROWS[near], COLUMNS[near]]), light[near].clip(0)
    spread = np.linalg.eigvalsh(np.cov(where, aweights=weights, ddof=0))
    return weights.sum(), where @ weights / weights.sum(), 2.355 * spread**0.5


@pytest.mark.parametrize(("target", "width"), [(None, 2), (2.8, 2.8)])
def test_stars_come_out_round_with_their_flux_and_place(target, width):
    result = deblur(exposure(300), PSF, content="stars", target_fwhm=target)
    for place, flux in zip(PLACES, FLUXES, strict=True):
        total, centre, widths = measured(result.image - 300, place)
        assert total == pytest.approx(flux, rel=0.03) and centre == pytest.approx(place, abs=0.05)
        assert widths == pytest.approx([width] * 2, rel=0.1)
    assert result.image.min() > 300 - 4 * 300**0.5
    assert result.kernel[result.kernel.shape[0] // 2].max() == pytest.approx(PSF.max(), rel=0.01)


def test_a_dark_lane_between_the_stars_gets_deeper():
    ground = 2000 - 1200 * np.exp(-0.5 * ((COLUMNS - 87) / 1.5) ** 2)
    image = exposure(ground)
    before, after = (np.median(2000 - each[:, 87]) for each in (image, deblur(image, PSF, content="stars").image))
    assert before < 0.7 * 1200 and 0.8 * 1200 < after < 1.1 * 1200


def test_a_star_that_is_burnt_out_is_neither_split_nor_hollowed():
    radius = np.hypot(ROWS - 84, COLUMNS - 87)
    image = exposure(300) + 9000 * np.tanh(40 * np.exp(-0.5 * (radius / 2.6) ** 2))
    inside = deblur(image, PSF, content="stars").image[radius < 4]
    assert inside.min() > 0.7 * 9000 and inside.max() < 2 * 9000


def test_a_sky_with_no_star_stays_level():
    image = np.float32(np.random.default_rng(0).poisson(300, (61, 77)))
    result = deblur(image, PSF, content="stars").image
    assert result.mean() == pytest.approx(300, abs=1) and result.std() < image.std() / 2


@pytest.mark.parametrize("method", ["mptv", "tv"])
def test_a_target_width_is_that_of_the_result_for_any_kernel(method):
    blurred, sharp = make.degrade(make.photo("camera", 150), kernel := make.shake(3, 13), 0.001)
    result = deblur(blurred, kernel, method=method, target_fwhm=3).image
    errors = {fwhm: np.std(result - ndimage.gaussian_filter(sharp, fwhm / 2.355)) for fwhm in (2.5, 3, 3.5)}
    assert min(errors, key=errors.get) == 3 and errors[3] < 0.004


def test_a_target_width_is_round_in_a_stack_and_a_rerun_follows_it(mptv):
    psf = kernel_of("gaussian:1.2,1.5", planes=9)
    np.save("psf.npy", psf)
    tifffile.imwrite("a.tif", np.float32(make.stack(psf, (12, 33, 35))[0]), imagej=True, metadata={"axes": "ZYX"})
    line = "deblur a.tif --kernel psf.npy --voxel 0.2,0.1"
    assert mptv(line).status == 0
    plain = tifffile.imread("a_deblurred.tif")
    Path("job.yaml").write_text("target_fwhm: 4\n")
    assert mptv(line + " --config job.yaml").status == 0
    expected = ndimage.gaussian_filter(plain, np.array([2, 4, 4]) / 2.3548, mode="nearest")
    np.testing.assert_allclose(tifffile.imread("a_deblurred.tif"), expected, atol=1e-3 * plain.max())
