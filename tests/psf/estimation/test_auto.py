"""Kernels estimated from the image alone."""

import imageio.v3 as iio
import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage

from mptv_cli import deblur
from mptv_cli.psf.clean import trim
from sample_data import make

KERNEL = trim(make.shake(3, 17))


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
