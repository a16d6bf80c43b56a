"""The linear operators, all periodic: blur A, gradient D, and Gaussian smoothing.

Space has two axes, or three with Z first. There `aspect`, a voxel's width over its depth, scales the Z differences.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiled import Floats, loop

Spectrum = NDArray[np.complex64]


def fast_size(least: int) -> int:
    """The smallest multiple of 8, from `least` up, whose prime factors are 2, 3, 5 and one 7 or 11."""
    size = -(-least // 8) * 8
    while True:
        rest = size
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest in (1, 7, 11):
            return size
        size += 8


def fft(image: Floats, out: Spectrum | None = None, axes: int = 2) -> Spectrum:
    """The unitary real FFT over the last `axes` axes."""
    result: Any = np.fft.rfft(image, norm="ortho", out=out)  # type: ignore[arg-type]
    for axis in range(-2, -axes - 1, -1):
        np.fft.fft(result, axis=axis, norm="ortho", out=result)
    return result


def ifft(spectrum: Spectrum, out: Floats, axes: int = 2) -> Floats:
    """The inverse of `fft`, written to `out`. It overwrites `spectrum`."""
    for axis in range(-axes, -1):
        np.fft.ifft(spectrum, axis=axis, norm="ortho", out=spectrum)  # type: ignore[arg-type]
    np.fft.irfft(spectrum, out.shape[-1], norm="ortho", out=out)  # type: ignore[arg-type]
    return out


def transfer(kernel: NDArray[np.floating], shape: tuple[int, ...]) -> Spectrum:
    """K, the spectrum of a kernel centred at `size // 2`, on a grid of `shape`."""
    grid = np.zeros(shape, np.float32)
    places = ((np.arange(n) - n // 2) % size for n, size in zip(kernel.shape, shape, strict=True))
    np.add.at(grid, np.ix_(*places), kernel * np.sqrt(grid.size))
    return fft(grid, axes=grid.ndim)


def laplacian(shape: tuple[int, ...], aspect: float = 1.0) -> Floats:
    """|D|², the spectrum of DᵀD."""
    rows = 4 * np.sin(np.pi * np.fft.fftfreq(shape[-2])) ** 2
    columns = 4 * np.sin(np.pi * np.fft.rfftfreq(shape[-1])) ** 2
    plane = np.add.outer(rows.astype(np.float32), columns.astype(np.float32))
    if len(shape) == 2:
        return plane
    return np.add.outer((2 * aspect * np.sin(np.pi * np.fft.fftfreq(shape[0]))).astype(np.float32) ** 2, plane)


def apply(image: Floats, response: NDArray[np.inexact]) -> Floats:
    """Filter `image` by a frequency response: K gives Ax, and its conjugate gives Aᵀx."""
    spectrum = fft(image, axes=response.ndim)
    spectrum *= response
    return ifft(spectrum, np.empty(image.shape, np.float32), response.ndim)


def gradient(image: Floats, axes: int = 2, aspect: float = 1.0) -> Floats:
    """Dx: forward differences along the last `axes` axes, stacked on a new axis before them."""
    parts = [np.roll(image, -1, axis) - image for axis in range(-axes, 0)]
    if axes == 3:
        parts[0] *= np.float32(aspect)
    return np.stack(parts, axis=-axes - 1)


def gradient_norm(stack: Floats, aspect: float = 1.0) -> Floats:
    """‖(Dx)ᵢ‖ for each pixel or voxel, as a root mean square over the channels."""
    if stack.ndim == 3:
        return _plane_gradient_norm(stack)
    return np.sqrt(np.square(gradient(stack, 3, aspect)).sum(axis=1).mean(axis=0))


@loop
def _plane_gradient_norm(stack: Floats) -> Floats:
    channels, height, width = stack.shape
    out = np.zeros((height, width), np.float32)
    for i in range(height):
        row = out[i]
        for c in range(channels):
            here, below = stack[c, i], stack[c, (i + 1) % height]
            for j in range(width - 1):
                row[j] += (below[j] - here[j]) ** 2 + (here[j + 1] - here[j]) ** 2
            row[-1] += (below[-1] - here[-1]) ** 2 + (here[0] - here[-1]) ** 2
        for j in range(width):
            row[j] = np.sqrt(row[j] / np.float32(channels))
    return out


def smooth(plane: Floats, sigma: float) -> Floats:
    """A Gaussian filter over the last two axes, cut off at 2.5 σ."""
    if plane.ndim > 2:
        return np.stack([smooth(part, sigma) for part in plane])
    radius = max(1, round(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return _separable(np.ascontiguousarray(plane, np.float32), (taps / taps.sum()).astype(np.float32))


@loop
def smooth_depth(volume: Floats, share: float) -> Floats:
    """A volume in which each plane has `share` of either neighbour."""
    out, side, depth = np.empty_like(volume), np.float32(share), len(volume)
    for k in range(depth):
        here, row = volume[k].reshape(-1), out[k].reshape(-1)
        before, after = volume[(k - 1) % depth].reshape(-1), volume[(k + 1) % depth].reshape(-1)
        for i in range(row.size):
            row[i] = here[i] + side * (before[i] + after[i] - here[i] - here[i])
    return out


@loop
def _separable(plane: Floats, taps: Floats) -> Floats:
    height, width = plane.shape
    radius = taps.size // 2
    out = np.zeros((height, width), np.float32)
    line = np.empty(width + 2 * radius, np.float32)
    middle = line[radius : radius + width]
    for i in range(height):
        line[:] = 0
        for k in range(taps.size):
            source, tap = plane[(i + k - radius) % height], taps[k]
            for j in range(width):
                middle[j] += tap * source[j]
        for j in range(radius):
            line[j], line[radius + width + j] = middle[(j - radius) % width], middle[j % width]
        row = out[i]
        for k in range(taps.size):
            source, tap = line[k : k + width], taps[k]
            for j in range(width):
                row[j] += tap * source[j]
    return out


def reach(kernel: NDArray[np.floating]) -> float:
    """The RMS radius of a kernel's bright part, in pixels. The faint wings of an optical PSF do not count."""
    core = np.where(kernel > 0.02 * kernel.max(), kernel, 0)
    return float(np.sqrt(sum(np.cov(axis.ravel(), aweights=core.ravel(), ddof=0) for axis in np.indices(core.shape))))
