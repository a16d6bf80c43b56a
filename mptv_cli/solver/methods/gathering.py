"""The detail stage of a volume: gradient steps that are scaled by the light, as Richardson-Lucy's are.

ADMM moves every voxel alike, so it is slow to gather a bright spot out of a dark ground. Here each moves in proportion
to its light. The scene is a sieve, x = floor + Gs with a narrow Gaussian G and s ≥ 0 (Snyder and Miller, 1985), and

    s ← s + s · Aᵀm(y − Ax) / Aᵀm(Ax − floor)

with Nesterov's momentum, where A includes G. After each step the finest detail is shrunk, most where the light is dim.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.admm import Admm
from ..core.blur import Convolution
from ..core.compiled import Floats
from ..core.operators import apply, laplacian, smooth, smooth_depth
from ..observation import samples

REFRESH = 5  # steps, after which the weights are taken again
KEPT = 0.3  # share of its light that a voxel keeps through any one move, so that it can recover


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
    share: float  # of the result; the rest is the pursuit's, whose errors are others


def gather(admm: Admm, plan: DetailPlan, floor: float, correct: Callable[[Admm], None]) -> int:
    """Improve `admm.x`, and give the number of steps. `correct` brings m up to date. `admm` can step no more."""
    admm.drop_splits()
    grid, ground, slack = admm.grid, np.float32(floor), np.float32(plan.slack)
    sieve = np.exp(np.float32(-0.5 * plan.sieve**2) * laplacian(admm.x.shape[1:], grid.aspect))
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
        last, s = s, ahead * (1 + np.clip(rate * blur.adjoint(m * grid.residual(admm.ax)), KEPT - 1, 1))
        s -= removed * (s - smoothed(s))
        number += 1
    admm.x += np.float32(plan.share) * (apply(s, sieve) + ground - admm.x)
    admm.blur_again()
    return number


def smoothed(stack: Floats) -> Floats:
    """A Gaussian of one pixel within each plane, and a little from the two planes beside it."""
    return smooth_depth(smooth(stack[0], 1.0), 0.15)[None]
