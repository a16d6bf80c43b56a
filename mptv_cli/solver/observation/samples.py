"""From recorded samples to the data term: y in the light of the solve, and m, the trust in each sample."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb
from ...image.quantiles import quantiles
from ..core import light
from ..core.admm import Admm
from ..core.compiled import Floats
from ..core.grid import Grid, Sensor, lay_out
from ..core.operators import gradient_norm, smooth, smooth_depth
from .photons import NO_PHOTONS, Photons

ERROR_POOLING = 3.0  # pixels over which the model's error is averaged
LAMP_DISPLACEMENT = 0.7  # pixels; a lamp is so bright that no kernel is exact enough for it
MISFIT_WIDTH = 2.0  # pixels; a PSF that is too wide leaves a misfit of about this size
SPILL = 0.1  # share of the brightest channel that counts in the others, whose noise it raises in a colour file


def lay(
    stack: Floats,
    kernel: NDArray[np.floating],
    sensor: Sensor,
    linear: bool = False,
    photons: Photons = NO_PHOTONS,
    periodic: bool = False,
    aspect: float = 1.0,
) -> Grid:
    """The data term of a recorded stack. With `linear` it is decoded first."""
    grid = lay_out(stack, kernel, sensor, periodic, aspect)
    if sensor.scatter:
        near = _near_clipped(grid.y, sensor)
        grid.side[(near > 0) & (grid.y >= sensor.white - sensor.scatter)] = 1
        grid.m[:] /= 1 + near.max(axis=0)
    _weigh_photons(grid, photons)
    if linear:
        grid.y[:] = from_srgb(grid.y)
        _weigh_light(grid)
    return grid


def lay_grey(
    stack: Floats, kernel: NDArray[np.floating], sensor: Sensor, linear: bool = False, photons: Photons = NO_PHOTONS
) -> Grid:
    """The data term of the channels' mean. That is too low wherever any one channel clipped."""
    grid = lay_out((from_srgb(stack) if linear else stack).mean(axis=0, keepdims=True), kernel, Sensor())
    clipped = stack >= sensor.white
    if sensor.scatter:
        clipped = (_near_clipped(stack, sensor) > 0) & (stack >= sensor.white - sensor.scatter)
    grid.crop(grid.side)[:] = clipped.any(axis=0).astype(np.int8) - (stack <= sensor.black).all(axis=0)
    if linear:
        _weigh_light(grid)
    else:
        _weigh_photons(grid, photons)
    return grid


def contrast(stack: Floats) -> float:
    """The span of the channels' mean from its 1st to its 99th percentile, or a quarter of all if that is more."""
    grey = stack[:, ::2, ::2].mean(axis=0)
    known = grey[np.isfinite(grey)]
    if not known.size:
        return 1.0
    least, low, high, most = quantiles(known, 0, 0.01, 0.99, 1)
    return max(high - low, 0.25 * (most - least)) or 1.0


def distrust(admm: Admm, white: float, tolerance: float, rate: float, displacement: float) -> None:
    """Lower m where the model's error passes the noise, `tolerance`, so that it does not ring there.

    That error is the local misfit, and the light that a kernel would misplace if it were off by `displacement`
    pixels, or by more for what is above `white`. A solve hides most of the second in ripples, so it is taken from
    the steepness of Ax.
    """
    glare = np.maximum(admm.x[:1] / np.float32(len(admm.x) ** 0.5) - np.float32(white), 0)
    for term in admm.data:
        grid = term.grid
        error = (grid.m * grid.residual(term.ax) ** 2).mean(axis=0)
        if displacement or glare.any():
            moved = np.float32(displacement) * term.ax + np.float32(LAMP_DISPLACEMENT) * grid.blur.apply(glare)
            error += grid.m.mean(axis=0) * gradient_norm(moved) ** 2
        error = smooth(error, ERROR_POOLING) * np.float32(grid.share / tolerance**2)
        term.m = grid.m / (1 + np.float32(rate) * np.maximum(error - 1, 0))


def make_up_for_absent(grid: Grid, spacing: int) -> None:
    """Raise the weights of a burst's frames where others are absent. Samples are `spacing` pixels apart.

    λ suits the noise of all the frames. With the share c of them, the data term is c times as strong and the noise
    1/√c times, and λ goes roughly with the noise: what is left to make up is 1/√c.
    """
    grids = (grid, *grid.others)
    present = np.array([smooth(each.m > 0, spacing) for each in grids]) + np.float32(1e-6)
    share = np.tensordot(np.array([each.share for each in grids], np.float32), present, 1) / present.max(axis=0)
    for each in grids:
        each.m[:] /= np.sqrt(share)


def coarse_misfit(admm: Admm) -> float:
    """Of a volume: the mean square of its smoothed residual, away from the faces, scaled as white noise would be."""
    grid = admm.grid
    left = smooth_depth(smooth((grid.residual(admm.ax) * np.sqrt(admm.data[0].m))[0], MISFIT_WIDTH), 0.25)
    inner = tuple(slice(margin := min(n // 4, 2 * round(MISFIT_WIDTH) + 1), n - margin) for n in grid.size)
    return float(np.mean(left[inner] ** 2)) * 4 * np.pi * MISFIT_WIDTH**2 / 0.375


def _near_clipped(stack: Floats, sensor: Sensor) -> Floats:
    """1 among clipped samples, falling to 0 a few pixels from them."""
    return np.minimum(4 * smooth(stack >= sensor.white, 1.5), 1)


def _weigh_photons(grid: Grid, photons: Photons) -> None:
    if photons.gain:
        grid.m[:] /= photons.variance(smooth(grid.y, 1.0))


def _weigh_light(grid: Grid) -> None:
    level = smooth(grid.y, 1.0)
    grid.m[:] *= light.slope(np.float32(1 - SPILL) * level + np.float32(SPILL) * level.max(axis=0)) ** 2
