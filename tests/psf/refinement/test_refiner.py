"""The trained step, and the kernels that it leads to."""

import numpy as np
import pytest
from scipy import ndimage, signal

from mptv_cli.image.levels import to_srgb
from mptv_cli.psf.kernels import likeness, thickness, trim
from mptv_cli.psf.networks import network
from mptv_cli.psf.pyramid import Pyramid
from mptv_cli.psf.refinement import refiner
from mptv_cli.solver.core.grid import Sensor
from sample_data import make

KERNEL = trim(make.shake(5, 21))
SCENE = make.photo("coffee", 260, grey=True)[:, :301]
SENSOR = Sensor(0, 1, 0, 1)


def blurred(kernel):
    return np.float32(make.degrade(SCENE, kernel, 0.004)[0])[None]


def test_a_layer_is_scipys_correlation():
    random = np.random.default_rng(0)
    x, filters, bias = (random.normal(size=shape).astype(np.float32) for shape in ((9, 11, 2), (3, 3, 2, 4), 4))
    expected = [sum(signal.correlate2d(x[..., c], filters[..., c, n], "same") for c in range(2)) for n in range(4)]
    assert network.convolve(x, filters, bias) == pytest.approx(np.dstack(expected) + bias, abs=1e-4)


def test_a_kernel_that_is_turned_and_thick_is_made_right_and_thin():
    rough = ndimage.gaussian_filter(ndimage.rotate(np.pad(KERNEL, 4), 12, reshape=False, order=1), 1.3)
    pyramid = Pyramid(blurred(KERNEL))
    stepped = refiner.refined(pyramid, rough / rough.sum(), SENSOR, False)
    found = refiner.finished(pyramid, stepped, SENSOR, False)
    assert likeness(rough, KERNEL) < 0.92 and likeness(stepped, KERNEL) > 0.94 and likeness(found, KERNEL) > 0.97
    assert thickness(found) == pytest.approx(thickness(KERNEL), abs=0.3)


def test_a_sharp_caption_does_not_lead_least_squares_astray():
    stack = to_srgb(np.float32(make.degrade(SCENE**2.2, KERNEL, 0.002)[0]).clip(0))[None]
    stack[0, 180:215, 40:200][make.text(2, 260)[60:95, 40:200] < 0.5] = 0.95
    assert likeness(refiner.fitted(Pyramid(stack), KERNEL, SENSOR, True), KERNEL) > 0.97


def test_a_path_under_a_soft_lens_keeps_its_thickness():
    soft = ndimage.gaussian_filter(np.pad(KERNEL, 3), 0.6)
    pyramid = Pyramid(blurred(soft))
    found = refiner.without_softness(pyramid, refiner.finished(pyramid, soft, SENSOR, False), SENSOR, False)
    assert thickness(found) == pytest.approx(thickness(soft), abs=0.15)


@pytest.mark.parametrize("extra", [0, 0.6])
def test_the_thickness_that_a_kernel_has_too_much_is_measured(extra):
    soft = ndimage.gaussian_filter(np.pad(KERNEL, 6), 0.6)
    thick = ndimage.gaussian_filter(soft, extra**0.5)
    excess = refiner.excess_thickness(Pyramid(blurred(soft)), thick, SENSOR, False)
    assert excess == pytest.approx(thickness(thick) - thickness(soft), abs=0.2)


def test_a_blur_that_all_frames_of_a_burst_seem_to_share_is_taken_out():
    kernels = np.stack([np.pad(each, 4) for each in (make.shake(seed, 15) for seed in (1, 2, 3))])
    stacks, rough = np.stack([blurred(each) for each in kernels]), ndimage.gaussian_filter(kernels, (0, 1.5, 0.5))
    found = refiner.refined_together(stacks, rough, SENSOR, False)
    for own, start, true in zip(found, rough, kernels, strict=True):
        assert 1 - likeness(own, true) < (1 - likeness(start, true)) / 2
