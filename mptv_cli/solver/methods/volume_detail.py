"""The detail stage of a volume: gradient steps that are scaled by the light, as Richardson-Lucy's are.

ADMM moves every voxel alike, so it is slow to gather a bright spot out of a dark ground. Here each moves in proportion
to its light. The scene is a sieve, x = floor + Gs with a narrow Gaussian G and s ≥ 0 (Snyder and Miller, 1985), and

    s ← s + s · Aᵀm(y − Ax) / Aᵀm(Ax − floor)

with Nesterov's momentum, where A includes G. The scene has two layers. The ground takes short steps, and after each its
finest detail is shrunk, most where the light is dim. Points are activated as the pursuit's gradients are, wherever a
peak stands clear of the noise and the residual still asks for it; they take whole steps, and are not smoothed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.admm import Admm
from ..core.blur import Convolution
from ..core.compiled import TINY, Floats
from ..core.operators import apply, laplacian, smooth, smooth_depth
from ..observation import samples

REFRESH = 5  # steps, after which the weights are taken again
KEPT = 0.3  # share of its light that a voxel keeps through any one move, so that it can recover
PACE = 0.27  # the length of the ground's steps, over that of the points'
PROMINENCE = 1.5  # times the ground: the light above this may be a point's
# Deviations of the noise at which a point is half active: of its own light, and of the residual around it.
SIGNIFICANCE, UNEXPLAINED = 5.0, 1.25
GROUND_WIDTH, POINT_WIDTH = 4.0, 1.3  # pixels: deviations over which the ground is averaged, and a point's light summed


@dataclass(frozen=True)
class DetailPlan:
    """The numbers of the stage."""

    steps: int
    most_steps: int  # it goes on to so many while the misfit is above the noise
    noise: float
    sieve: float  # pixels: G's deviation
    refill: float  # share of the light around it that a voxel starts with, at the least; an empty one would stay so
    smoothing: float  # a variance
    slack: float  # a light that is added to the step's divisor, which is zero beyond the faces
    share: float  # of the result's ground; the rest is the pursuit's, whose errors are others


def restore_detail(admm: Admm, plan: DetailPlan, floor: float, correct: Callable[[Admm], None]) -> int:
    """Improve `admm.x`, and give the number of steps. `correct` brings m up to date. `admm` can step no more."""
    admm.drop_splits()
    grid, ground, slack = admm.grid, np.float32(floor), np.float32(plan.slack)
    sieve = _gaussian(admm, plan.sieve)
    blur = Convolution(grid.blur.spectrum * sieve)
    s = np.maximum(admm.x - ground, 0)
    s = last = np.maximum(s, np.float32(plan.refill) * smoothed(s)) + np.float32(0.1) * slack
    number = 0
    while number < plan.steps or (number < plan.most_steps and samples.coarse_misfit(admm) > plan.noise**2):
        ahead = np.maximum(s + np.float32(number / (number + 3)) * (s - last), np.float32(KEPT) * s)
        admm.ax[:] = blur.apply(ahead) + ground
        if number % REFRESH == 0:
            correct(admm)
            m = admm.data[0].m
            rate = 1 / (np.maximum(blur.adjoint(m * (admm.ax - ground)), 0) + slack)
            removed = 1 / (1 + smoothed(ahead) ** 2 / (np.float32(plan.smoothing) * smoothed(ahead * rate) + 1e-30))
            points = _active_points(admm, blur, smoothed(ahead), plan.noise)
            removed *= np.float32(PACE**0.5) * (1 - points)
            rate *= points + np.float32(PACE) * (1 - points)
        last, s = s, ahead * (1 + np.clip(rate * blur.adjoint(m * grid.residual(admm.ax)), KEPT - 1, 1))
        s -= removed * (s - smoothed(s))
        number += 1
    admm.x += (points + np.float32(plan.share) * (1 - points)) * (apply(s, sieve) + ground - admm.x)
    admm.blur_again()
    return number


def _active_points(admm: Admm, blur: Convolution, light: Floats, noise: float) -> Floats:
    """From 0 to 1 for each voxel: does a peak of the `light` show in the data, and is it not yet explained?

    The first is Σ m (Ae)² around it, where e is the light above the ground. The second is (Aᵀm(y − Ax))².
    """
    m, around = admm.data[0].m / np.float32(noise**2), _gaussian(admm, POINT_WIDTH)
    excess = np.maximum(light - np.float32(PROMINENCE) * apply(light, _gaussian(admm, GROUND_WIDTH)), 0)
    voxels = (2 * np.pi * POINT_WIDTH**2) ** 1.5 * admm.grid.aspect
    shown = apply(excess * blur.adjoint(m * blur.apply(excess)), around).clip(0) * np.float32(voxels)
    left = apply(blur.adjoint(m * admm.grid.residual(admm.ax)) ** 2, around).clip(0)
    by_chance = blur.gain.mean() * blur.adjoint(m).clip(0) + TINY
    return shown / (shown + np.float32(SIGNIFICANCE**2)) * left / (left + np.float32(UNEXPLAINED**2) * by_chance)


def _gaussian(admm: Admm, deviation: float) -> Floats:
    """The spectrum of one that is round in space, with a deviation in pixels."""
    return np.exp(np.float32(-0.5 * deviation**2) * laplacian(admm.x.shape[1:], admm.grid.aspect))


def smoothed(stack: Floats) -> Floats:
    """A Gaussian of one pixel within each plane, and a little from the two planes beside it."""
    return smooth_depth(smooth(stack[0], 1.0), 0.15)[None]
