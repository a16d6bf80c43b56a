"""The PSF from the stars of a frame, and honest results on them."""

import numpy as np
import pytest
from scipy import ndimage

from mptv_cli import MptvError, deblur
from mptv_cli.image.frame import Frame
from mptv_cli.psf.kernels import stacked
from mptv_cli.psf.measured import stars
from mptv_cli.psf.measured.stars import full_width
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.settings import Settings
from sample_data import make


def test_the_psf_is_measured_from_stars_between_pixels():
    image, _ = make.sky(lambda row, column: 3.4)
    result = deblur(image, "stars")
    assert full_width(result.kernel) == pytest.approx(full_width(kernel_of("moffat:3.4,3")), rel=0.05)
    assert "stars; their FWHM is 3." in result.notes[0]


def test_soft_corners_give_a_field():
    kernel = deblur(make.sky(lambda row, column: 2.8 + 2 * column, 480, 260)[0], "stars").kernel
    assert kernel.shape[:2] == (3, 3) and full_width(kernel[1, 2]) > 1.25 * full_width(kernel[1, 0])


def test_flux_is_kept_and_no_ring_is_dug():
    image, places = make.sky(lambda row, column: 3.4)
    result = deblur(image, "stars").image
    assert result.sum() == pytest.approx(image.sum(), rel=0.01)
    assert ndimage.uniform_filter(result, 3).min() > 200 - 3 * 200**0.5
    near = np.hypot(*(np.indices(image.shape) - places[-1, :, None, None])) < 14
    assert (result - 200)[near].sum() == pytest.approx((image - 200)[near].sum(), rel=0.03)


def test_a_bright_undersampled_star_keeps_its_flux():
    image, places = make.sky(lambda row, column: 1.3)
    result = deblur(image, "stars").image
    for place in places[-8:]:
        near = np.hypot(*(np.indices(image.shape) - place[:, None, None])) < 6
        assert (result - 200)[near].sum() == pytest.approx((image - 200)[near].sum(), rel=0.1)


def test_too_few_stars():
    with pytest.raises(MptvError, match=r"\d bright, unclipped and isolated star.*moffat"):
        deblur(make.sky(lambda row, column: 3.4, count=3)[0], "stars")


def test_the_grain_of_a_plate_is_not_woven_into_texture():
    random = np.random.default_rng(0)
    cloud = 2000 * ndimage.gaussian_filter(random.normal(size=(260, 260)), 25) * 90
    grain = 150 * 2.8 * ndimage.gaussian_filter(random.normal(size=cloud.shape), 0.8)
    result = deblur(np.float32(8000 + cloud + grain), "gaussian:1.3").image
    left = result - 8000 - cloud
    assert left.std() < grain.std() and np.diff(left).std() < np.diff(grain).std()


def spoilt_sky(how):
    image = make.sky(lambda row, column: 3.4, count=70)[0]
    rows, columns = np.indices(image.shape)
    if how == "nebula":
        cloud = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=image.shape), 3)
        return np.float32(image + 400 * np.exp(0.35 * cloud / cloud.std()))
    if how == "flat field":
        return np.float32(np.minimum(image, 4000) / (1 - 0.3 * (columns / 256) ** 2))
    if how == "trail":
        return np.float32(image + 2500 * np.exp(-(((rows - 0.6 * columns - 40) / 2) ** 2)))
    if how == "mosaic":
        return np.float32(image * np.tile([[0.8, 1], [1, 0.4]], (128, 128)))
    return np.float32(image + 12 * columns + 0.04 * rows**2)


@pytest.mark.parametrize("how", ["nebula", "gradient", "flat field", "trail", "mosaic"])
def test_the_psf_is_not_spoilt(how):
    frame = Frame(spoilt_sky(how), mosaic="rggb" if how == "mosaic" else None)
    kernel, true = stars.estimate(frame, Settings(), single=True).kernel, kernel_of("moffat:3.3,3")
    assert np.abs(np.subtract(*stacked([kernel, true]))).sum() < 0.07


def test_small_galaxies_that_outnumber_the_stars_are_not_measured():
    random, light = np.random.default_rng(0), np.full((290, 300), 200.0)
    for number, place in enumerate(np.mgrid[25:270:34, 25:280:35].reshape(2, -1).T):
        source = np.zeros_like(light)
        source[*place] = random.uniform(3e4, 1e5)
        light += ndimage.gaussian_filter(source, random.uniform(1.2, 1.8)) if number % 3 else source
    psf = kernel_of("moffat:3.5,3")
    image = np.float32(random.poisson(ndimage.convolve(light, psf)))
    kernel = stars.estimate(Frame(image), Settings(), single=True).kernel
    assert stars.full_width(kernel) == pytest.approx(stars.full_width(psf), rel=0.03)


def test_trailed_stars():
    smear = np.eye(5)[::-1] / 5
    image = ndimage.convolve(make.sky(lambda row, column: 3.0)[0], smear)
    kernel = stars.estimate(Frame(np.float32(np.random.default_rng(0).poisson(image))), Settings(), single=True).kernel
    assert np.abs(np.subtract(*stacked([kernel, ndimage.convolve(kernel_of("moffat:2.9,3"), smear)]))).sum() < 0.08


@pytest.mark.parametrize("axes", ["YXS", "TYX"])
def test_each_colour_and_each_frame_has_its_own_psf(axes):
    planes = np.array([make.sky(lambda row, column, w=width: w, 160, 22, seed=1)[0] for width in (3, 3.5, 4.5)])
    place = make.sky(lambda row, column: 3, 160, 22, seed=1)[1][-1]
    result = deblur(planes if axes == "TYX" else np.moveaxis(planes, 0, 2), "stars", axes=axes).image
    near = np.hypot(*(np.indices(planes.shape[1:]) - place[:, None, None])) < 4
    fluxes = ((result if axes == "TYX" else np.moveaxis(result, 2, 0)) - 200)[:, near].sum(axis=1)
    assert fluxes == pytest.approx([4e5] * 3, rel=0.04)


def test_an_instruments_psf_is_used_as_given_and_a_misfit_is_a_warning():
    image, _ = make.sky(lambda row, column: 3.4, 160, 22)
    right, wide = deblur(image, "moffat:3.3,3"), deblur(image, "moffat:4.5,3")
    assert not (right.refined or right.warnings or wide.refined) and "the stars' 3." in wide.warnings[0]
