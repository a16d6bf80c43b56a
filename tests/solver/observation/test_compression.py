"""The error of a JPEG, which a mild blur hides from every other measure of noise."""

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio as psnr

from fitting import cases
from mptv_cli import deblur
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.solver.observation.compression import block_error
from sample_data import make


def blurred(scene, description, noise=0.005):
    kernel = kernel_of(description)
    image, sharp = make.degrade(scene, kernel / kernel.sum(), noise)
    return make.stored(image), sharp


def measured(image):
    return block_error([np.moveaxis(np.atleast_3d(image), 2, 0) / np.float32(255)])


@pytest.mark.parametrize("quality", [50, 85])
def test_the_steps_follow_the_error_wherever_the_blocks_start(quality):
    image = blurred(make.photo("chelsea", 240), "gaussian:1", 0)[0]
    packed = cases.jpeg(image, quality)
    true = np.std(packed.mean(axis=2) - image.mean(axis=2)) / 255
    for part in (packed, packed[3:, 5:-2], np.rot90(packed[1:])):
        assert 2**0.5 < measured(part) / true < 2  # both sides of a seam err, and more than the middle of a block
    assert measured(image) == 0


@pytest.mark.parametrize("description", ["gaussian:0.7", "gaussian:2", "motion:9,20"])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_scene_of_eight_pixel_squares_is_no_jpeg(description, noise):
    code = np.kron(np.random.default_rng(0).integers(0, 2, (40, 41)), np.ones((8, 8))) * 0.8 + 0.1
    assert measured(blurred(code, description, noise)[0]) == 0


def test_a_mild_blur_does_not_raise_the_blocks():
    image, sharp = blurred(make.photo("chelsea", 240), "gaussian:1")
    packed = cases.jpeg(image, 75)
    assert psnr(sharp, deblur(packed, "gaussian:1", linear=False).image / 255) > psnr(sharp, packed / 255) + 0.8


@pytest.mark.parametrize("scene, warned", [("colorwheel", True), ("astronaut", False)])
def test_compression_that_outweighs_the_blur_is_warned_of(scene, warned):
    packed = cases.jpeg(blurred(make.photo(scene, 240), "gaussian:1.5")[0], 80)
    assert any("compression" in warning for warning in deblur(packed, "gaussian:1.5").warnings) == warned
