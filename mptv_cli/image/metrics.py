"""How close a result is to the truth. Stacks are (channels, rows, columns) with intensities in [0, 1]."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

SSIM_SIGMA, SSIM_RADIUS = 1.5, 5  # the Gaussian window of Wang et al. 2004
FLAT_WINDOW, FLAT_RANGE = 9, 0.03  # a pixel is flat if the truth varies by less than this within the window
MOST_DB = 200.0  # stands for a perfect match, as JSON has no infinity

Stack = NDArray[np.floating]


def decibels(mean_square: float) -> float:
    """The PSNR of a mean squared error."""
    return -10 * math.log10(max(mean_square, 10 ** (-MOST_DB / 10)))


def sums(result: Stack, truth: Stack, core: Any = np.s_[:, :]) -> NDArray[np.float64]:
    """Squared error, samples, summed SSIM and its samples within `core`: these add up over tiles."""
    error = (result[:, *core].astype(float) - truth[:, *core]) ** 2
    likeness = np.stack([_ssim_map(a, b)[core] for a, b in zip(result, truth, strict=True)])
    return np.array([np.nansum(error), np.isfinite(error).sum(), np.nansum(likeness), np.isfinite(likeness).sum()])


def scores(total: NDArray[np.float64]) -> tuple[float, float | None]:
    """PSNR and SSIM from `sums`. An image narrower than the window has no SSIM."""
    return decibels(total[0] / max(total[1], 1)), float(total[2] / total[3]) if total[3] else None


def flat_error(result: Stack, truth: Stack) -> float:
    """The RMS error where the truth is flat. Ringing shows here, while PSNR is ruled by the edges."""
    from scipy import ndimage

    size = (1, FLAT_WINDOW, FLAT_WINDOW)
    flat = ndimage.maximum_filter(truth, size) - ndimage.minimum_filter(truth, size) < FLAT_RANGE
    return float(np.sqrt(np.mean((result - truth)[flat] ** 2))) if flat.any() else math.nan


def _ssim_map(first: Stack, second: Stack) -> NDArray[np.float64]:
    """Local SSIM, NaN where the window passes the border."""
    from scipy import ndimage

    def mean(plane: NDArray[np.float64]) -> NDArray[np.float64]:
        return ndimage.gaussian_filter(plane, SSIM_SIGMA, radius=SSIM_RADIUS, mode="constant", cval=np.nan)

    a, b = first.astype(float), second.astype(float)
    ma, mb = mean(a), mean(b)
    product, power = ma * mb, ma * ma + mb * mb
    c1, c2 = 0.01**2, 0.03**2
    return (2 * product + c1) * (2 * (mean(a * b) - product) + c2) / ((power + c1) * (mean(a * a + b * b) - power + c2))
