"""Data without noise are fitted to the end, and data with a little noise or a wrong kernel are not harmed."""

import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage

from mptv_cli import deblur
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

KERNEL = make.shake(2, 13)
SCENE = make.photo("camera", 200)[20:141, 30:165]


def solved(image, kernel=KERNEL, **settings):
    return deblur(np.float32(image), kernel, **{"preset": "literal", "boundary": "periodic"} | settings)


@pytest.mark.parametrize(("mode", "boundary", "least"), [("wrap", "periodic", 60), ("constant", "zero", 48)])
def test_floats_without_noise_are_solved_to_the_end(mode, boundary, least):
    result = solved(ndimage.convolve(SCENE, KERNEL, mode=mode), boundary=boundary)
    assert result.rounds[-1].stage == "exact" and psnr(result.image, SCENE) > least


def test_the_stage_goes_on_while_its_changes_fall_slowly():
    scene, line = make.photo("coffee", 160, grey=True), kernel_of("motion:21,10")
    result = deblur(np.float32(ndimage.convolve(scene, line, mode="wrap")), line, boundary="periodic", linear=False)
    assert psnr(result.image, scene) > 63


def test_rounding_to_8_bits_is_noise():
    result = solved(make.stored(ndimage.convolve(SCENE, KERNEL, mode="wrap")) / 255)
    assert "exact" not in [entry.stage for entry in result.rounds]


@pytest.mark.parametrize("noise", [1e-5, 1e-4, 1e-3])
def test_the_stage_stops_before_it_amplifies_noise(noise):
    kernel = np.outer(*[np.exp(-(np.arange(-6, 7) ** 2) / 5)] * 2)
    blurred = ndimage.convolve(SCENE, kernel / kernel.sum(), mode="wrap")
    blurred += np.random.default_rng(0).normal(0, noise, SCENE.shape)
    result = solved(blurred, kernel, ground_truth=SCENE)
    assert psnr(result.image, SCENE) > max(entry.psnr for entry in result.rounds if entry.stage != "exact") - 0.3
