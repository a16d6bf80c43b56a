"""Where a kernel lies between the pixels."""

import numpy as np
import pytest
from scipy import ndimage

from mptv_cli.psf.blind.phase import in_phase
from mptv_cli.solver.core.grid import Sensor
from sample_data import make

KERNEL = ndimage.gaussian_filter(np.pad(make.shake(4, 15), 2), 0.6)


def fraction(kernel):
    return np.subtract(ndimage.center_of_mass(kernel), ndimage.center_of_mass(KERNEL))


@pytest.mark.parametrize("shift", [(0.4, -0.3), (-0.3, 0.45)])
def test_crisp_print_puts_a_kernel_back_on_the_pixels(shift):
    image = np.float32(make.degrade(0.1 + 0.8 * (make.text(3, 200) > 0.5), KERNEL)[0])[None]
    left = fraction(in_phase(image, np.maximum(ndimage.shift(KERNEL, shift), 0), Sensor(), False))
    assert np.abs(left - np.rint(left)).max() < 0.15


def test_a_soft_scene_leaves_it_alone():
    scene = ndimage.gaussian_filter(make.photo("astronaut", 200, grey=True), 1.0)
    assert in_phase(np.float32(make.degrade(scene, KERNEL)[0])[None], KERNEL, Sensor(), False) is KERNEL
