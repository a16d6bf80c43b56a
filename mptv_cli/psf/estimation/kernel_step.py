"""The kernel step of every alternation: non-negative least squares, through the correlations that decide it."""

from __future__ import annotations

import numpy as np
import scipy  # which loads its parts on first use: an exact kernel needs none of them
from numpy.typing import NDArray

from ...image.window import whole
from ...solver.core.compiled import Floats
from ...solver.core.fourier import fast_size, ifft
from ...solver.core.operators import apply
from ..clean import Kernel, moments, trim

SHARP_RADIUS = 1.15  # pixels of RMS radius; the edges of a sharp photo are this soft anyway
MOST_THINNING = 1.2  # pixels² of variance; a kernel that is wider still is no path


def fitted(
    start: Kernel,
    power: Floats,
    slope: NDArray,
    shape: tuple[int, ...],
    steps: int,
    ridge: float = 0.0,
    sparsity: Kernel | float = 0.0,
) -> Kernel:
    """argmin ½ dᵀHd − gᵀd + ridge/2 ‖k‖² + sparsityᵀk over k = start + d ≥ 0, by accelerated projected gradient.

    `power` and `slope` are the spectra of H and g on a grid of `shape`. The penalties are in units of H's diagonal.
    """
    radii = [n // 2 for n in start.shape]
    auto = lags(power, shape, [2 * r for r in radii])
    if (diagonal := auto.max()) <= 0:
        return start
    sides = [fast_size(n) for n in auto.shape]
    padded = np.pad(auto / diagonal, [(0, side - n) for side, n in zip(sides, auto.shape, strict=True)])
    normal = np.fft.rfft2(np.roll(padded, [-2 * r for r in radii], (0, 1))).real

    canvas, inside = np.zeros(sides, np.float32), whole(start.shape)

    def times(response: Floats, kernel: Floats) -> Floats:
        canvas[inside] = kernel
        return apply(canvas, response)[inside]

    kernel = ahead = start.astype(np.float32)
    target = (lags(slope, shape, radii) / diagonal + times(normal, kernel) - sparsity).astype(np.float32)
    normal += np.float32(ridge)
    rate = 1 / normal.max()
    for count in range(steps):
        kernel, last = np.maximum(ahead - rate * (times(normal, ahead) - target), 0), kernel
        ahead = kernel + np.float32(count / (count + 3)) * (kernel - last)
    return kernel.astype(float) if kernel.any() else start


def tidied(kernel: Kernel, faint: float, speck: float) -> Kernel:
    """Without entries below `faint` of the peak and detached pieces below `speck` of the light, and summing to 1."""
    bright = kernel > faint * kernel.max()
    pieces = scipy.ndimage.label(bright, np.ones((3, 3)))[0] if speck else bright.astype(int)
    light = np.bincount(pieces.ravel(), kernel.ravel())
    light[0] = 0
    kernel = kernel * bright * (light >= min(speck * light.sum(), light.max()))[pieces]
    return np.asarray(kernel / kernel.sum())


def recentred(kernel: Kernel, shape: tuple[int, ...]) -> Kernel:
    """The kernel on an odd canvas of `shape`, moved by whole pixels onto its centroid."""
    corner = np.rint(scipy.ndimage.center_of_mass(kernel)) - np.array(shape) // 2
    moved = scipy.ndimage.affine_transform(kernel, [1, 1], corner, shape, order=0, mode="grid-constant")
    return np.asarray(moved / moved.sum()) if moved.any() else np.ones(shape) / np.prod(shape)


def zoomed(kernel: Kernel, factor: float) -> Kernel:
    """The kernel of the same blur in a picture `factor` times as large."""
    shape = [int(np.ceil(n * factor)) | 1 for n in kernel.shape]
    offset = [n // 2 - size // 2 / factor for n, size in zip(kernel.shape, shape, strict=True)]
    source = scipy.ndimage.gaussian_filter(kernel, 0.4 * max(factor**-2 - 1, 0) ** 0.5, mode="constant")
    grown = scipy.ndimage.affine_transform(source, [1 / factor] * 2, offset, shape, order=1, mode="grid-constant")
    return np.asarray(grown / grown.sum()) if grown.any() else np.ones((1, 1))


def lags(spectrum: NDArray, shape: tuple[int, ...], radii: list[int]) -> Floats:
    """The middle of the correlation that has this spectrum."""
    full = ifft(spectrum.astype(np.complex64), np.empty(shape, np.float32))
    return full[np.ix_(*(np.arange(-r, r + 1) % n for r, n in zip(radii, shape, strict=True)))]


def aligned(kernel: Kernel, other: Kernel) -> Kernel:
    """The kernel, moved so that its centroid is that of `other`."""
    shift = moments(other)[0] - moments(kernel)[0]
    padded = np.pad(kernel, int(np.abs(shift).max()) + 1)
    return trim(scipy.ndimage.shift(padded, shift, order=1, mode="grid-constant"))


def likeness(first: Kernel, second: Kernel) -> float:
    """The correlation of two kernels at their best shift, after smoothing by a pixel."""
    a, b = (scipy.ndimage.gaussian_filter(np.pad(kernel, 3), 1.0) for kernel in (first, second))
    shape = np.add(a.shape, b.shape)
    products = scipy.fft.irfft2(scipy.fft.rfft2(a, shape) * scipy.fft.rfft2(b, shape).conj(), shape)
    return float(products.max() / np.linalg.norm(a) / np.linalg.norm(b))


def is_slight(kernel: Kernel, times: float = 1) -> bool:
    """Is it no more than so many `times` the softness of a sharp photo?"""
    return moments(trim(kernel, 0.02))[1] < times * SHARP_RADIUS


def roughness(kernel: Kernel) -> float:
    """The mean of |D|² over a kernel's power spectrum: 1 / 2σ² for a path whose section is a Gaussian of σ."""
    return float(-np.sum(kernel * scipy.ndimage.laplace(kernel, mode="constant")) / np.sum(kernel**2))


def thinned(kernel: Kernel, wanted: float) -> Kernel:
    """A fitted kernel, brought up to a `roughness`. No fit can tell the scene's own softness from blur."""
    variance = np.clip(0.5 / roughness(kernel) - 0.5 / wanted, 0, MOST_THINNING)
    kernel = np.maximum(kernel - variance / 2 * scipy.ndimage.laplace(kernel, mode="constant"), 0)
    return trim(kernel / kernel.sum())
