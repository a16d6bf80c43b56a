"""The default method on a volume: the same pursuit, with two second-order terms in place of the texture stage.

Fluorescence is smooth, and TV alone would make staircases of it. One term is quadratic, and costs nothing in the
Fourier step. The other is a Wiener filter on the finest detail, which spares it where the estimate has much.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...settings import Settings
from ..core.admm import Admm, Penalties
from ..core.compiled import Floats
from ..core.grid import Grid, Sensor
from ..core.operators import gradient_norm, smooth, smooth_depth
from .step import Step

# Named as in `constants.Recipe`, and in σ where they have a unit.
WEIGHT, PRICE, OPENING, THRESHOLD = 0.0003, 0.008, 0.3, 9.0
PENALTIES = Penalties(mu=0.015, rho=0.00015, nu=0.0008, curvature=1e-5)
VARIANCE = 95.0  # that the filter assumes, in σ²
ROUNDS, INNER = 5, 8


def in_use(noise: float, settings: Settings) -> dict[str, float]:
    """The values that a volume gets for the settings left automatic."""
    rounds, inner = max(2, round(ROUNDS * settings.effort**0.3)), max(2, round(INNER * settings.effort**0.7))
    return {
        "lambda": settings.lambda_ or WEIGHT * noise,
        "rho": settings.rho or PENALTIES.rho,
        "max_rounds": min(rounds, settings.max_rounds or rounds),
        "max_inner": min(inner, settings.max_inner or inner),
        "inactive_price": PRICE * noise,
        "threshold": THRESHOLD * noise,
    }


def pursue_volume(grid: Grid, noise: float, sensor: Sensor, settings: Settings) -> Iterator[Step]:
    """Run the pursuit, yielding after each round."""
    used = {key: np.float32(value) for key, value in in_use(noise, settings).items()}
    admm = Admm(grid, grid.y, replace(PENALTIES, rho=float(used["rho"])))
    inactive: Floats = np.full(grid.y.shape[1:], OPENING, np.float32)
    removed: Floats | None = None  # the share of the finest detail that the filter takes away

    def prox(stack: Floats) -> None:
        if removed is not None:
            stack -= removed * _finest(stack)
        np.maximum(stack, np.float32(sensor.floor), out=stack)

    for number in range(1, int(used["max_rounds"]) + 1):
        if number > 1:
            removed = 1 / (1 + _smoothed(_finest(admm.x) ** 2) / np.float32(VARIANCE * noise**2))
        w = used["lambda"] + used["inactive_price"] * inactive
        for _ in range(int(used["max_inner"])):
            admm.step(w, prox)
        score = gradient_norm(smooth(admm.x, 0.7), grid.aspect)
        inactive = 1 / (1 + (score / used["threshold"]) ** 2)
        yield Step(
            "pursuit",
            admm,
            inactive < 0.5,
            score,
            int(used["max_inner"]),
            stop="rounds" if number == used["max_rounds"] else None,
        )


def _finest(stack: Floats) -> Floats:
    return stack - _smoothed(stack)


def _smoothed(stack: Floats) -> Floats:
    """A Gaussian of one pixel within each plane, and a little from the two planes beside it."""
    return smooth_depth(smooth(stack[0], 1.0), 0.15)[None]
