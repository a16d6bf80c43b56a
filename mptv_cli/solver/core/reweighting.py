"""The loop of the pursuit, as iteratively reweighted TV: score the gradients, weight them, and solve.

    w = slope · (λ + p / (1 + (score / τ)²))

A gradient that stays nonzero under the penalty p is a violated constraint, so ‖Dx‖ is the score. The slope is that of
the camera's curve, and 1 unless the solve is in linear light.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import light
from .admm import Admm, Penalties, Prox
from .compiled import Floats
from .operators import gradient_norm, smooth


@dataclass(frozen=True)
class Weights:
    """One round of a schedule. All three are intensities, the same everywhere or a plane of them."""

    active: float | Floats  # λ, the weight of an active gradient
    penalty: float | Floats  # p, which an inactive one has on top
    threshold: float | Floats  # τ, the score at which a gradient is half active


class Pursuit:
    """An `Admm` whose weights follow its estimate."""

    def __init__(
        self,
        admm: Admm,
        opening: float,
        linear: bool = False,
        pooled: Callable[[Floats], Floats] = np.asarray,
        prox: Prox | None = None,
    ) -> None:
        """The first round has the share `opening` of p everywhere. `pooled` makes scores of `lengths`."""
        self.admm, self.linear, self._pooled, self._prox = admm, linear, pooled, prox
        self.inactive: Floats = np.full(admm.x.shape[1:], opening, np.float32)  # 1 at no score, 0 far above τ
        self.score: Floats = np.zeros_like(self.inactive)
        self.rounds = 0

    def slope(self) -> Floats | np.float32:
        """What turns the estimate's gradients into those of recorded values."""
        return light.slope_of(self.admm.x, self.linear)

    def lengths(self) -> Floats:
        """‖Dx‖ in recorded values, as a plane."""
        return gradient_norm(self.admm.x, self.admm.grid.aspect) * self.slope()

    def activate(self, threshold: float | Floats) -> None:
        """Score the present estimate."""
        self.score = self._pooled(self.lengths())
        self.inactive = 1 / (1 + (self.score / np.float32(threshold)) ** 2)

    def w(self, weights: Weights) -> Floats:
        """The weight of each gradient, as a plane."""
        if self.rounds:
            self.activate(weights.threshold)
        return (np.float32(weights.active) + np.float32(weights.penalty) * self.inactive) * self.slope()

    def round(self, weights: Weights, iterations: int, penalties: Penalties | None = None) -> None:
        """Weight the gradients anew, and take so many steps of ADMM."""
        w = self.w(weights)
        self.admm.retune(penalties or self.admm.penalties)
        for _ in range(iterations):
            self.admm.step(w, self._prox)
        self.rounds += 1


def pooling(deviation: float, own_share: float = 0.0) -> Callable[[Floats], Floats]:
    """Scores that are averaged over a Gaussian of so many pixels, but for a share of each gradient's own square."""
    if not own_share:
        return lambda lengths: smooth(lengths, deviation)
    share = np.float32(own_share)
    return lambda lengths: np.sqrt(share * lengths**2 + (1 - share) * smooth(lengths, deviation) ** 2)
