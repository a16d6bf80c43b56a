"""`--kernel-region` is for reading that region; and an error of the model in one place leaves the rest alone."""

import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage

from mptv_cli import deblur
from mptv_cli.image.levels import from_srgb, to_srgb
from sample_data import make

KERNEL = make.shake(3, 15)
BLURRED, SHARP = make.degrade(make.photo("astronaut", 200, grey=True), KERNEL, 0.003)
SIDE = len(SHARP)
PLAIN = {"linear": False, "kernel_refine": False}


def test_the_noise_is_the_regions():
    image = np.hstack([BLURRED, *(BLURRED + np.random.default_rng(0).normal(0, 0.03, (2, *BLURRED.shape)))])
    inside, everywhere = (deblur(image, KERNEL, kernel_region=each, **PLAIN) for each in (f"0,0,{SIDE},{SIDE}", None))
    assert inside.settings["noise"] == pytest.approx(0.003, rel=0.4) and everywhere.settings["noise"] > 0.006


def test_outside_it_the_input_is_kept_where_the_kernel_does_harm():
    image = make.stored(np.hstack([BLURRED, SHARP]))
    result = deblur(image, KERNEL, kernel_region=f"0,0,{SIDE},{SIDE}", **PLAIN)
    assert psnr(result.image[:, : SIDE - 20], SHARP[:, :-20]) > psnr(BLURRED, SHARP) + 5
    assert psnr(result.image[:, SIDE + 40 :], SHARP[:, 40:]) > 40
    assert not result.warnings and "partly_kept" in [note.code for note in result.notes]


def test_lamps_that_fit_the_kernel_badly_do_not_set_the_noise():
    random, light = np.random.default_rng(0), 0.25 * from_srgb(np.float32(make.photo("coffee", 300, grey=True)))
    lamps = np.zeros_like(light)
    lamps[random.integers(20, 170, 50), random.integers(20, light.shape[1] - 20, 50)] = random.uniform(3, 40, 50)
    other = ndimage.rotate(KERNEL, 15, reshape=False, order=1)
    scene, glare = make.degrade(light, KERNEL, 0)[0], make.degrade(lamps, other / other.sum(), 0)[0]
    image = make.stored(to_srgb((scene + glare).clip(0, 1)) + random.normal(0, 0.004, scene.shape))
    assert deblur(image, KERNEL, linear=True, kernel_refine=False).settings["noise"] < 0.015
