"""The default method on a volume: the same pursuit, with a second-order term in place of the texture stage.

Fluorescence is smooth and never negative, and TV alone would make staircases of it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.admm import Admm, Penalties
from ..core.grid import Grid, Sensor
from ..core.operators import gradient_norm, smooth
from .plan import Plan
from .step import Step

T = dict(
    lam=0.002,
    price=0.004,
    th=2.0,
    hess=0.0003,
    mu=0.02,
    rho=0.001,
    nu=0.0005,
    dark=0.0005,
    dth=3.0,
    rounds=4,
    inner=8,
    hz=1.0,
    dp=1.0,
)


def pursue_volume(grid: Grid, plan: Plan, sensor: Sensor) -> Iterator[Step]:
    s = np.float32(plan.noise)
    admm = Admm(grid, grid.y, Penalties(T["mu"], T["rho"], T["nu"], T["hess"]))
    floor = np.float32(sensor.floor)
    w = np.full(grid.y.shape[1:], s * (T["lam"] + 0.3 * T["price"]), np.float32)
    keep = np.float32(1)

    def prox(t):
        t -= floor
        np.maximum(t, 0, out=t)
        t *= keep
        t += floor

    for n in range(int(T["rounds"])):
        for _ in range(int(T["inner"])):
            admm.step(w, prox)
        score = gradient_norm(smooth(admm.x, 0.7), grid.aspect)
        ina = 1 / (1 + (score / (s * np.float32(T["th"]))) ** 2)
        w = s * (np.float32(T["lam"]) + np.float32(T["price"]) * ina)
        keep = 1 / (
            1
            + np.float32(T["dark"] / T["nu"])
            / (1 + (np.maximum(smooth(admm.x, 1.0) - floor, 0) / (s * np.float32(T["dth"]))) ** np.float32(T["dp"]))
        )
        yield Step("pursuit", admm, ina < 0.5, score, int(T["inner"]), stop="rounds")
