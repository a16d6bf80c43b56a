"""The ringing guard, for kernels in doubt.

A pursuit at a very high price activates the main edges only, and cannot ring. Its difference from the full
result is texture, which is fine-grained, plus ringing, which is smooth and faint. The latter is taken
away wherever that pursuit found no edge.
"""

from __future__ import annotations

import numpy as np

from ..core import light
from ..core.admm import Admm, Penalties
from ..core.compiled import Floats
from ..core.operators import smooth
from ..core.reweighting import Pursuit, Weights, pooling
from .plan import Plan

# Intensities are in units of `Plan.error`.
PRICE = 0.15  # of an inactive gradient
ACTIVE_SHARE = 0.03  # of that price, for an active one
THRESHOLD = 0.5  # the pooled gradient that activates
FAINT = 2.5  # a greater difference is a small object that the outline missed
RIPPLE = 1.5  # pixels; ripples wider than this Gaussian go, finer grain stays
ROUNDS = 3


def remove_ringing(admm: Admm, plan: Plan) -> int:
    """Correct `admm.x` in place, and return the number of ADMM iterations spent."""
    inner = min(plan.inner, 8)
    outline, inactive = _outline(admm, plan, inner)
    difference = admm.x - outline
    size = smooth((difference**2).mean(axis=0) * light.slope_of(admm.x, plan.linear) ** 2, 0.7) / np.float32(
        (FAINT * plan.error) ** 2
    )
    faint = 1 / (1 + size * size) + np.float32(1e-6)
    share = np.float32(plan.guard) * smooth(inactive, 1.0) / smooth(faint, RIPPLE)
    for plane, ripples in zip(admm.x, difference, strict=True):
        plane -= share * smooth(ripples * faint, RIPPLE)
    admm.blur_again()
    return ROUNDS * inner


def _outline(admm: Admm, plan: Plan, inner: int) -> tuple[Floats, Floats]:
    """The picture of the main edges, and how inactive each of its gradients is."""
    price = PRICE * plan.error * plan.gain
    start = _in_rgb(admm) if plan.linear else admm.grid.y
    coarse = Admm(admm.grid, start, Penalties(0.3, 2.5 * PRICE), chroma=plan.laws.chroma_weight)
    pursuit = Pursuit(coarse, 0.5, plan.linear, pooling(0.8))
    for _ in range(ROUNDS):
        pursuit.round(Weights(ACTIVE_SHARE * price, price, THRESHOLD * plan.error), inner)
    pursuit.activate(THRESHOLD * plan.error)
    return coarse.x, pursuit.inactive


def _in_rgb(admm: Admm) -> Floats:
    """The estimate as a start: lamps take long to gather from the data."""
    estimate = admm.x.copy()
    admm.to_rgb(estimate)
    return estimate
