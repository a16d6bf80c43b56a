"""The PSF from the stars of a frame, and honest results on them."""

import numpy as np
import pytest
from scipy import ndimage

from mptv_cli import MptvError, deblur
from mptv_cli.psf import models
from mptv_cli.psf.estimation.stars import full_width
from sample_data import make


def test_the_psf_is_measured_from_stars_between_pixels():
    image, _ = make.sky(lambda row, column: 3.4)
    result = deblur(image, "stars")
    assert full_width(result.kernel) == pytest.approx(full_width(models.make("moffat:3.4,3")), rel=0.05)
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


def test_too_few_stars():
    with pytest.raises(MptvError, match=r"\d bright, unclipped and isolated star.*moffat"):
        deblur(make.sky(lambda row, column: 3.4, count=3)[0], "stars")


def test_the_grain_of_a_plate_is_not_woven_into_texture():
    random = np.random.default_rng(0)
    cloud = 2000 * ndimage.gaussian_filter(random.normal(size=(260, 260)), 25) * 90
    grain = 150 * 2.8 * ndimage.gaussian_filter(random.normal(size=cloud.shape), 0.8)
    result = deblur(np.float32(8000 + cloud + grain), "gaussian:1.3").image
    left = result - 8000 - cloud
    assert left.std() < 1.15 * grain.std() and np.corrcoef(left.ravel(), grain.ravel())[0, 1] > 0.9
