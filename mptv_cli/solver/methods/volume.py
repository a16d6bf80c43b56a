"""The default method on a volume: the same pursuit with two second-order terms, and a detail stage of its own.

Fluorescence is smooth, and TV alone would make staircases of it. One term is quadratic, and costs nothing in the
Fourier step. The other is a Wiener filter on the finest detail, which spares it where the estimate has much.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...settings import Settings
from ..core.admm import Admm, Penalties
from ..core.compiled import Floats
from ..core.grid import Grid, Sensor
from ..core.reweighting import Pursuit, Weights, pooling
from .step import Step
from .volume_detail import DetailPlan, restore_detail, smoothed

PATH = Path(__file__).with_name("volume.json")
POWER_LAWS: dict[str, list[float]] = json.loads(PATH.read_text("utf-8"))  # see `VolumePlan.of`
ROUNDS, INNER, DETAIL_STEPS = 4, 8, 40
# The less noise, the further there is to go until the misfit is at the noise; a dim stack would only fit its noise.
BRIGHT, BRIGHT_POWER, MAX_LONGER = -1.4, 1.5, 3.5  # log q from which iterations grow, their power of 1/q, and the most
OPENING = 0.3  # share of the penalty that is paid everywhere in the first round
POOLING = 0.7  # pixels within a plane over which a score is averaged
TYPICAL_NOISE, TYPICAL_SPREAD = 0.2, 300.0  # over the deviation of the light; voxels that a point's light fills
# Of the logarithms of q and s. The powers come from small stacks, where a wider PSF than this sees mostly their faces.
RANGE = ((-3.0, 3.0), (-3.0, 0.85))


@dataclass(frozen=True)
class VolumePlan:
    """The numbers for one volume, named as in `constants.ContentConstants`. `fitting.volumes` finds their powers."""

    weight: float
    inactive_penalty: float
    threshold: float
    variance: float  # that the filter assumes
    penalties: Penalties
    rounds: int
    inner: int
    detail: DetailPlan

    @classmethod
    def of(
        cls, noise: float, terms: NDArray[np.float64], settings: Settings, powers: dict[str, list[float]]
    ) -> VolumePlan:
        """Each constant follows a power law: its logarithm is the sum of the `terms`, weighted by its `powers`."""
        value = {name: math.exp(terms @ law) for name, law in powers.items()}
        longer = float(np.clip(math.exp(BRIGHT_POWER * (BRIGHT - terms[1])), 1, MAX_LONGER))
        rounds = max(2, round(ROUNDS * settings.effort**0.3))
        inner = max(2, round(INNER * longer * settings.effort**0.7))
        steps = DETAIL_STEPS * settings.effort**0.5 * settings.detail
        return cls(
            settings.lambda_ or value["weight"] * noise,
            value["inactive_penalty"] * noise,
            value["threshold"] * noise,
            value["variance"] * noise**2,
            Penalties(value["mu"], settings.rho or value["rho"], value["nu"], value["curvature"]),
            min(rounds, settings.max_rounds or rounds),
            min(inner, settings.max_inner or inner),
            DetailPlan(
                round(steps),
                round(steps * longer),
                noise,
                value["sieve"],
                value["refill"],
                value["smoothing"] * noise**2,
                value["slack"] * noise,
                value["share"] / (1 + value["share"]),
            ),
        )

    def in_use(self) -> dict[str, float]:
        """The main numbers, under the names that the log gives them."""
        return {
            "lambda": self.weight,
            "rho": self.penalties.rho,
            "max_rounds": self.rounds,
            "max_inner": self.inner,
            "inactive_price": self.inactive_penalty,
            "threshold": self.threshold,
        }


def terms_of(noise: float, texture: float, kernel: NDArray[np.floating]) -> NDArray[np.float64]:
    """1, log q and log s: q is the noise over the light's deviation, and s how far the PSF spreads it."""
    ratios = noise / texture / TYPICAL_NOISE, 1 / np.sum(kernel**2) / TYPICAL_SPREAD
    return np.array([1, *np.clip(np.log(ratios), *np.transpose(RANGE))])


def pursue_volume(grid: Grid, plan: VolumePlan, sensor: Sensor, correct: Callable[[Admm], None]) -> Iterator[Step]:
    """Run the pursuit, yielding after each round. `correct` is called between rounds."""
    admm = Admm(grid, smoothed(grid.y), plan.penalties)
    removed: Floats | None = None  # the share of the finest detail that the filter takes away

    def prox(stack: Floats) -> None:
        if removed is not None:
            stack -= removed * _finest(stack)
        np.maximum(stack, np.float32(sensor.floor), out=stack)

    pursuit = Pursuit(admm, OPENING, pooled=pooling(POOLING), prox=prox)
    for number in range(1, plan.rounds + 1):
        correct(admm)
        if number > 1:
            removed = 1 / (1 + smoothed(_finest(admm.x) ** 2) / np.float32(plan.variance))
        pursuit.round(Weights(plan.weight, plan.inactive_penalty, plan.threshold), plan.inner)
        stop = "rounds" if number == plan.rounds else None
        step = Step("pursuit", admm, pursuit.inactive < 0.5, pursuit.score, plan.inner, stop=stop)
        yield step
    if plan.detail.steps:
        steps = restore_detail(admm, plan.detail, sensor.floor, correct)
        yield replace(step, stage="detail", inner=steps, stop="done", has_residuals=False)


def _finest(stack: Floats) -> Floats:
    return stack - smoothed(stack)
