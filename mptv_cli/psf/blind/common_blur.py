"""The kernels of a burst without a blur that they share.

Any such blur can be moved between the scene and the kernels, and a search tends to take too much for the kernels. The
frames alone fix the rest: at each frequency, the kernels' values are in the same ratios as the frames'. Of all
non-negative kernels that agree with that, these are the tightest.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize

from ...solver.core.compiled import Floats
from ..evidence.kernel_step import tidied
from ..kernels import Kernel

LAG_WINDOW = 0.8  # in kernel sides: the Gaussian over the frames' correlations, which averages neighbouring frequencies
MOST_COHERENT = 30.0  # signal over noise, from which a frequency counts no further
TIGHTNESS = 0.015  # the price of the logarithm of the kernels' variance, in mean squared sines
STEPS = 150
SOFTNESS = 0.45  # pixels, that even a sharp lens has
FAINT, SPECK = 0.015, 0.01  # see `tidied`


def without(planes: Floats, kernels: Kernel) -> Kernel:
    """From kernels (frames, h, w) that are near, and planes (frames, rows, columns) in the light of their blur."""
    shape = tuple(fft.next_fast_len(3 * n, real=True) for n in kernels.shape[1:])
    ratios, weights = _ratios(planes, shape, LAG_WINDOW * max(kernels.shape[1:]))
    places = np.indices(kernels.shape[1:]) - np.reshape(kernels.shape[1:], (2, 1, 1)) // 2
    distances, unit = (places**2).sum(axis=0), kernels.max()

    def cost(values: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        totals = values.reshape(kernels.shape).sum(axis=(1, 2), keepdims=True) + 1e-12
        own = values.reshape(kernels.shape) / totals
        spectra = fft.rfft2(own.astype(np.float32), shape)
        power, along = (spectra.real**2 + spectra.imag**2).sum(axis=0) + 1e-4, (ratios.conj() * spectra).sum(axis=0)
        aside = 1 - (along.real**2 + along.imag**2) / power
        pull = 2 * weights / power * ((1 - aside) * spectra - along * ratios)
        variance = np.sum(own * distances) / len(own) + 1
        pull[..., 0] *= 2
        slope = fft.irfft2(pull, shape, norm="forward")[:, : own.shape[1], : own.shape[2]] / 2
        slope = slope + TIGHTNESS * distances / (len(own) * variance)
        slope = (slope - np.sum(slope * own, axis=(1, 2), keepdims=True)) / totals
        return float(np.sum(weights * aside, dtype=float) + TIGHTNESS * np.log(variance)), slope.ravel()

    bounds, options = optimize.Bounds(0, np.inf), {"maxiter": STEPS, "ftol": 1e-7, "gtol": 0, "maxcor": 6}
    found = optimize.minimize(cost, kernels.ravel() / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    tight = ndimage.gaussian_filter(found.x.reshape(kernels.shape), (0, SOFTNESS, SOFTNESS), mode="constant")
    return np.stack([tidied(kernel, FAINT, SPECK) for kernel in tight]) if tight.any(axis=(1, 2)).all() else kernels


def _ratios(planes: Floats, shape: tuple[int, ...], width: float) -> tuple[NDArray[np.complex64], Floats]:
    """For each frequency of a small grid, the unit vector of the frames' values, and a weight. The weights sum to 1."""
    known = ndimage.minimum_filter(np.isfinite(planes).all(axis=0), 9, mode="constant")
    bends = ndimage.correlate(np.nan_to_num(planes), np.array([[[0, 1, 0], [1, -4, 1], [0, 1, 0]]], np.float32))
    level = np.sqrt(ndimage.gaussian_filter((known * bends**2).mean(axis=0), width))
    bends *= known * ndimage.gaussian_filter(np.float32(known), 3.0) / (level + np.median(level) + 1e-12)
    size = [fft.next_fast_len(n + side // 2, real=True) for n, side in zip(known.shape, shape, strict=True)]
    spectra, lags = fft.rfft2(bends, size), [np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in shape]
    window = np.exp(-0.5 * np.add.outer(lags[0] ** 2, lags[1] ** 2) / width**2)
    crossed = np.zeros((shape[0], shape[1] // 2 + 1, len(planes), len(planes)), np.complex64)
    for i, j in zip(*np.tril_indices(len(planes)), strict=True):
        correlation = fft.irfft2(spectra[i] * spectra[j].conj(), size)
        crossed[..., i, j] = fft.rfft2(window * correlation[np.ix_(lags[0] % size[0], lags[1] % size[1])])
    powers, vectors = np.linalg.eigh(crossed)
    noise = np.abs(powers[..., :-1]).mean(axis=2) + 1e-20
    weights = np.minimum((powers[..., -1] - powers[..., -2]) / noise, MOST_COHERENT) ** 2
    weights[:, 0] /= 2  # the others stand for their mirror images too
    return np.moveaxis(vectors[..., -1], 2, 0), (weights / (weights.sum() + 1e-20)).astype(np.float32)
