"""The texture stage: further ADMM steps with a block Wiener filter as a second prior beside a lighter TV."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..core.admm import Admm
from ..core.blocks import match, wiener_pass
from ..core.compiled import Floats
from .plan import Plan

TILINGS = ((0, 0), (4, 4), (0, 4), (4, 0), (2, 2), (6, 6), (2, 6), (6, 2))  # taken in turn, so that no grid shows
UNCOVERED = np.float32(1e-4)  # weight of the unfiltered value, which stands where no block reaches


def restore_detail(admm: Admm, w: Floats, plan: Plan, valid: Callable[[Floats], None]) -> None:
    """Run the stage on a finished pursuit. The current estimate is the filter's pilot."""
    laws = plan.laws
    total, weight, variance = np.empty_like(admm.x), np.empty_like(admm.x), np.empty_like(plan.variance)
    groups = itertools.cycle(match(admm.x[0], *corner, plan.reach, plan.members) for corner in TILINGS[: plan.tilings])

    def denoise(stack: Floats) -> None:
        np.multiply(stack, UNCOVERED, out=total)
        weight.fill(UNCOVERED)
        wiener_pass(stack, admm.x, next(groups), variance, laws.guide, laws.spread, total, weight)
        np.divide(total, weight, out=stack)
        valid(stack)

    admm.retune(plan.detail_penalties)
    for number in range(plan.detail_steps):
        np.multiply(plan.variance, laws.cooling ** (0.5 - (number + 0.5) / plan.detail_steps), out=variance)
        admm.step(w, denoise)
