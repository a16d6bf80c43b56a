"""A given PSF, flat or with a Z axis, without the pedestal and the noise that it was recorded on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...messages import Message
from ..kernels import NEGLIGIBLE, Kernel
from ..measured.background import denoised, ground
from ..record import Psf
from .pictured import rim

SMALLEST = 7  # pixels a side; a smaller kernel has no rim to tell its background by
NOISE_CUT = 3.0  # deviations; values within this of a noisy background are background
HEAVY, DOUBTFUL = 0.02, 0.2  # share of the light from which a background matters, and from which one is warned of
EVEN = 0.05  # of its level: by how much a pedestal may vary
CUT_OFF = (0.15, 0.85)  # share of a rim that is above zero, where noise was cut off there
LOUDEST = 0.1  # of the peak: the most that noise may be, and negative values that are taken for it


def without_background(psf: Psf, share: float | None) -> Psf:
    """`share` is the background over the peak, if the user gave it. Otherwise the rim of the focal plane shows it."""
    kernel, peak = psf.kernel, psf.kernel.max()
    if share is not None:
        return replace(psf, kernel=np.maximum(kernel - share * peak, 0))
    # Out of focus, the cone of light fills the rim.
    focal = kernel if kernel.ndim == 2 else kernel[kernel.max(axis=(1, 2)).argmax()]
    if min(focal.shape) < SMALLEST:
        return _without_negatives(psf)
    level, noise, is_cut_off = _ground_of(rim(focal))
    light = abs(level) * kernel.size / max(abs(kernel.sum()), NEGLIGIBLE * abs(peak), 1e-300)
    is_raised = light > HEAVY and abs(level) > noise / 2 and level + 2 * NOISE_CUT * noise < 0.9 * peak
    is_pedestal = is_raised and _is_even(focal, level, noise)
    if is_pedestal or _is_noisy(rim(focal), noise, kernel):
        # What was cut off counts as the mean of the negative half of the noise.
        above = np.where(is_cut_off & (kernel <= 0), -noise * (2 / np.pi) ** 0.5, kernel) - level
        pedestal = f"a background of {level / peak:.2%} of the kernel's peak"
        what = pedestal if is_pedestal else "the noise around the kernel"
        note = Message("kernel_background", f"{what} was taken away (--kernel-background 0 keeps it)")
        return psf.noted(note, kernel=denoised(above, noise) if noise else np.maximum(above, 0))
    spread = np.median(np.abs(rim(focal) - np.median(rim(focal))))  # a cropped bell's rim is uneven
    if is_raised and light > DOUBTFUL and spread < DOUBTFUL * level:
        text = f"the kernel does not fall to zero; if that is background, use --kernel-background {level / peak:.2g}"
        psf = psf.warned(Message("kernel_pedestal", text))
    return _without_negatives(psf)


def _ground_of(border: Kernel) -> tuple[float, float, bool]:
    """The level and the noise of a kernel's dark rim, and whether what fell below zero was cut off."""
    lit = border[border > 0]
    if border.min() == 0 and CUT_OFF[0] < lit.size / border.size < CUT_OFF[1]:
        return 0.0, float(np.sqrt(np.mean(lit**2))), True
    return *ground(border), False


def _is_even(plane: Kernel, level: float, noise: float) -> bool:
    """Does the rim's level hold further in, and over much of the plane? The wings of a PSF rise inwards."""
    tolerance, inner = EVEN * abs(level), np.median(rim(plane, min(plane.shape) // SMALLEST))
    is_level = np.abs(plane - level) <= tolerance + NOISE_CUT * noise
    return bool(abs(inner - level) <= tolerance + noise / 2 and is_level.mean() > 0.4)


def _is_noisy(border: Kernel, noise: float, kernel: Kernel) -> bool:
    """Does a rim that lies about zero scatter enough to pass for blur? A model's wings are smooth, and above zero."""
    is_scattered = border.min() <= 0 and np.abs(np.diff(border)).mean() > 0.2 * noise > 0
    return bool(is_scattered and HEAVY * np.abs(kernel).mean() < noise < LOUDEST * kernel.max())


def _without_negatives(psf: Psf) -> Psf:
    kernel, peak = psf.kernel, psf.kernel.max()
    if kernel.min() < -LOUDEST * peak and kernel.ndim == 2:
        text = "the kernel has large negative values; if they are noise, use --kernel-background 0"
        return psf.warned(Message("kernel_negative", text))
    if kernel.min() < -NEGLIGIBLE * peak:
        text = f"{np.count_nonzero(kernel < 0)} small negative values in the kernel were taken for noise and zeroed"
        psf = psf.noted(Message("kernel_background", text))
    return replace(psf, kernel=np.maximum(kernel, 0))
