"""The linear operators, all periodic: blur A, gradient D, and Gaussian smoothing."""

from __future__ import annotations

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


def fft(image: Floats, out: Spectrum | None = None) -> Spectrum:
    """The unitary real FFT over the last two axes."""
    out = np.fft.rfft(image, norm="ortho", out=out)  # type: ignore[assignment, arg-type]
    return np.fft.fft(out, axis=-2, norm="ortho", out=out)  # type: ignore[return-value, arg-type]


def ifft(spectrum: Spectrum, out: Floats) -> Floats:
    """The inverse of `fft`, written to `out`. It overwrites `spectrum`."""
    np.fft.ifft(spectrum, axis=-2, norm="ortho", out=spectrum)  # type: ignore[arg-type]
    np.fft.irfft(spectrum, out.shape[-1], norm="ortho", out=out)  # type: ignore[arg-type]
    return out


def transfer(kernel: NDArray[np.floating], shape: tuple[int, ...]) -> Spectrum:
    """K, the spectrum of a kernel centred at `size // 2`, on a grid of `shape`."""
    grid = np.zeros(shape, np.float32)
    rows, columns = ((np.arange(n) - n // 2) % size for n, size in zip(kernel.shape, shape, strict=True))
    np.add.at(grid, np.ix_(rows, columns), kernel * np.sqrt(grid.size))
    return fft(grid)


def laplacian(shape: tuple[int, ...]) -> Floats:
    """|D|², the spectrum of DᵀD."""
    rows = 4 * np.sin(np.pi * np.fft.fftfreq(shape[0])) ** 2
    columns = 4 * np.sin(np.pi * np.fft.rfftfreq(shape[1])) ** 2
    return np.add.outer(rows.astype(np.float32), columns.astype(np.float32))


def apply(image: Floats, response: NDArray[np.inexact]) -> Floats:
    """Filter `image` by a frequency response: K gives Ax, and its conjugate gives Aᵀx."""
    spectrum = fft(image)
    spectrum *= response
    return ifft(spectrum, np.empty(image.shape, np.float32))


def gradient(image: Floats) -> Floats:
    """Dx: forward differences down and across, stacked on a new third axis from the end."""
    return np.stack([np.roll(image, -1, -2) - image, np.roll(image, -1, -1) - image], axis=-3)


@loop
def gradient_norm(stack: Floats) -> Floats:
    """‖(Dx)ᵢ‖ for each pixel, as a root mean square over the channels."""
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
    """A Gaussian filter, cut off at 2.5 σ."""
    radius = max(1, round(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return _separable(np.ascontiguousarray(plane, np.float32), (taps / taps.sum()).astype(np.float32))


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
