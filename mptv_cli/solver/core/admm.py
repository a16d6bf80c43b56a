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
from .blur import Convolution
from .compiled import TINY, Floats
from .fourier import fft, ifft
from .grid import Grid
from .operators import gradient, gradient_norm, laplacian

RELAXATION = 1.7  # α; over-relaxation nearly halves the iterations needed

Prox = Callable[[Floats], None]  # the proximal map of g, applied to a stack in place


@dataclass(frozen=True)
class Penalties:
    """μ, ρ and ν: the penalties on Ax − u, Dx − z and x − v."""

    mu: float
    rho: float
    nu: float = 0.0
    curvature: float = 0.0  # γ, the weight of a further term, γ/2 ‖DᵀDx‖²


class DataTerm:
    """One frame's misfit, and the state of its split. `m` may be changed between steps."""

    def __init__(self, grid: Grid, start: Floats, alpha: float) -> None:
        self.grid, self.m, self.ax = grid, grid.m, grid.blur.apply(start)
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
        self._spare = np.empty_like(self.x)  # v during a step, and after it the x before
        self._pull = np.empty_like(self.x)  # ρ Dᵀ(z − e) + ν (v − f)
        self._rows = np.empty((3, start.shape[-1] + 1), np.float32)
        self._spectra = np.empty((2, *grid.blur.spectrum.shape), np.complex64)
        self._factor()

    def step(self, w: Floats, prox: Prox | None = None) -> None:
        """One iteration with the weights `w`, a plane. d, e and f are the scaled multipliers; see `steps`.

        u ← argmin m (u − y)² + μ (u − Ax − d)²
        z ← shrink(Dx + e, w / ρ)
        v ← prox(x + f)
        x ← (μ AᵀA + ρ DᵀD + ν)⁻¹ (μ Aᵀ(u − d) + ρ Dᵀ(z − e) + ν (v − f))
        """
        both(self._update_u, partial(self._update_z_and_v, w, prox))
        self._update_x()

    def _update_u(self) -> None:
        """Each frame's `ax` becomes u − d, in the basis of x."""
        for term in self.data:
            grid = term.grid
            steps.data_step(term.ax, grid.y, term.m, grid.side, term.state, self.penalties.mu, self.alpha, self.cap)
            self.from_rgb(term.ax)

    def _update_z_and_v(self, w: Floats, prox: Prox | None) -> None:
        rho, alpha, self._w = self.penalties.rho, self.alpha, w
        self.grid.unlink(w)
        for x, z, scale, pull in zip(self.x, self._z, self.scales, self._pull, strict=True):
            if self.axes == 2:
                steps.gradient_step(x, w, scale, z, scale * rho, alpha, self._rows, pull)
            else:
                steps.volume_gradient_step(x, w, self.grid.aspect, z, rho, alpha, self._rows, pull)
        if prox:
            steps.relax(self.x, self._v, alpha, self._spare)
            prox(self._spare)
            steps.image_step(self._spare, self._v, self.penalties.nu, alpha, self._pull)

    def _update_x(self) -> None:
        """Channel by channel in the Fourier domain, which gives the new Ax as well."""
        (data, prior), axes, further = self._spectra, self.axes, self.data[1:]
        self.x, self._spare = self._spare, self.x
        for c, scale in enumerate(self.scales):
            both(partial(fft, self.ax[c], data, axes), partial(fft, self._pull[c], prior, axes))
            for term, adjoint in zip(further, self._further, strict=True):
                prior += adjoint * fft(term.ax[c])
            mu = self.penalties.mu * self.grid.share
            steps.spectrum_step(data, prior, self.grid.blur.spectrum, self._inverse[scale], mu)
            for term in further:
                ifft(prior * term.grid.blur.spectrum, term.ax[c])
            both(partial(ifft, data, self.ax[c], axes), partial(ifft, prior, self.x[c], axes))
        for term in self.data:
            self.to_rgb(term.ax)

    def residuals(self, window: Window) -> tuple[float, float]:
        """After a step, those of z = Dx within a window: the primal ‖Dx − z‖ and the dual ρ‖D(x − x_before)‖."""
        primal = dual = 0.0
        for x, before, state, scale in zip(self.x, self._spare, self._z, self.scales, strict=True):
            gap = gradient(x, self.axes, self.grid.aspect)[:, *window]
            t = np.float32(self.alpha) * gap + state[:, *window]
            length = np.sqrt(np.einsum("a...,a...->...", t, t)) + TINY
            t *= np.maximum(length - self._w[window] / np.float32(self.penalties.rho), 0) / length
            gap -= t
            primal += float(np.square(gap, out=gap).sum())
            dual += scale**2 * float(np.square(gradient_norm((x - before)[None], self.grid.aspect)[window]).sum())
        return primal**0.5, self.penalties.rho * dual**0.5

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

    def replace_kernels(self, blurs: Sequence[Convolution]) -> None:
        """Go on from the present estimate with another blur for each frame. The grids are changed too."""
        for term, blur in zip(self.data, blurs, strict=True):
            term.grid.blur.spectrum[:] = blur.spectrum
        self.blur_again()
        self._factor()

    def blur_again(self) -> None:
        """Bring every `ax` up to date with an `x` that was changed from outside."""
        for term in self.data:
            term.ax[:] = term.grid.blur.apply(self.x)
            self.to_rgb(term.ax)

    def drop_splits(self) -> None:
        """Free what only `step` needs."""
        del self._v, self._z, self._spare, self._pull, self._spectra, self._inverse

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
        self._further = [np.float32(p.mu * grid.share) * grid.blur.spectrum.conj() for grid in grids[1:]]
        second = laplacian(self.x.shape[1:], self.grid.aspect)
        blur = sum((p.mu * grid.share * grid.blur.gain for grid in grids), np.float32(p.nu))
        rough = p.rho * second
        if p.curvature:
            blur += p.curvature * second**2
        self._inverse = {scale: np.reciprocal(blur + scale * rough, dtype=np.float32) for scale in set(self.scales)}
