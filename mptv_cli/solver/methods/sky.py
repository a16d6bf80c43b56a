"""Points of light on a smooth ground, as telescopes and microscopes see them.

Total variation digs a dark ring around a point that is far brighter than its surroundings, and squares it to the
pixels. So the scene is taken for two layers. The `points` are fitted first and their light is taken out of the data,
and the pursuit solves for the ground alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.compiled import Floats
from ..core.grid import Grid
from ..core.operators import smooth
from . import points

DEEPENING = 1.5  # times its recorded depth: how dark a place may get
PLATEAU = 0.9  # share of its height that the inside of a bright area keeps


@dataclass(frozen=True)
class Layer:
    """What was taken out of a grid."""

    tables: list[points.Table]  # for each channel
    floor: Floats  # what the ground stays above


def take_out(grid: Grid, kernel: NDArray[np.floating], noise: float) -> Layer:
    """Find the points, subtract their light from `grid.y`, and lower `grid.m` under all that is bright and small.

    `noise` is the deviation of a sample whose weight is 1.
    """
    radius, precisions = points.radius_of(kernel), grid.m * (grid.side <= 0) / np.float32(noise**2)
    tables = [points.found(y, precision, grid.blur, kernel) for y, precision in zip(grid.y, precisions, strict=True)]
    layer = np.stack([points.drawn(table, grid.y.shape[1:]) for table in tables])
    darkest = _least(smooth(grid.y, 1.0), points.GROUND * radius)
    blurred = grid.blur.apply(layer)
    grid.y[:] -= blurred
    for frame in grid.others:
        frame.y[:] -= frame.blur.apply(layer)
    levels = smooth(grid.y, 1.0)
    usual = np.stack([points.local_median(plane, points.GROUND * radius) for plane in levels])
    error = points.error_of(blurred + np.maximum(levels - usual, 0), kernel) / np.float32(noise)
    for frame in (grid, *grid.others):
        frame.m[:] /= 1 + frame.m * error**2
    return Layer(tables, _floor(levels, usual, darkest, radius))


def _floor(levels: Floats, usual: Floats, darkest: Floats, radius: float) -> Floats:
    """What a ground of these recorded `levels` stays above.

    That is under the `darkest` nearby, which keeps a dark lane. Beside far more light it is the `usual` level, which
    forbids a ring around points that were not told apart. Within such light it is higher still, or a star that is
    burnt out to a flat top would be hollowed.
    """
    depth, excess = np.maximum(usual - darkest, 1e-9), np.maximum(levels - usual, 0)
    glare = smooth(excess, 1.5 * radius)
    below = np.float32(DEEPENING) * depth / (1 + (glare / depth) ** 2)
    return usual - below + np.float32(PLATEAU) * _least(excess, radius)


def _least(stack: Floats, half: float) -> Floats:
    """A smooth minimum over `half` pixels to either side."""
    from scipy import ndimage

    side = 2 * round(half) + 1
    return smooth(ndimage.minimum_filter(stack, (1, side, side), mode="wrap"), half / 4)
