"""Bright points on a dark ground, as telescopes and microscopes see them.

Deconvolution digs a dark ring around a point that is far brighter than its surroundings. Two facts forbid it:
light only adds to the background, and a kernel's errors grow with the light that it spreads.
"""

from __future__ import annotations

import numpy as np

from ..core.compiled import Floats
from ..core.grid import Grid
from ..core.operators import smooth
from .plan import Plan

WINDOW = 3.5  # kernel radii, to either side: a point and its ring are a minority in a window this wide
SAMPLES = 3  # taken to either side within it


def distrust_glare(grid: Grid, plan: Plan) -> None:
    """Lower the grid's data weights on bright points."""
    for plane, weights in zip(grid.y, grid.m, strict=True):
        light = np.maximum(smooth(plane, 1.0) - _background(plane, plan), 0)
        error = plan.stars * plan.laws.glare * light / plan.noise
        weights /= 1 + weights * error * error


def floor(estimate: Floats, plan: Plan) -> Floats:
    """What the scene stays above: most of the local background. A blend with other content lowers it."""
    background = np.stack([_background(plane, plan) for plane in estimate])
    slack = (1 - plan.laws.sky) * np.maximum(background - plan.ground, 0) + (1 / plan.stars - 1) * plan.error
    return background - slack


def _background(plane: Floats, plan: Plan) -> Floats:
    """A smooth local median, from a lattice of samples."""
    from scipy import ndimage

    step = max(1, round(WINDOW * plan.kernel_reach / SAMPLES))
    coarse = ndimage.median_filter(plane[::step, ::step], 2 * SAMPLES + 1, mode="nearest")
    rows, columns = (np.minimum((np.arange(n) + step // 2) // step, (n - 1) // step) for n in plane.shape)
    return smooth(coarse[np.ix_(rows, columns)], step)
