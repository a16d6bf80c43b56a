"""Least-squares refinement of a kernel that is nearly right.

Two steps alternate. A round of the pursuit (reweighted TV, see `solver.core.reweighting`) estimates the sharp scene
under the current kernel, and the kernel is then fitted to the edges of that estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...solver.core import steps
from ...solver.core.admm import Admm, Penalties
from ...solver.core.blur import Convolution
from ...solver.core.compiled import Floats
from ...solver.core.fourier import Spectrum, fft
from ...solver.core.grid import Sensor
from ...solver.core.operators import gradient, smooth
from ...solver.core.reweighting import Pursuit, Weights
from ...solver.observation import samples
from ...solver.observation.white_noise import estimate_white_noise
from ..kernels import Kernel, trim
from .kernel_step import fitted, pruned

MOMENTUM = 0.6  # share of a kernel's last change that is added again; the scene adapts, so plain steps are too short
ACTIVE_WEIGHT = 0.02  # the TV weight of an active gradient, as a share of the penalty on an inactive one
EDGE_THRESHOLD = 0.025  # share of the contrast; a gradient of this length has half weight in the kernel's fit
BODY_LEVEL = 0.015  # share of a kernel's peak at which the sparsity weight halves, so that its bright body is spared
RIDGE = 0.002  # the weight of ‖k‖² in `kernel_step.fitted`
MAX_SAMPLE_WEIGHT = 0.5  # cap on the weight m in the kernel's fit, whose Hessian is exact only for equal weights
OUTLIER_SIGMA = 4.0  # pixels; the Gaussian over which `_outlier_weights` averages
OUTLIER_SHARE = 0.03  # share of the recorded squared gradient that is added to the threshold of `_outlier_weights`
GROWTH_MARGIN = 0.1  # share of its longer side by which a kernel may grow in each direction


@dataclass(frozen=True)
class Schedule:
    """The parameters of one refinement. Intensities are in units of the picture's contrast."""

    alternations: int = 8  # repeats of estimating the scene and then fitting the kernel
    inner: int = 5  # ADMM iterations in each round of the pursuit
    penalty: tuple[float, float] = (0.0015, 0.0006)  # on an inactive gradient, in the first and the last alternation
    threshold: float = 0.06  # the length at which a gradient is half active
    mu: float = 0.15  # ADMM's penalty μ on the split of Ax
    rho: float = 6.0  # ADMM's penalty ρ on the split of Dx, as a multiple of the current `penalty`
    sparsity: float = 3e-4  # the L1 weight on kernel entries far from the bright body; see `kernel_step.fitted`
    faint: float = 0.002  # share of the kernel's peak below which an entry is set to zero
    speck: float = 0.01  # share of the kernel's sum below which a detached piece is removed
    outlier_ratio: float = 6.0  # multiple of the median squared residual from which a region is down-weighted

    def penalties(self, noise: float) -> list[float]:
        """List the penalty on an inactive gradient for each alternation.

        Args:
            noise: The noise's standard deviation over the contrast. Strong noise raises the penalties, so that it does
                not activate gradients.

        Returns:
            A geometric sequence with one value for each alternation.
        """
        first, last = max(self.penalty[0], 0.3 * noise), max(self.penalty[1], 0.08 * noise)
        return list(np.geomspace(first, last, self.alternations))


