"""The linear operators, all periodic: blur A, gradient D, and Gaussian smoothing.

Space has two axes, or three with Z first. There `aspect`, a voxel's width over its depth, scales the Z differences.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .compiled import Floats, loop
from .fourier import Spectrum, fft, ifft
from .pointers import at


def transfer(kernel: NDArray[np.floating], shape: tuple[int, ...]) -> Spectrum:
    """K, the spectrum of a kernel centred at `size // 2`, on a grid of `shape`."""
    grid = np.zeros(shape, np.float32)
    places = ((np.arange(n) - n // 2) % size for n, size in zip(kernel.shape, shape, strict=True))
    np.add.at(grid, np.ix_(*places), kernel * np.sqrt(grid.size))
    return fft(grid, axes=grid.ndim)


def laplacian(shape: tuple[int, ...], aspect: float = 1.0) -> Floats:
    """The spectrum of DᵀD on a grid of `shape`: 4 Σ sin²(πf) over the axes, with f in cycles per pixel."""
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
    out = np.empty((*image.shape[:-axes], axes, *image.shape[-axes:]), image.dtype)
    for axis, part in enumerate(np.moveaxis(out, -axes - 1, 0), -axes):
        source, part = image.swapaxes(0, axis), part.swapaxes(0, axis)
        np.subtract(source[1:], source[:-1], out=part[:-1])
        np.subtract(source[:1], source[-1:], out=part[-1:])
        if axis == -3:
            part *= np.float32(aspect)
    return out


def gradient_norm(stack: Floats, aspect: float = 1.0) -> Floats:
    """‖(Dx)ᵢ‖ for each pixel or voxel, as a root mean square over the channels."""
    if stack.ndim > 3:
        return np.sqrt(np.square(gradient(stack, 3, aspect)).sum(axis=1).mean(axis=0))
    total = np.zeros(stack.shape[1:], np.float32)
    for plane in stack:
        _add_squared_gradient(np.ascontiguousarray(plane, np.float32), np.float32(1 / len(stack)), total)
    return np.sqrt(total, out=total)


@loop
def _add_squared_gradient(plane: Floats, share: np.float32, total: Floats) -> None:
    height, width = plane.shape
    for i in range(height):
        here, below, row = at(plane, i * width), at(plane, (i + 1) % height * width), at(total, i * width)
        for j in range(width):
            down, across = below[j] - here[j], (here[j + 1] if j + 1 < width else here[0]) - here[j]
            row[j] += share * (down * down + across * across)


def smooth(plane: Floats, sigma: float) -> Floats:
    """A Gaussian filter over the last two axes, cut off at 2.5 σ."""
    taps, out = _gaussian(sigma), np.zeros(plane.shape, np.float32)
    line = np.empty(plane.shape[-1] + len(taps), np.float32)
    for index in itertools.product(*map(range, plane.shape[:-2])):
        _separable(np.ascontiguousarray(plane[index], np.float32), taps, line, out[index])
    return out


@lru_cache(64)
def _gaussian(sigma: float) -> Floats:
    radius = max(1, round(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@loop
def _separable(plane: Floats, kernel: Floats, scratch: Floats, out: Floats) -> None:
    (height, width), radius = plane.shape, kernel.size >> 1
    taps, line, middle = at(kernel, 0), at(scratch, 0), at(scratch, radius)
    for i in range(height):
        for j in range(width):
            middle[j] = 0
        for k in range(kernel.size):
            source, tap = at(plane, (i + k - radius) % height * width), taps[k]
            for j in range(width):
                middle[j] += tap * source[j]
        for j in range(radius):
            middle[-1 - j], middle[width + j] = middle[width - 1 - j], middle[j]
        row = at(out, i * width)
        for k in range(kernel.size):
            tap = taps[k]
            for j in range(width):
                row[j] += tap * line[k + j]


def smooth_depth(volume: Floats, share: float) -> Floats:
    """A volume in which each plane has `share` of either neighbour."""
    out = np.empty_like(volume)
    for k, plane in enumerate(volume):
        out[k] = (1 - 2 * share) * plane + share * (volume[k - 1] + volume[(k + 1) % len(volume)])
    return out


def core_radius(kernel: NDArray[np.floating]) -> float:
    """The RMS radius of a kernel's bright part, in pixels. The faint wings of an optical PSF do not count."""
    core = np.where(kernel > 0.02 * kernel.max(), kernel, 0)
    return float(np.sqrt(sum(np.cov(axis.ravel(), aweights=core.ravel(), ddof=0) for axis in np.indices(core.shape))))
