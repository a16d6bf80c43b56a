"""Algorithms 2 to 4 of Gong et al. as published, and plain TV-ADMM, their baseline."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...settings import Settings
from ..core.admm import Admm, Penalties
from ..core.compiled import Floats, Mask
from ..core.grid import Grid
from ..core.operators import apply, gradient, gradient_norm, laplacian, smooth
from .step import Step

MAX_ROUNDS, MAX_INNER = 7, 100  # the paper's limits
PAPER_MU = 0.1  # the paper has no u, as its borders wrap around
PAPER_RHO = 0.01  # left open by the paper
TV_MU, TV_RHO = 0.2, 20.0  # ρ in λ over contrast: the fastest convergence on photos
TV_ROUND = 10  # iterations between two log lines of plain TV
MASK_RADIUS = 3  # pixels: the paper's disk for the opening, and its Gaussian for the spread


def in_use(weight: float, contrast: float, settings: Settings) -> dict[str, float]:
    """The values that these methods take for the settings left automatic."""
    used: dict[str, float] = {"max_inner": settings.max_inner or MAX_INNER}
    if settings.method == "tv":
        return used | {"rho": settings.rho or TV_RHO * weight / contrast}
    return used | {"rho": settings.rho or PAPER_RHO, "max_rounds": settings.max_rounds or MAX_ROUNDS}


def recover_beta(grid: Grid, alpha: Floats, r: float) -> Floats:
    """argmin ½‖Dᵀβ − Aᵀα‖² + r/2 ‖β‖², which is D (DᵀD + rI)⁻¹ Aᵀα."""
    response = grid.blur.spectrum.conj() / (laplacian(alpha.shape[1:], grid.aspect) + np.float32(r))
    return gradient(apply(alpha, response), len(grid.size), grid.aspect)


def matching_pursuit(grid: Grid, weight: float, settings: Settings) -> Iterator[Step]:
    """Algorithm 3: from a flat image, activate κ gradients a round and solve with all others held at zero."""
    means = (grid.m * grid.y).sum(axis=(1, 2), keepdims=True) / np.maximum(grid.m.sum(axis=(1, 2), keepdims=True), 1)
    penalties = Penalties(PAPER_MU, settings.rho or PAPER_RHO)
    admm = Admm(grid, np.broadcast_to(means, grid.y.shape), penalties, alpha=1.0)
    first = previous = _psi(admm, weight)
    active, kappa = np.zeros(grid.y.shape[1:], bool), settings.kappa
    for number in itertools.count(1):
        score = np.sqrt((recover_beta(grid, grid.residual(admm.ax), settings.ridge) ** 2).sum(axis=(0, 1)))
        kappa = kappa or max(1, int((score > settings.zeta * score.max()).sum()))
        active = _activate(active, score, kappa, settings.refine)
        admm.retune(penalties, keep=0)  # Algorithm 4 starts from γ = 0
        inner, inner_stop = _subproblem(admm, np.where(active, np.float32(weight), np.float32(np.inf)), settings)
        psi = _psi(admm, weight)
        converged = abs(previous - psi) <= settings.epsilon * first
        stop = "epsilon" if converged else "rounds" if number == (settings.max_rounds or MAX_ROUNDS) else None
        yield Step("pursuit", admm, active, score, inner, inner_stop, stop)
        if stop:
            return
        previous = psi


def plain_tv(grid: Grid, weight: float, contrast: float, settings: Settings, may_stop: bool) -> Iterator[Step]:
    """Every gradient active at one weight. Tiles must all run equally long, so they pass `may_stop=False`."""
    admm = Admm(grid, grid.y, Penalties(TV_MU, in_use(weight, contrast, settings)["rho"]))
    w, active = np.full(grid.y.shape[1:], weight, np.float32), np.ones(grid.y.shape[1:], bool)
    first = previous = _phi(admm)
    limit = settings.max_inner or MAX_INNER
    for done in range(0, limit, TV_ROUND):
        inner = min(TV_ROUND, limit - done)
        for _ in range(inner):
            admm.step(w)
        phi = _phi(admm)
        settled = (
            may_stop and done + inner >= settings.min_inner and abs(previous - phi) <= settings.epsilon_inner * first
        )
        stop = "epsilon_inner" if settled else "limit" if done + inner == limit else None
        yield Step("tv", admm, active, gradient_norm(admm.x, grid.aspect), inner, stop=stop)
        if stop:
            return
        previous = phi


def _activate(active: Mask, score: Floats, kappa: int, refine: str) -> Mask:
    """Algorithm 2: add the κ best gradients outside the set, then refine the mask."""
    outside = np.flatnonzero(~active)
    grown = active.copy()
    grown.flat[outside[np.argsort(-score.flat[outside], kind="stable")[:kappa]]] = True
    if refine == "none":
        return grown
    if refine == "full":
        from scipy import ndimage

        disk = np.hypot(*np.ogrid[-MASK_RADIUS : MASK_RADIUS + 1, -MASK_RADIUS : MASK_RADIUS + 1]) <= MASK_RADIUS
        grown = ndimage.grey_opening(grown, footprint=disk[(None,) * (grown.ndim - 2)], mode="wrap")
    return smooth(grown.astype(np.float32), MASK_RADIUS) > 0


def _subproblem(admm: Admm, w: Floats, settings: Settings) -> tuple[int, str]:
    """Algorithm 4. Returns the iterations taken and why they ended."""
    first = previous = _phi(admm)
    limit = settings.max_inner or MAX_INNER
    for count in range(1, limit + 1):
        admm.step(w)
        phi = _phi(admm)
        if count >= settings.min_inner and abs(previous - phi) <= settings.epsilon_inner * first:
            return count, "epsilon_inner"
        previous = phi
    return limit, "limit"


def _phi(admm: Admm) -> float:
    return float(np.sqrt(np.sum(admm.grid.residual(admm.ax) ** 2)))


def _psi(admm: Admm, weight: float) -> float:
    misfit, variation = admm.terms(admm.grid.inside)
    return misfit + weight * variation