class Latent:
    """The latent image: the current estimate of the sharp grey scene, to which a kernel is fitted.

    It keeps the solver's state, so that each alternation continues from the previous one.
    """

    def __init__(
        self,
        stack: Floats,
        kernel: Kernel,
        sensor: Sensor,
        decode_srgb: bool,
        schedule: Schedule,
        contrast: float,
        others: Sequence[tuple[Floats, Kernel, float]] = (),
    ) -> None:
        """Start from the blurred picture itself.

        Args:
            stack: The picture, (channels, rows, columns), with white at 1 and NaN for missing samples.
            kernel: The first kernel, (h, w). Later kernels must have the same shape.
            sensor: The levels at which the recording clipped.
            decode_srgb: Whether to decode sRGB and work in linear light.
            schedule: The parameters of both steps.
            contrast: The range of the picture's intensities, which is the unit of the schedule.
            others: The further frames of a burst, each with its kernel and its share of the data term.
        """
        grids = [samples.grey_data_term(frame, frame_kernel, sensor, decode_srgb) for frame, frame_kernel, _ in others]
        self.grid = samples.grey_data_term(stack, kernel, sensor, decode_srgb).joined(
            grids, [share for *_, share in others]
        )
        self.decode_srgb, self.schedule = decode_srgb, schedule
        self.shape, self.contrast = self.grid.y.shape[1:], np.float32(contrast)
        self.admm = Admm(self.grid, self.grid.y, Penalties(1, 1, 1))
        limits = np.full_like(self.grid.y, sensor.floor), np.full(self.shape, np.inf, np.float32)
        self._pursuit = Pursuit(
            self.admm, 0.3, decode_srgb, prox=(lambda x: steps.clip(x, *limits)) if decode_srgb else None
        )

    def advance(self, penalty: float) -> None:
        """Update the scene by one round of the pursuit, or by three on the first call.

        Args:
            penalty: The penalty on an inactive gradient, in units of the contrast.
        """
        schedule, contrast = self.schedule, float(self.contrast)
        weights = Weights(ACTIVE_WEIGHT * penalty * contrast, penalty * contrast, schedule.threshold * contrast)
        admm_penalties = Penalties(schedule.mu, schedule.rho * penalty, 0.3 * schedule.rho * penalty * self.decode_srgb)
        for _ in range(1 if self._pursuit.rounds else 3):
            self._pursuit.round(weights, schedule.inner, admm_penalties)

    def gradient_lengths(self) -> Floats:
        """Return the length of the scene's gradient at each pixel, in units of the contrast."""
        return self._pursuit.lengths() / self.contrast

    def normal_equations(self, frame: int = 0) -> tuple[Floats, Spectrum]:
        """Set up the problem of minimising Σ m ‖D(y − k * x)‖² over the kernel k, using the edges of the scene x.

        Args:
            frame: The index of the frame whose kernel is fitted.

        Returns:
            The spectra of the Hessian and of the negative gradient, on the grid of `self.shape`.
        """
        grid = self.admm.data[frame].grid
        residual = grid.y[0] - self.admm.data[frame].ax[0]
        # A clipped sample is only a bound, so it counts only where the blurred scene violates that bound.
        counts = (grid.side[0] == 0) | (grid.side[0] * residual > 0)
        m = np.minimum(grid.m[0], np.float32(MAX_SAMPLE_WEIGHT)) * counts
        m = np.minimum(m, np.minimum(np.roll(m, -1, 0), np.roll(m, -1, 1)))  # a gradient involves three samples
        residual_gradient = gradient(residual)
        residual_energy, recorded_energy = m * np.sum(residual_gradient**2, 0), m * np.sum(gradient(grid.y[0]) ** 2, 0)
        m = m * _outlier_weights(residual_energy, recorded_energy, self.schedule.outlier_ratio)
        edge_weights = 1 - 1 / (1 + (self.gradient_lengths() / np.float32(EDGE_THRESHOLD)) ** 2)
        edges = gradient(self.admm.x[0]) * edge_weights
        weighted = fft(edges * np.sqrt(np.maximum(grid.blur.adjoint(m), 0)))
        descent = (fft(edges).conj() * fft(m * residual_gradient)).sum(axis=0)
        return (weighted.real**2 + weighted.imag**2).sum(axis=0), descent

    def fit_kernel(self, kernel: Kernel, frame: int = 0) -> Kernel:
        """Return a frame's current `kernel` after fitting it to the scene's edges and removing its faint parts."""
        schedule = self.schedule
        sparsity = schedule.sparsity / (1 + (smooth(kernel, 1.0) / (BODY_LEVEL * kernel.max())) ** 2)
        new = fitted(kernel, *self.normal_equations(frame), self.shape, RIDGE, sparsity)
        return pruned(new, schedule.faint, schedule.speck)

    def use(self, *kernels: Kernel) -> None:
        """Replace the kernel of each frame by another of the same shape, keeping the scene."""
        self.admm.replace_kernels([Convolution.of(kernel, self.shape) for kernel in kernels])


