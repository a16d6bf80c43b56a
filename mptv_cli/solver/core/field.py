"""A blur that varies: kernels of shape (rows, columns, h, w) at the centres of equal cells, interpolated between.

The solver gives each tile the kernel at its centre, and moves what that misses of the true blur into the data.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...image.window import Window
from .compiled import Floats
from .fourier import Spectrum, fft, ifft
from .operators import transfer

SMOOTH = 0.8  # twice the share of the light that neighbouring kernels put in different places
NEGLIGIBLE = 1e-4  # share of the light that a tile's kernel may lose with its empty margin


def is_field(kernel: NDArray[np.floating]) -> bool:
    """Is this a field, rather than one kernel?"""
    return kernel.ndim == 4


def is_smooth(kernel: NDArray[np.floating]) -> bool:
    """Is each kernel of a field much like its neighbours, as a lens's are?"""
    return all(np.abs(np.diff(kernel, axis=axis)).sum(axis=(2, 3)).max(initial=0) < SMOOTH for axis in (0, 1))


def weights(places: NDArray[np.floating], length: int, cells: int, onward: bool = False) -> NDArray[np.float64]:
    """(places, cells): how much each cell along an axis counts at each place.

    Beyond the outer centres those kernels hold, or with `onward` their trend goes on.
    """
    position = np.asarray(places) * cells / length - 0.5
    held = np.clip(position, 0, cells - 1)
    shares = np.maximum(1 - np.abs(held[:, None] - np.arange(cells)), 0)
    if onward and cells > 1:
        shares[:, :2] += np.outer(np.maximum(held - position, 0), [1, -1])
        shares[:, -2:] += np.outer(np.maximum(position - held, 0), [-1, 1])
    return shares


def local(kernel: NDArray[np.float64], size: tuple[int, ...], window: Window) -> NDArray[np.float64]:
    """The kernel at the centre of a window of an image."""
    if not is_field(kernel):
        return kernel
    down, across = (
        weights(np.array([span.start + span.stop]) / 2, length, cells)[0]
        for span, length, cells in zip(window, size, kernel.shape, strict=False)
    )
    mixed = np.einsum("r,c,rchw->hw", down, across, kernel)
    for axis in (0, 1):
        profile = np.abs(mixed).sum(axis=1 - axis)
        margin = min(int(np.count_nonzero(np.cumsum(profile + profile[::-1]) < NEGLIGIBLE)), len(profile) // 2)
        mixed = np.take(mixed, np.arange(margin, len(profile) - margin), axis)
    return np.asarray(mixed / mixed.sum())


def span(kernel: NDArray[np.floating]) -> tuple[int, ...]:
    """The shape of one kernel."""
    return kernel.shape[2:] if is_field(kernel) else kernel.shape


class Blur:
    """A field's own blur of a window, on a periodic grid of `shape` with the window at its origin."""

    def __init__(
        self, kernel: NDArray[np.float64], size: tuple[int, ...], window: Window, shape: tuple[int, ...]
    ) -> None:
        onward = is_smooth(kernel)
        down, across = (
            weights(np.minimum(span.start + np.arange(n), span.stop - 1) + 0.5, length, cells, onward).astype(
                np.float32
            )
            for span, n, length, cells in zip(window, shape, size, kernel.shape, strict=False)
        )
        self.cells = [
            (row, column) for row in np.flatnonzero(down.any(axis=0)) for column in np.flatnonzero(across.any(axis=0))
        ]
        self._down, self._across, self._kernel, self._shape = down, across, kernel, shape

    @cached_property
    def _spectra(self) -> list[Spectrum]:
        return [transfer(self._kernel[cell], self._shape) for cell in self.cells]

    def __call__(self, stack: Floats) -> Floats:
        spectrum, total, part = fft(stack), np.zeros_like(stack), np.empty_like(stack)
        for (row, column), k in zip(self.cells, self._spectra, strict=True):
            total += ifft(spectrum * k, part) * np.outer(self._down[:, row], self._across[:, column])
        return total
