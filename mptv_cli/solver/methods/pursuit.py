"""The default method: the paper's loop (score, activate, solve) with inactive gradients dear, not forbidden."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..core import steps
from ..core.admm import Admm
from ..core.compiled import Floats
from ..core.grid import Grid, Sensor
from ..core.operators import gradient_norm, smooth
from ..observation import light, samples
from .detail import restore_detail
from .plan import Plan
from .ringing import remove_ringing
from .step import Step

LAMP_MARGIN = 1.15  # times the ceiling: an area this bright is a lamp, and its ceiling lifts
LAMP_LIFT = 100.0  # how steeply it lifts


class ValidRange:
    """The projection onto the range that the scene keeps to. The ceiling is absent until `follow` places it."""

    def __init__(self, admm: Admm, sensor: Sensor, floor: Floats | float) -> None:
        self.admm, self.sensor = admm, sensor
        self.floor = np.full_like(admm.x, np.maximum(floor, sensor.floor))
        self.ceiling = np.full(admm.x.shape[1:], np.inf, np.float32)

    def follow(self) -> None:
        """Fit the range to the estimate: the ceiling lifts where an area is bright."""
        top = np.float32(self.sensor.ceiling)
        if np.isfinite(top):
            estimate = self.admm.x.copy()
            self.admm.to_rgb(estimate)
            excess = smooth(estimate.max(axis=0), 1.5) - np.float32(LAMP_MARGIN) * top
            self.ceiling = top + np.float32(LAMP_LIFT) * np.maximum(excess, 0)

    def __call__(self, stack: Floats) -> None:
        self.admm.to_rgb(stack)
        steps.clip(stack, self.floor, self.ceiling)
        self.admm.from_rgb(stack)


def pursue(
    grid: Grid, plan: Plan, sensor: Sensor, correct: Callable[[Admm], None], floor: Floats | float = -np.inf
) -> Iterator[Step]:
    """Run the pursuit and the stages after it, yielding after each round. `correct` is called between rounds."""
    recipe, weight, price = plan.recipe, np.float32(plan.weight), np.float32(plan.price)
    admm = Admm(grid, grid.y, plan.opening_penalties, chroma=plan.laws.chroma_weight)
    valid = ValidRange(admm, sensor, floor)

    def solve(w: Floats, count: int) -> None:
        w = w * light.slope_of(admm.x, plan.linear)
        for _ in range(count):
            admm.step(w, valid)
        correct(admm)
        samples.distrust_misfit(admm, plan.tolerance, plan.laws.distrust)
        valid.follow()

    solve(np.full(grid.y.shape[1:], weight + recipe.opening * price, np.float32), plan.opening)
    for number in range(1, plan.rounds + 1):
        progress = number / plan.rounds
        score, inactive = _score(admm, plan, plan.threshold * recipe.fall ** (1 - progress))
        admm.retune(replace(plan.penalties, rho=plan.penalties.rho * recipe.growth**progress))
        solve(weight + price * inactive, plan.inner)
        inner = plan.inner + (plan.opening if number == 1 else 0)
        step = Step("pursuit", admm, inactive < 0.5, score, inner, stop="rounds" if progress == 1 else None)
        yield step
    if plan.detail_steps:
        inactive = _score(admm, plan, plan.threshold)[1]
        w = np.float32(recipe.kept_weight) * weight + np.float32(recipe.kept_price) * price * inactive
        restore_detail(admm, w * light.slope_of(admm.x, plan.linear), plan, valid)
        yield replace(step, stage="detail", inner=plan.detail_steps + plan.low_rank_steps, stop="done")
    if plan.guard:
        yield replace(step, stage="ringing", inner=remove_ringing(admm, plan), stop="done")


def untouched(grid: Grid, plan: Plan) -> Iterator[Step]:
    """The rounds of `pursue` with nothing done, so that such a tile can be summed with the others."""
    nothing = np.zeros_like(grid.y[0])
    step = Step("pursuit", Admm(grid, grid.y, plan.penalties), nothing > 0, nothing, 0)
    yield from (replace(step, stop="rounds" if number == plan.rounds else None) for number in range(1, plan.rounds + 1))
    yield from (
        replace(step, stage=stage, stop="done")
        for stage, runs in (("detail", plan.detail_steps), ("ringing", plan.guard))
        if runs
    )


def _score(admm: Admm, plan: Plan, threshold: float) -> tuple[Floats, Floats]:
    """Each gradient's score, and how inactive it is: 1 at no score, ½ at the threshold, 0 far above it.

    A gradient that stays nonzero at the inactive price is a violated constraint, so ‖Dx‖ is the score.
    """
    own = gradient_norm(admm.x) * light.slope_of(admm.x, plan.linear)
    share = np.float32(plan.recipe.locality / (1 + plan.recipe.locality))
    square = share * own * own + (1 - share) * smooth(own, plan.recipe.pooling) ** 2
    return np.sqrt(square), 1 / (1 + square / np.float32(threshold**2))
