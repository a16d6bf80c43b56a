"""The ADMM core and the published algorithms, against dense solves and SciPy."""

import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage, optimize
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from mptv_cli import deblur
from mptv_cli.solver.core.admm import Admm, Penalties
from mptv_cli.solver.core.grid import Sensor, lay_out
from mptv_cli.solver.methods import paper
from sample_data import make

METHODS = ["mptv", "paper", "tv"]


def matrix(function, shape):
    return np.stack([function(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))], axis=1)


@pytest.fixture
def tiny():
    random = np.random.default_rng(0)
    kernel, y = random.random((2, 3)), random.random((5, 7)).astype(np.float32)
    kernel /= kernel.sum()
    a = matrix(lambda x: ndimage.convolve(x, kernel, mode="wrap"), y.shape)
    d = matrix(lambda x: np.stack([np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x]), y.shape)
    return kernel, y, a, d


def test_beta_is_the_ridge_solution(tiny):
    kernel, y, a, d = tiny
    expected = np.linalg.solve(d @ d.T + 0.3 * np.eye(len(d)), d @ a.T @ y.ravel())
    beta = paper.recover_beta(lay_out(y[None], kernel, Sensor(), periodic=True), y[None], 0.3)
    np.testing.assert_allclose(beta.ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("alpha", [1.0, 1.7])
def test_admm_reaches_the_dense_optimum(tiny, alpha):
    kernel, y, a, d = tiny
    y[1, 2] = y[4, 0] = np.nan
    seen, w = np.isfinite(y).ravel(), np.random.default_rng(1).uniform(0.002, 0.03, y.shape).astype(np.float32)

    def cost(x):
        misfit, z = (a @ x - y.ravel())[seen], (d @ x).reshape(2, -1)
        norm = np.sqrt((z**2).sum(axis=0) + 1e-12)
        return misfit @ misfit / 2 + w.ravel() @ norm, a[seen].T @ misfit + d.T @ (z * w.ravel() / norm).ravel()

    best = optimize.minimize(cost, np.zeros(y.size), jac=True, method="BFGS", tol=1e-12)
    grid = lay_out(y[None], kernel, Sensor(), periodic=True)
    admm = Admm(grid, grid.y, Penalties(1.0, 1.0), alpha)
    for number in range(2000):
        admm.step(w)
        if number == 500:
            admm.retune(Penalties(0.2, 0.1))
    assert cost(admm.x.ravel())[0] == pytest.approx(best.fun, rel=1e-4)
    np.testing.assert_allclose(admm.x.ravel(), best.x, atol=2e-3)


def test_the_papers_one_dimensional_example():
    """With κ = 1 the pursuit finds the few jumps, and is less biased than TV at the same λ."""
    sharp = np.repeat([0.2, 0.8, 0.4, 0.6, 0.2], 24)[None]
    kernel = np.array([[1, 3, 5, 4, 2]]) / 15
    blurred = ndimage.convolve(sharp, kernel, mode="wrap") + 0.003 * np.random.default_rng(0).standard_normal(120)
    exact = {"lambda_": 0.01, "boundary": "periodic", "max_inner": 1500, "epsilon_inner": 0}
    ours = deblur(
        blurred, kernel, method="paper", kappa=1, refine="none", rho=1, ridge=1e-3, max_rounds=12, epsilon=0, **exact
    )
    assert [entry.active for entry in ours.rounds] == list(range(1, len(ours.rounds) + 1))
    assert set(np.flatnonzero(np.abs(np.diff(ours.image[0])) > 0.05)) == {23, 47, 71, 95}
    assert psnr(ours.image, sharp) > psnr(deblur(blurred, kernel, method="tv", **exact).image, sharp)


def test_paper_holds_inactive_gradients_at_zero(case):
    options = {"kappa": 300, "refine": "none", "max_rounds": 2, "max_inner": 1500, "epsilon_inner": 0, "rho": 5}
    result = deblur(case.blurred, case.kernel, method="paper", boundary="periodic", keep_rounds=True, **options)
    x, active = result.image, result.snapshots[-1].active
    slope = np.hypot(np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x)
    assert [(entry.activated, entry.active) for entry in result.rounds] == [(300, 300), (300, 600)]
    assert slope[~active].max() < 0.01 * slope[active].max()


def test_paper_stopping_rules(case):
    def ending(**options):
        last = deblur(case.blurred, case.kernel, method="paper", **options).rounds[-1]
        return last.iteration, last.stop, last.inner, last.inner_stop

    assert ending(epsilon=1, epsilon_inner=1, min_inner=4) == (1, "epsilon", 4, "epsilon_inner")
    assert ending(epsilon=0, epsilon_inner=0, max_rounds=3, max_inner=9) == (3, "rounds", 9, "limit")


def test_refinement_opens_then_spreads():
    score = np.zeros((60, 60), np.float32)
    score[5, 5] = score[30:40, 30:40] = 1
    masks = {how: paper._activate(np.zeros(score.shape, bool), score, 101, how) for how in ("none", "spread", "full")}
    assert (masks["none"] == (score > 0)).all()
    assert masks["spread"][7, 7] and masks["full"][27, 35] and not masks["full"][5, 5]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [(7, 7), (6, 8), (5, 4)])
def test_no_shift_and_no_flip(method, size):
    kernel = np.random.default_rng(2).random(size) ** 6
    sharp = make.shapes(1, 101)[:93]
    blurred = ndimage.convolve(sharp, kernel / kernel.sum(), mode="nearest")
    result = deblur(blurred + 0.002 * np.random.default_rng(0).standard_normal(sharp.shape), kernel, method=method)
    assert psnr(result.image, sharp) > psnr(blurred, sharp) + 8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_degenerate_images_come_back_finite(method, boundary):
    ramp = np.linspace(0, 1, 41)
    for image in (np.zeros((9, 11)), np.full((20, 21, 3), 0.4), np.full((9, 9), 255, np.uint8), np.ones((1, 1))):
        result = deblur(image, "gaussian:1", method=method, boundary=boundary).image
        np.testing.assert_allclose(result, image, atol=2e-3)
    for image in (ramp[None], ramp[:, None], ramp, ramp[:6].reshape(2, 3)):
        result = deblur(image, "gaussian:0.4", method=method, boundary=boundary).image
        assert result.shape == image.shape and np.isfinite(result).all()


@pytest.mark.parametrize("method", METHODS)
def test_logged_figures_are_those_of_the_result(case, method):
    result = deblur(case.blurred, case.kernel, method=method, ground_truth=case.sharp, boundary="periodic")
    x, last = result.image, result.rounds[-1]
    misfit = np.sum((case.blurred - ndimage.convolve(x, case.kernel, mode="wrap")) ** 2)
    variation = np.hypot(np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x).sum()
    assert last.residual**2 == pytest.approx(misfit, rel=2e-3)
    assert last.psi == pytest.approx(misfit + result.settings["lambda"] * variation, rel=2e-3)
    x = np.clip(x, 0, 1)
    assert last.psnr == pytest.approx(peak_signal_noise_ratio(case.sharp, x, data_range=1), abs=1e-3)
    expected = structural_similarity(x, case.sharp, data_range=1, gaussian_weights=True, use_sample_covariance=False)
    assert last.ssim == pytest.approx(expected, abs=1e-5)
    assert last.active == sum(entry.activated - entry.released for entry in result.rounds)
