"""The solver that every method runs on: ADMM for deconvolution with weighted total variation (TV).

    min ½ Σ mᵢ (Ax − y)ᵢ² + Σ wᵢ ‖(Dx)ᵢ‖ + g(x)        split as u = Ax, z = Dx, v = x

x is the estimate, y the recorded samples, A the blur and D the gradient; m weights each sample, and w each gradient.
The third split is optional: g keeps x within the valid range, and in the detail stage it includes a denoiser. A burst
has the first sum once for each frame, with that frame's A, y and m, and with its own split u.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...image.window import Window
from ...system.pairs import both, in_turn
from . import steps
from .blur import Convolution
from .compiled import Floats
from .fourier import fft, ifft
from .grid import Grid
from .operators import gradient, gradient_norm, laplacian

RELAXATION = 1.7  # α; over-relaxation nearly halves the iterations needed
MIN_SHARED_PIXELS = 100_000  # on a smaller grid, handing work to a second thread takes longer than doing it
MARGIN_PENALTY = 1.0  # times ρ: the least ν under a known boundary
Prox = Callable[[Floats], None]  # the proximal map of g, applied to a stack in place


@dataclass(frozen=True)
class Penalties:
    """The penalty parameters of ADMM's three splits, and the weight of an optional smoothness term.

    Example:
        >>> Penalties(mu=0.3, rho=0.01).nu  # without a `prox`, the third split is switched off
        0.0
    """

    mu: float  # μ, the penalty on Ax − u
    rho: float  # ρ, the penalty on Dx − z
    nu: float = 0.0  # ν, the penalty on x − v; without it, a step's `prox` has no effect
    curvature: float = 0.0  # γ, the weight of the extra term γ/2 ‖DᵀDx‖² in the objective


class DataTerm:
    """One frame's data term, with the state of its split u = Ax.

    Attributes:
        grid: The frame's samples and blur.
        m: The sample weights in use. They start as `grid.m`, and may be replaced between steps.
        ax: The current estimate under this frame's blur, (channels, *grid).
        state: The split's variable and multiplier in one array; see `steps`.
    """

    def __init__(self, grid: Grid, start: Floats, alpha: float) -> None:
        self.grid, self.m, self.ax = grid, grid.m, grid.blur.apply(start)
        self.state = (1 - alpha) * self.ax


class Admm:
    """The state of ADMM for one problem, which `step` advances by one iteration.

    Attributes:
        x: The estimate, (channels, *grid). If `chroma` was given, three channels are luminance and two chrominances.
        ax: The estimate under the first frame's blur, (channels, *grid). It always has the channels of the data.
        data: The data term of each frame.
        cap: The largest weighted residual that a sample can exert. A finite value turns the squares into Huber's loss.

    Example:
        Undo a horizontal blur of a step edge.

        >>> from mptv_cli.solver.core.grid import Sensor, lay_out
        >>> blurred = np.tile(np.float32([0, 0, 0, 0.25, 0.75, 1, 1, 1]), (1, 8, 1))
        >>> grid = lay_out(blurred, np.array([[0.25, 0.5, 0.25]]), Sensor())
        >>> admm = Admm(grid, grid.y, Penalties(mu=0.1, rho=0.01))
        >>> w = np.full(grid.y.shape[1:], 0.001, np.float32)
        >>> for _ in range(100):
        ...     admm.step(w)
        >>> bool(np.allclose(admm.image(), [0, 0, 0, 0, 1, 1, 1, 1], atol=0.01))
        True
    """

    def __init__(
        self,
        grid: Grid,
        start: Floats,
        penalties: Penalties,
        alpha: float = RELAXATION,
        chroma: float | None = None,
    ) -> None:
        """Set up the splits, with all multipliers at zero.

        Args:
            grid: The data term, including any other frames of a burst.
            start: The first estimate, (channels, *grid), with the channels of the data. It is copied.
            penalties: μ, ρ and ν.
            alpha: The over-relaxation α; 1 gives plain ADMM.
            chroma: If given, three channels are solved as luminance and chrominance, and the TV weight of the
                chrominance is multiplied by this factor.
        """
        self.grid, self.alpha = grid, alpha
        self._both = both if start[0].size >= MIN_SHARED_PIXELS else in_turn
        self.penalties = self._allowing_for_margins(penalties)
        self._black = np.full((len(start), 1, 1), grid.margins.black if grid.margins else 0, np.float32)
        if grid.margins and grid.margins.kind == "zero":
            start = start.copy()
            grid.margins.project(start, self._black.ravel())
        self.opponent = chroma is not None and len(start) == 3
        self.scales = [1.0, chroma, chroma] if self.opponent and chroma else [1.0] * len(start)
        self.cap, self.axes = np.inf, len(grid.size)
        self.data = [DataTerm(frame, start, alpha) for frame in (grid, *grid.others)]
        self.x, self.ax = start.copy(), self.data[0].ax
        self.from_rgb(self.x)
        self.from_rgb(self._black)
        self._v = (1 - alpha) * self.x
        self._z = gradient(self.x, self.axes, grid.aspect)
        self._z *= 1 - alpha
        self._spare = np.empty_like(self.x)  # holds v during a step, and the previous x after it
        self._prior_sum = np.empty_like(self.x)  # the priors' part of the x update: ρ Dᵀ(z − e) + ν (v − f)
        self._scratch_rows = np.empty((3, start.shape[-1] + 1), np.float32)
        self._spectra = np.empty((2, *grid.blur.spectrum.shape), np.complex64)
        self._precompute_inverse()

    def step(self, w: Floats, prox: Prox | None = None) -> None:
        """Run one iteration, which updates `x` and `ax`. With the scaled multipliers d, e and f, it is

            u ← argmin m (u − y)² + μ (u − Ax − d)²
            z ← shrink(Dx + e, w / ρ)
            v ← prox(x + f)
            x ← (μ AᵀA + ρ DᵀD + ν)⁻¹ (μ Aᵀ(u − d) + ρ Dᵀ(z − e) + ν (v − f))

        The module `steps` shows how the multipliers are updated.

        Args:
            w: The TV weight of each pixel, float32 in the shape of the grid. An infinite weight forces a zero
                gradient. The weights along the grid's seam are set to 0 in place.
            prox: The proximal map of g. It changes in place a stack that has the shape and the channels of `x`.
        """
        self._both(self._update_u, partial(self._update_z, w))
        if prox or self.grid.margins:
            self._update_v(prox)  # on its own, so that a denoiser can use both threads
        self._update_x()

    def _allowing_for_margins(self, penalties: Penalties) -> Penalties:
        """A known boundary is met through the split v = x, which therefore needs a penalty."""
        return (
            replace(penalties, nu=max(penalties.nu, MARGIN_PENALTY * penalties.rho)) if self.grid.margins else penalties
        )

    def _update_u(self) -> None:
        """Update each frame's u, and leave u − d in its `ax`, converted to the channels of `x`."""
        for term in self.data:
            grid = term.grid
            steps.data_step(term.ax, grid.y, term.m, grid.side, term.state, self.penalties.mu, self.alpha, self.cap)
            self.from_rgb(term.ax)

    def _update_z(self, w: Floats) -> None:
        """Update z, and leave its part of the x update in `_prior_sum`."""
        rho, alpha, self._w = self.penalties.rho, self.alpha, w
        self.grid.unlink(w)
        for x, z, scale, prior_sum in zip(self.x, self._z, self.scales, self._prior_sum, strict=True):
            if self.axes == 2:
                steps.gradient_step(x, w, scale, z, scale * rho, alpha, self._scratch_rows, prior_sum)
            else:
                steps.volume_gradient_step(x, w, self.grid.aspect, z, rho, alpha, self._scratch_rows, prior_sum)

    def _update_v(self, prox: Prox | None) -> None:
        """Update v, and add its part of the x update to `_prior_sum`."""
        steps.relax(self.x, self._v, self.alpha, self._spare)
        if prox:
            prox(self._spare)
        if self.grid.margins:
            self.grid.margins.project(self._spare, self._black.ravel())
        steps.image_step(self._spare, self._v, self.penalties.nu, self.alpha, self._prior_sum)

    def _update_x(self) -> None:
        """Solve for x in the Fourier domain, channel by channel, and compute the new Ax from the same spectrum."""
        (data, prior), axes, others = self._spectra, self.axes, self.data[1:]
        self.x, self._spare = self._spare, self.x
        for c, scale in enumerate(self.scales):
            self._both(partial(fft, self.ax[c], data, axes), partial(fft, self._prior_sum[c], prior, axes))
            for term, adjoint in zip(others, self._other_adjoints, strict=True):
                prior += adjoint * fft(term.ax[c])
            mu = self.penalties.mu * self.grid.share
            steps.spectrum_step(data, prior, self.grid.blur.spectrum, self._inverse[scale], mu)
            for term in others:
                ifft(prior * term.grid.blur.spectrum, term.ax[c])
            self._both(partial(ifft, data, self.ax[c], axes), partial(ifft, prior, self.x[c], axes))
        for term in self.data:
            self.to_rgb(term.ax)

    def residuals(self, window: Window) -> tuple[float, float]:
        """Measure how far the split z = Dx is from convergence. This is valid only directly after a `step`.

        Args:
            window: The part of the grid to sum over.

        Returns:
            The primal residual ‖Dx − z‖, and the dual residual ρ‖D(x − x′)‖, where x′ is the previous estimate.
        """
        primal, dual, sums = 0.0, 0.0, np.empty(2)
        bounds = np.array([(0, 1), *(span.indices(n)[:2] for span, n in zip(window, self._w.shape, strict=True))][-3:])
        for x, previous, state, scale in zip(self.x, self._spare, self._z, self.scales, strict=True):
            new, old, w = (each.reshape(-1, *x.shape[-2:]) for each in (x, previous, self._w))
            steps.residual_sums(new, old, w, state, bounds, self.grid.aspect, self.penalties.rho, self.alpha, sums)
            primal, dual = primal + float(sums[0]), dual + scale**2 * float(sums[1])
        return primal**0.5, self.penalties.rho * dual**0.5

    def retune(self, new: Penalties, keep: float = 1.0) -> None:
        """Change the penalties between steps, and rescale the multipliers to match.

        Args:
            new: The penalties for the following steps.
            keep: A factor on the unscaled multipliers of z and v: 1 preserves them, and 0 resets them.
        """
        old, new = self.penalties, self._allowing_for_margins(new)
        self.penalties = new
        if new == old and keep == 1:
            return

        def rescale(state: Floats, value: Floats, ratio: float) -> None:
            """Multiply the multiplier within `state` by `ratio`, taking `value` for the split variable."""
            if ratio != 1:
                state *= ratio
                state += (1 - ratio) * (1 - self.alpha) * value

        for c, x in enumerate(self.x):
            for term in self.data:
                rescale(term.state[c], term.ax[c], old.mu / new.mu)
            rescale(self._z[c], gradient(x, self.axes, self.grid.aspect), keep * old.rho / new.rho)
            rescale(self._v[c], x, keep * old.nu / new.nu if new.nu else 1)
        self._precompute_inverse()

    def replace_kernels(self, blurs: Sequence[Convolution]) -> None:
        """Continue from the current estimate with other kernels.

        Args:
            blurs: The new blur of each frame. Its spectrum overwrites the one in that frame's grid.
        """
        for term, blur in zip(self.data, blurs, strict=True):
            term.grid.blur.spectrum[:] = blur.spectrum
        self.blur_again()
        self._precompute_inverse()

    def blur_again(self) -> None:
        """Recompute each frame's `ax`, after the caller has changed `x`."""
        for term in self.data:
            term.ax[:] = term.grid.blur.apply(self.x)
            self.to_rgb(term.ax)

    def drop_splits(self) -> None:
        """Free the arrays of the splits. After this, `step`, `retune` and `residuals` cannot be called."""
        del self._v, self._z, self._spare, self._prior_sum, self._spectra, self._inverse

    def terms(self, window: Window) -> tuple[float, float]:
        """Evaluate the two terms of the logged objective ψ = ‖y − Ax‖² + λ TV(x).

        Args:
            window: The part of the grid to sum over.

        Returns:
            ‖y − Ax‖², as a weighted mean over the frames of a burst; and TV(x), summed over the channels of `x`.
        """
        misfit = sum(term.grid.share * np.sum(term.grid.residual(term.ax)[:, *window] ** 2) for term in self.data)
        return float(misfit), sum(float(gradient_norm(plane[None], self.grid.aspect)[window].sum()) for plane in self.x)

    def image(self) -> Floats:
        """Return a copy of the estimate, (channels, *space), without padding and with the channels of the data."""
        out: Floats = self.grid.crop(self.x).copy()
        self.to_rgb(out)
        return out

    def from_rgb(self, stack: Floats) -> None:
        """Convert a stack in place from RGB to luminance and chrominance, if `x` uses those; else do nothing."""
        if self.opponent:
            steps.to_opponent(stack)

    def to_rgb(self, stack: Floats) -> None:
        """Convert a stack in place from luminance and chrominance to RGB, if `x` uses those; else do nothing."""
        if self.opponent:
            steps.to_rgb(stack)

    def _precompute_inverse(self) -> None:
        """Compute the spectrum of (μ AᵀA + ρ DᵀD + ν + γ (DᵀD)²)⁻¹, and μ Aᵀ for the other frames of a burst."""
        penalties, grids = self.penalties, [term.grid for term in self.data]
        self._other_adjoints = [np.float32(penalties.mu * grid.share) * grid.blur.spectrum.conj() for grid in grids[1:]]
        gradient_power = laplacian(self.x.shape[1:], self.grid.aspect)
        common = sum((penalties.mu * grid.share * grid.blur.gain for grid in grids), np.float32(penalties.nu))
        tv_part = penalties.rho * gradient_power
        if penalties.curvature:
            common += penalties.curvature * gradient_power**2
        self._inverse = {scale: np.reciprocal(common + scale * tv_part, dtype=np.float32) for scale in set(self.scales)}
