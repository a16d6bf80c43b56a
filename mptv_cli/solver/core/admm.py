"""The weighted-TV ADMM core that every method runs on.

    min ½ Σ mᵢ (Ax − y)ᵢ² + Σ wᵢ ‖(Dx)ᵢ‖ + g(x)        split as u = Ax, z = Dx, v = x

The third split is optional: g is the valid range, and in the detail stage a denoiser as well. A burst has the first
sum once for each frame, with that frame's A, y and m, and a split u of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...image.window import Window
from ...system.pairs import both
from . import steps
from .compiled import Floats
from .fourier import Spectrum, fft, ifft
from .grid import Grid
from .operators import apply, gradient, gradient_norm, laplacian

RELAXATION = 1.7  # α; over-relaxation nearly halves the iterations needed


@dataclass(frozen=True)
class Penalties:
    """μ, ρ and ν: how tightly u, z and v are tied to x."""

    mu: float
    rho: float
    nu: float = 0.0
    curvature: float = 0.0  # γ, which is no tie but the weight of a further term, γ/2 ‖DᵀDx‖²


class DataTerm:
    """One frame's misfit, and the state of its split. `m` may be changed between steps."""

    def __init__(self, grid: Grid, start: Floats, alpha: float) -> None:
        self.grid, self.m, self.ax = grid, grid.m, apply(start, grid.k)
        self.state = (1 - alpha) * self.ax


class Admm:
    """The state of one problem. `x` and `ax`, which is the first frame's, are stacks on the grid.

    With `chroma` set, three channels are solved as luminance and chrominance: `x` is in that basis, and
    chrominance pays `chroma` times the weight. `ax` is always in the basis of the data.
    """

    def __init__(
        self,
        grid: Grid,
        start: Floats,
        penalties: Penalties,
        alpha: float = RELAXATION,
        chroma: float | None = None,
    ) -> None:
        self.grid, self.penalties, self.alpha = grid, penalties, alpha
        self.opponent = chroma is not None and len(start) == 3
        self.scales = [1.0, chroma, chroma] if self.opponent and chroma else [1.0] * len(start)
        self.cap, self.axes = np.inf, len(grid.size)
        self.data = [DataTerm(each, start, alpha) for each in (grid, *grid.others)]
        self.x, self.ax = start.copy(), self.data[0].ax
        self.from_rgb(self.x)
        self._v = (1 - alpha) * self.x
        self._z = gradient(self.x, self.axes, grid.aspect)
        self._z *= 1 - alpha
        self._scratch = np.empty_like(self.x)
        self._rows = np.empty((3, start.shape[-1] + 1), np.float32)
        self._spectra = np.empty((2, *grid.k.shape), np.complex64)
        self._plane = np.empty(start.shape[1:], np.float32)
        self._factor()

    def step(self, w: Floats, prox: Callable[[Floats], None] | None = None) -> None:
        """One iteration with the weights `w`, a plane. `prox` applies g's proximal map in place."""
        grid, p, alpha, axes = self.grid, self.penalties, self.alpha, self.axes
        data, prior = self._spectra

        def data_side(c: int) -> None:
            for term in self.data if c == 0 else ():
                steps.data_step(term.ax, term.grid.y, term.m, term.grid.side, term.state, p.mu, alpha, self.cap)
                self.from_rgb(term.ax)
            fft(self.ax[c], data, axes)

        def prior_side(c: int) -> None:
            if c == 0 and prox:
                steps.relax(self.x, self._v, alpha, self._scratch)
                prox(self._scratch)
            x, z, scale = self.x[c], self._z[c], self.scales[c]
            if axes == 2:
                steps.gradient_step(x, w, scale, z, scale * p.rho, alpha, self._rows, self._plane)
            else:
                steps.volume_gradient_step(x, w, grid.aspect, z, p.rho, alpha, self._rows, self._plane)
            if prox:
                steps.image_step(self._scratch[c], self._v[c], p.nu, alpha, self._plane)
            fft(self._plane, prior, axes)

        grid.unlink(w)
        for c, scale in enumerate(self.scales):
            both(partial(data_side, c), partial(prior_side, c))
            for term, pull in zip(self.data[1:], self._pulls, strict=True):
                prior += pull * fft(term.ax[c])
            steps.spectrum_step(data, prior, grid.k, self._inverse[scale], p.mu * grid.share)
            for term in self.data[1:]:
                ifft(prior * term.grid.k, term.ax[c])
            both(partial(ifft, data, self.ax[c], axes), partial(ifft, prior, self.x[c], axes))
        for term in self.data:
            self.to_rgb(term.ax)

    def retune(self, new: Penalties, keep: float = 1.0) -> None:
        """Change the penalties. The multipliers of z and v keep the share `keep` of their unscaled values."""
        old, self.penalties = self.penalties, new
        if new == old and keep == 1:
            return

        def rescale(state: Floats, value: Floats, ratio: float) -> None:
            if ratio != 1:
                state *= ratio
                state += (1 - ratio) * (1 - self.alpha) * value

        for c, x in enumerate(self.x):
            for term in self.data:
                rescale(term.state[c], term.ax[c], old.mu / new.mu)
            rescale(self._z[c], gradient(x, self.axes, self.grid.aspect), keep * old.rho / new.rho)
            rescale(self._v[c], x, keep * old.nu / new.nu if new.nu else 1)
        self._factor()

    def replace_kernels(self, spectra: Sequence[Spectrum]) -> None:
        """Go on from the present estimate with another blur for each frame. The grids are changed too."""
        for term, k in zip(self.data, spectra, strict=True):
            term.grid.k[:] = k
        self.blur_again()
        self._factor()

    def blur_again(self) -> None:
        """Bring every `ax` up to date with an `x` that was changed from outside."""
        for term in self.data:
            term.ax[:] = apply(self.x, term.grid.k)
            self.to_rgb(term.ax)

    def drop_splits(self) -> None:
        """Free what only `step` needs."""
        del self._v, self._z, self._scratch, self._spectra, self._plane, self._inverse

    def terms(self, window: Window) -> tuple[float, float]:
        """‖y − Ax‖² and TV(x) within a window: ψ is the first plus λ times the second."""
        misfit = sum(term.grid.share * np.sum(term.grid.residual(term.ax)[:, *window] ** 2) for term in self.data)
        return float(misfit), sum(float(gradient_norm(plane[None], self.grid.aspect)[window].sum()) for plane in self.x)

    def image(self) -> Floats:
        """The current estimate, cut to the image and in the basis of the data."""
        out: Floats = self.grid.crop(self.x).copy()
        self.to_rgb(out)
        return out

    def from_rgb(self, stack: Floats) -> None:
        """Bring a stack into the basis of `x`, in place."""
        if self.opponent:
            steps.to_opponent(stack)

    def to_rgb(self, stack: Floats) -> None:
        """Bring a stack into the basis of the data, in place."""
        if self.opponent:
            steps.to_rgb(stack)

    def _factor(self) -> None:
        p, grids = self.penalties, [term.grid for term in self.data]
        self._pulls = [np.float32(p.mu * grid.share) * grid.k.conj() for grid in grids[1:]]
        second = laplacian(self.x.shape[1:], self.grid.aspect)
        blur = sum((p.mu * grid.share * (grid.k.real**2 + grid.k.imag**2) for grid in grids), np.float32(p.nu))
        rough = p.rho * second
        if p.curvature:
            blur += p.curvature * second**2
        self._inverse = {scale: np.reciprocal(blur + scale * rough, dtype=np.float32) for scale in set(self.scales)}
