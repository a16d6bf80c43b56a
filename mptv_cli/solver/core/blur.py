"""The blur, A. A `Blur` is that of a whole image; on the periodic grid of one window it gives a linear operator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...image.window import Window
from .compiled import Floats
from .fourier import Spectrum, fft, ifft
from .operators import apply, transfer

Kernel = NDArray[np.float64]

SMOOTH = 0.8  # twice the share of the light that neighbouring kernels put in different places
NEGLIGIBLE = 1e-4  # share of the light that a tile's kernel may lose with its empty margin


@dataclass(frozen=True)
class Convolution:
    """Ax = k * x on a periodic grid of two or three axes. Stacks are (channels, *grid)."""

    spectrum: Spectrum

    @classmethod
    def of(cls, kernel: NDArray[np.floating], shape: tuple[int, ...]) -> Convolution:
        """For a kernel that is centred at `size // 2`, and a grid of `shape`."""
        return cls(transfer(kernel, shape))

    @property
    def gain(self) -> Floats:
        """|K|², the spectrum of AᵀA."""
        return self.spectrum.real**2 + self.spectrum.imag**2

    def apply(self, stack: Floats) -> Floats:
        """Ax."""
        return apply(stack, self.spectrum)

    def adjoint(self, stack: Floats) -> Floats:
        """Aᵀx."""
        return apply(stack, self.spectrum.conj())


@dataclass(frozen=True)
class VaryingConvolution:
    """Ax = Σ sᵢ · (kᵢ * x) on a periodic grid. A cell's share s is the product of a profile down and one across."""

    kernels: list[Kernel]
    profiles: list[tuple[Floats, Floats]]

    @cached_property
    def _parts(self) -> list[tuple[Convolution, Floats, Floats]]:
        pairs = zip(self.kernels, self.profiles, strict=True)
        return [(Convolution.of(kernel, (len(down), len(across))), down, across) for kernel, (down, across) in pairs]

    def apply(self, stack: Floats) -> Floats:
        """Ax."""
        spectrum, total, blurred = fft(stack), np.zeros_like(stack), np.empty_like(stack)
        for part, down, across in self._parts:
            total += ifft(spectrum * part.spectrum, blurred) * np.outer(down, across)
        return total

    def adjoint(self, stack: Floats) -> Floats:
        """Aᵀx."""
        return np.sum([part.adjoint(stack * np.outer(down, across)) for part, down, across in self._parts], axis=0)


@dataclass(frozen=True)
class Uniform:
    """One kernel everywhere: (h, w), or (planes, h, w) for a volume."""

    kernel: Kernel

    @property
    def span(self) -> tuple[int, ...]:
        """The shape of one kernel."""
        return self.kernel.shape

    def local(self, window: Window) -> Kernel:
        """The kernel at the centre of a window."""
        return self.kernel

    def sharpest(self, window: Window) -> Kernel:
        """The mildest kernel within a window."""
        return self.kernel


@dataclass(frozen=True)
class Field:
    """Kernels of (rows, columns, h, w) at the centres of equal cells of an image of `size`, interpolated between.

    The solver gives each tile the kernel at its centre, and moves what that misses of the true blur into the data.
    """

    kernel: Kernel
    size: tuple[int, ...]

    @property
    def span(self) -> tuple[int, ...]:
        """The shape of one kernel."""
        return self.kernel.shape[2:]

    def local(self, window: Window) -> Kernel:
        """The kernel at the centre of a window, without its empty margin."""
        down, across = self.shares([np.array([span.start + span.stop]) / 2 for span in window], onward=False)
        mixed = np.einsum("r,c,rchw->hw", down[0], across[0], self.kernel)
        for axis in (0, 1):
            profile = np.abs(mixed).sum(axis=1 - axis)
            margin = min(int(np.count_nonzero(np.cumsum(profile + profile[::-1]) < NEGLIGIBLE)), len(profile) // 2)
            mixed = np.take(mixed, np.arange(margin, len(profile) - margin), axis)
        return np.asarray(mixed / mixed.sum())

    def sharpest(self, window: Window) -> Kernel:
        """The mildest kernel within a window."""
        down, across = self.shares([np.arange(span.start, span.stop) + 0.5 for span in window], onward=False)
        return max(self.kernel[down.any(axis=0)][:, across.any(axis=0)].reshape(-1, *self.span), key=np.max)

    def on(self, window: Window, shape: tuple[int, ...]) -> VaryingConvolution:
        """The operator on a grid of `shape` that has the window at its origin."""
        places = [np.minimum(s.start + np.arange(n), s.stop - 1) + 0.5 for s, n in zip(window, shape, strict=True)]
        down, across = (each.astype(np.float32) for each in self.shares(places))
        cells = np.argwhere(np.outer(down.any(axis=0), across.any(axis=0)))
        return VaryingConvolution(
            [self.kernel[row, column] for row, column in cells],
            [(down[:, row], across[:, column]) for row, column in cells],
        )

    def shares(self, places: list[NDArray[np.floating]], onward: bool = True) -> list[NDArray[np.float64]]:
        """For the rows and for the columns, (places, cells): how much each cell counts at each place, in pixels.

        Beyond the outer centres those kernels hold. With `onward` their trend goes on, if it is smooth as a lens's is.
        """
        steps = (np.abs(np.diff(self.kernel, axis=axis)).sum(axis=(2, 3)).max(initial=0) for axis in (0, 1))
        onward, found = onward and max(steps) < SMOOTH, []
        for along, length, cells in zip(places, self.size, self.kernel.shape[:2], strict=True):
            position = along * cells / length - 0.5
            held = np.clip(position, 0, cells - 1)
            shares = np.maximum(1 - np.abs(held[:, None] - np.arange(cells)), 0)
            if onward and cells > 1:
                shares[:, :2] += np.outer(np.maximum(held - position, 0), [1, -1])
                shares[:, -2:] += np.outer(np.maximum(position - held, 0), [-1, 1])
            found.append(shares)
        return found


Blur = Uniform | Field


def blurs_of(kernel: Kernel, size: tuple[int, ...]) -> list[Blur]:
    """The blur that an array stands for in an image of `size`: one, or one for each channel of a coloured kernel."""
    if kernel.ndim == len(size):
        return [Uniform(kernel)]
    if kernel.ndim == 4:
        return [Field(kernel, size)]
    return [Uniform(plane) for plane in np.moveaxis(kernel, 2, 0)]
