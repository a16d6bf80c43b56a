"""The kernel's half of every alternation: a non-negative least-squares fit of the kernel to a fixed scene.

The fit depends on the pictures only through two correlations: the autocorrelation of the scene's edges, which is the
Hessian, and their correlation with the residual. Only short lags matter, so the iterations run on small arrays.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy  # its submodules load on first use, so a run with an exact kernel loads none of them
from numpy.typing import NDArray

from ...solver.core.compiled import Floats
from ...solver.core.fourier import fast_size, ifft
from ...solver.core.operators import transfer
from ..kernels import Kernel

ITERATIONS = 30  # of accelerated projected gradient descent in one fit
WHITENING_POWER = 0.7  # exponent of the spectrum's trend that `whitening` divides out; 1 would flatten it fully
TREND_SIGMA = 1.5  # pixels; the Gaussian window on the edges' autocorrelation, whose spectrum is then the trend
TREND_FLOOR = 0.03  # share of the mean power that is added to the trend, so that empty frequencies are not amplified


def fitted(
    start: Kernel,
    power: Floats,
    descent: NDArray,
    shape: tuple[int, ...],
    ridge: float = 0.0,
    sparsity: Kernel | float = 0.0,
    iterations: int = ITERATIONS,
) -> Kernel:
    """Fit a non-negative kernel by accelerated projected gradient descent.

    It minimises ½ dᵀHd − gᵀd + ridge/2 ‖k‖² + sparsityᵀk over k = start + d ≥ 0.

    Args:
        start: The current kernel, (h, w), with odd sides.
        power: The spectrum of the Hessian H, which is the power spectrum of the scene's edges.
        descent: The spectrum of g, the negative gradient of the squared residual at `start`.
        shape: The (rows, columns) of the grid on which both spectra were taken, by a real FFT.
        ridge: The weight of the L2 penalty, relative to H's diagonal.
        sparsity: The weight of the L1 penalty, relative to H's diagonal: one number, or (h, w).
        iterations: The number of gradient steps.

    Returns:
        The kernel, (h, w), not scaled to a sum of 1. It is `start` if the scene has no edges or the fit is all zero.
    """
    radii = [n // 2 for n in start.shape]
    autocorrelation = central_lags(power, shape, [2 * r for r in radii])
    if (diagonal := autocorrelation.max()) <= 0:
        return start
    sides = [fast_size(n) for n in autocorrelation.shape]
    padding = [(0, side - n) for side, n in zip(sides, autocorrelation.shape, strict=True)]
    padded = np.pad(autocorrelation / diagonal, padding)
    hessian = np.fft.rfft2(np.roll(padded, [-2 * r for r in radii], (0, 1))).real.astype(np.float32)

    # The kernel is small and fills only a quarter of the padded grid, so DFT matrices are faster here than an FFT.
    dft_down = _dft_matrix(sides[0], len(start))
    dft_across = _dft_matrix(sides[1], start.shape[1])[: sides[1] // 2 + 1]
    # In the inverse of a real DFT, each frequency but zero and Nyquist also stands for its negative.
    multiplicity = np.where(2 * np.arange(len(dft_across)) % sides[1], 2, 1).astype(np.float32)
    inverse_scale = multiplicity[:, None] / (sides[0] * sides[1])
    forward_across, inverse_down = np.ascontiguousarray(dft_across.T).view(np.float32), dft_down.conj().T.copy()
    inverse_across = np.ascontiguousarray((dft_across * inverse_scale).T).view(np.float32).T

    def filtered(response: Floats, kernel: Floats) -> Floats:
        spectrum = dft_down @ (kernel @ forward_across).view(np.complex64)
        return (inverse_down @ (response * spectrum)).view(np.float32) @ inverse_across

    kernel = extrapolated = start.astype(np.float32)
    target = (central_lags(descent, shape, radii) / diagonal + filtered(hessian, kernel) - sparsity).astype(np.float32)
    hessian += np.float32(ridge)
    step_size = 1 / hessian.max()
    for count in range(iterations):
        kernel, previous = np.maximum(extrapolated - step_size * (filtered(hessian, extrapolated) - target), 0), kernel
        extrapolated = kernel + np.float32(count / (count + 3)) * (kernel - previous)
    return kernel.astype(float) if kernel.any() else start


def whitening(power: Floats, shape: tuple[int, ...]) -> Floats:
    """Compute a weight for each frequency that flattens the smooth trend of the edges' power spectrum.

    Without it, parallel lines in the scene, as on a page or a house, smear the fitted kernel along their direction.

    Args:
        power: The power spectrum of the scene's edges.
        shape: The (rows, columns) of the grid on which it was taken, by a real FFT.

    Returns:
        Weights in the shape of `power`, by which to multiply both spectra that `fitted` takes.
    """
    radius = round(3 * TREND_SIGMA)
    autocorrelation = central_lags(power, shape, [radius] * 2)
    window = np.exp(-0.5 * (np.arange(-radius, radius + 1) / TREND_SIGMA) ** 2)
    trend = transfer(autocorrelation * np.outer(window, window) / (autocorrelation.max() + 1e-20), shape).real
    return (np.maximum(trend, 0) + np.float32(TREND_FLOOR)) ** np.float32(-WHITENING_POWER)


@lru_cache(64)
def _dft_matrix(side: int, columns: int) -> NDArray[np.complex64]:
    """Return the first `columns` columns of the DFT matrix of size `side`."""
    return np.exp(-2j * np.pi / side * np.outer(np.arange(side), np.arange(columns))).astype(np.complex64)


def pruned(kernel: Kernel, faint: float, speck: float) -> Kernel:
    """Remove the faint entries and the small detached pieces that noise leaves in a fitted kernel.

    Args:
        kernel: (h, w), non-negative.
        faint: The share of the peak up to which an entry is set to zero.
        speck: The share of the sum below which a connected piece is removed. The heaviest piece always stays.

    Returns:
        The kernel, (h, w), scaled to a sum of 1.
    """
    bright = kernel > faint * kernel.max()
    labels = scipy.ndimage.label(bright, np.ones((3, 3)))[0] if speck else bright.astype(int)
    piece_sums = np.bincount(labels.ravel(), kernel.ravel())
    piece_sums[0] = 0  # label 0 is the background
    is_kept = piece_sums >= min(speck * piece_sums.sum(), piece_sums.max())
    kernel = kernel * bright * is_kept[labels]
    return np.asarray(kernel / kernel.sum())


def central_lags(spectrum: NDArray, shape: tuple[int, ...], radii: list[int]) -> Floats:
    """Compute a correlation at short lags from its spectrum.

    Args:
        spectrum: The correlation's real FFT.
        shape: The (rows, columns) of the grid on which it was taken.
        radii: The largest lag along the rows and along the columns, in pixels.

    Returns:
        (2 · radii[0] + 1, 2 · radii[1] + 1), with zero lag at the centre.
    """
    full = ifft(spectrum.astype(np.complex64), np.empty(shape, np.float32))
    return full[np.ix_(*(np.arange(-r, r + 1) % n for r, n in zip(radii, shape, strict=True)))]