def _outlier_weights(residual_energy: Floats, recorded_energy: Floats, ratio: float) -> Floats:
    """Return weights that fall from 1 to 0 in regions that no blur explains, such as a sharp caption.

    Both planes are squared gradients. The weight is ½ where the local residual equals `ratio` times its median plus a
    share of the recorded energy. That share protects highlights, whose residual is large but small beside their signal.
    """
    local_residual, counted = smooth(residual_energy, OUTLIER_SIGMA), residual_energy[::3, ::3] > 0
    if not counted.any():
        return np.ones_like(residual_energy)
    base_threshold = np.float32(ratio * (np.median(local_residual[::3, ::3][counted]) + 1e-12))
    threshold = base_threshold + np.float32(OUTLIER_SHARE) * smooth(recorded_energy, OUTLIER_SIGMA)
    return 1 / (1 + (local_residual / threshold) ** 2)


def relative_noise(stack: Floats) -> float:
    """Estimate the white noise of a picture relative to its contrast.

    Args:
        stack: (channels, rows, columns).

    Returns:
        The standard deviation of the noise in the mean of the channels, divided by the contrast.
    """
    contrast = samples.contrast(stack)
    return estimate_white_noise(stack.mean(axis=0), contrast) / contrast


def refine(stack: Floats, kernel: Kernel, sensor: Sensor, decode_srgb: bool, schedule: Schedule) -> Kernel:
    """Find the kernel near a given one that best explains a picture.

    Args:
        stack: The picture, (channels, rows, columns), with white at 1 and NaN for missing samples.
        kernel: The kernel to start from, (h, w), with odd sides and a sum of 1.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether to decode sRGB and fit in linear light.
        schedule: The parameters of the refinement.

    Returns:
        The refined kernel, summing to 1. Its shape may differ from that of `kernel`.
    """
    kernels = with_margin(kernel[None])
    latent = Latent(stack, kernels[0], sensor, decode_srgb, schedule, samples.contrast(stack))
    return trim(alternate(latent, kernels, schedule.penalties(relative_noise(stack)), [0])[0])


def with_margin(kernels: Kernel) -> Kernel:
    """Pad kernels of (frames, h, w) with a margin of zeros into which they can grow."""
    margin = max(3, round(GROWTH_MARGIN * max(kernels.shape[1:])))
    return np.pad(kernels, [(0, 0), (margin, margin), (margin, margin)])


def alternate(latent: Latent, kernels: Kernel, penalties: list[float], free_frames: Sequence[int]) -> Kernel:
    """Update the scene and the kernels in turn.

    Args:
        latent: The scene, which was set up with `kernels`. It is changed in place.
        kernels: The kernel of each frame, (frames, h, w).
        penalties: The penalty on an inactive gradient in each alternation, from `Schedule.penalties`.
        free_frames: The indices of the frames whose kernels may change.

    Returns:
        The new kernels, (frames, h, w), each summing to 1.
    """
    previous = kernels
    for number, penalty in enumerate(penalties):
        latent.advance(penalty)
        new = np.stack([latent.fit_kernel(k, frame) if frame in free_frames else k for frame, k in enumerate(kernels)])
        has_momentum = number < len(penalties) - 2  # the last two alternations let the kernels settle
        extrapolated = np.maximum(new + MOMENTUM * has_momentum * (new - previous), 0)
        kernels, previous = extrapolated / extrapolated.sum(axis=(1, 2), keepdims=True), new
        latent.use(*kernels)
    return kernels
