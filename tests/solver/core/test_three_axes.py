"""The core with a third axis, against SciPy and a dense optimum."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from mptv_cli.solver.core.admm import Admm, Penalties
from mptv_cli.solver.core.grid import Sensor, lay_out


def test_admm_reaches_the_dense_optimum_of_a_volume():
    random = np.random.default_rng(0)
    kernel, y = random.random((2, 3, 2)), random.random((3, 4, 5)).astype(np.float32)
    kernel /= kernel.sum()
    y[1, 2, 3] = np.nan
    units, seen = np.eye(y.size).reshape(-1, *y.shape), np.isfinite(y).ravel()
    a = np.stack([ndimage.convolve(unit, kernel, mode="wrap").ravel() for unit in units], axis=1)[seen]
    differences = [scale * (np.roll(units, -1, axis) - units) for axis, scale in ((1, 0.4), (2, 1), (3, 1))]
    d = np.concatenate([part.reshape(y.size, -1).T for part in differences])
    w = random.uniform(0.002, 0.02, y.shape).astype(np.float32)

    def cost(x):
        misfit, z = a @ x - y.ravel()[seen], (d @ x).reshape(3, -1)
        norm = np.sqrt((z**2).sum(axis=0) + 1e-12)
        return misfit @ misfit / 2 + w.ravel() @ norm, a.T @ misfit + d.T @ (z * w.ravel() / norm).ravel()

    best = optimize.minimize(cost, np.zeros(y.size), jac=True, method="BFGS", tol=1e-12)
    grid = lay_out(y[None], kernel, Sensor(), periodic=True, aspect=0.4)
    admm = Admm(grid, grid.y, Penalties(0.2, 0.1))
    for _ in range(2000):
        admm.step(w)
    assert cost(admm.x.ravel())[0] == pytest.approx(best.fun, rel=1e-4)
