"""The texture stage: further ADMM steps with a block Wiener filter as a second prior beside a lighter TV."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .admm import Admm
from .blocks import wiener_pass
from .compiled import Floats
from .recipe import Plan

TILINGS = ((0, 0), (4, 4), (0, 4), (4, 0))  # four tilings a step give blocks at a stride of 4
SHIFTS = ((0, 0), (2, 2), (1, 3), (3, 1), (0, 2), (2, 0), (1, 1), (3, 3))  # moved each step, so no grid shows
UNCOVERED = np.float32(1e-4)  # weight of the unfiltered value, which stands where no block reaches


def restore_detail(admm: Admm, w: Floats, plan: Plan, valid: Callable[[Floats], None]) -> None:
    """Run the stage on a finished pursuit. The current estimate is the filter's pilot."""
    laws = plan.laws
    total, weight, variance = np.empty_like(admm.x), np.empty_like(admm.x), np.empty_like(plan.variance)

    def denoise(stack: Floats) -> None:
        np.multiply(stack, UNCOVERED, out=total)
        weight.fill(UNCOVERED)
        for top, left in TILINGS:
            wiener_pass(stack, admm.x, variance, laws.guide, laws.spread, top + down, left + across, total, weight)
        np.divide(total, weight, out=stack)
        valid(stack)

    admm.retune(plan.detail_penalties)
    for number in range(plan.detail_steps):
        down, across = SHIFTS[number % len(SHIFTS)]
        np.multiply(plan.variance, laws.cooling ** (0.5 - (number + 0.5) / plan.detail_steps), out=variance)
        admm.step(w, denoise)
