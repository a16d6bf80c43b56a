"""The kernels of a burst, fitted together."""

import numpy as np
from scipy import ndimage

from mptv_cli.psf.blind import joint
from mptv_cli.psf.kernels import likeness, stacked
from mptv_cli.solver.core.grid import Sensor
from sample_data import make


def test_a_texture_with_one_direction_leaves_little_halo_around_the_kernels():
    random = np.random.default_rng(2)
    blades, tufts = (ndimage.gaussian_filter(random.normal(size=(181, 191)), sigma) for sigma in ((5, 0.6), (6, 2.5)))
    grass = 0.5 + 0.1 * (blades + 2 * tufts) / (blades + 2 * tufts).std()
    kernels = stacked([np.pad(make.shake(seed, 11), 5) for seed in (7, 8, 9)])
    stacks = np.float32([ndimage.convolve(grass, k)[None] + random.normal(0, 0.004, grass.shape) for k in kernels])
    frames = joint.Frames(stacks, Sensor(), np.ones(3, int), np.zeros(3, bool))
    found, true = np.split(stacked([*joint.refined(frames, kernels, False, lambda _: None), *kernels]), 2)
    for ours, path in zip(found, true, strict=True):
        assert ours[~ndimage.maximum_filter(path > 0.02 * path.max(), 3)].sum() < 0.1


def test_a_frame_that_shows_nothing_of_the_region_does_not_spoil_the_other_kernels():
    light = make.photo("camera", 180) ** 2.2
    kernels = stacked([np.pad(make.shake(seed, 11), 3) for seed in (1, 2, 3)])
    stacks = np.float32([make.shot(light, kernel)[0][None] / 255 for kernel in kernels])
    stacks[2] = np.nan
    frames = joint.Frames(stacks, Sensor(), np.ones(3, int), np.zeros(3, bool))
    found = joint.refined(frames, kernels, True, lambda _: None)
    assert np.isfinite(found).all() and min(map(likeness, found[:2], kernels[:2])) > 0.95
