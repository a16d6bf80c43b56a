"""Where the recorded samples lie on the grid that is solved. Between them m is 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...image.window import Window
from ..core.compiled import Floats
from .white import deviation


@dataclass(frozen=True)
class Sampling:
    """One sample to a pixel. The other samplings record a coarser stack, which is what gets surveyed."""

    factor: int = 1  # pixels of the solve for each recorded one, along each axis

    @property
    def sparseness(self) -> int:
        """How many pixels a sample stands for, and so how much more it counts."""
        return 1

    def recorded(self, window: Window) -> Window:
        """The recorded window that covers one of the solve, whose corner is a multiple of `factor`."""
        return tuple(slice(span.start // self.factor, -(-span.stop // self.factor)) for span in window)

    def channels(self, recorded: int) -> int:
        """How many channels are solved."""
        return recorded

    def spread(self, stack: Floats) -> Floats:
        """A recorded stack on the grid of the solve, with NaN between the samples."""
        return stack

    def fine_kernel(self, kernel: NDArray[np.float64]) -> NDArray[np.float64]:
        """A kernel or a field on the grid of the solve."""
        return kernel

    def gather(self, solved: Floats) -> Floats:
        """The output's channels from the solved ones."""
        return solved

    def shown(self, stack: Floats) -> Floats:
        """A recorded stack as it would stand in the output."""
        return self.repeat(stack)

    def repeat(self, array: NDArray) -> NDArray:
        """A recorded stack or mask at the size of the solve."""
        return array if self.factor == 1 else array.repeat(self.factor, -2).repeat(self.factor, -1)


DIRECT = Sampling()


@dataclass(frozen=True)
class Enlargement(Sampling):
    """A grid `factor` times as fine as the image, with one sample in each square."""

    @property
    def sparseness(self) -> int:
        return self.factor**2

    def spread(self, stack: Floats) -> Floats:
        fine = np.full((len(stack), *(self.factor * n for n in stack.shape[1:])), np.nan, np.float32)
        fine[:, self.factor // 2 :: self.factor, self.factor // 2 :: self.factor] = stack
        return fine

    def fine_kernel(self, kernel: NDArray[np.float64]) -> NDArray[np.float64]:
        """It holds the pixel's own box already, so it is only interpolated."""
        from scipy.interpolate import make_interp_spline

        off_centre = self.factor // 2 - (self.factor - 1) / 2  # of the sample within its square
        for axis in (-2, -1):
            radius = kernel.shape[axis] // 2
            padded = np.pad(kernel, [(3, 3) if n == kernel.ndim + axis else (0, 0) for n in range(kernel.ndim)])
            places = (np.arange(-self.factor * (radius + 1), self.factor * (radius + 1) + 1) - off_centre) / self.factor
            kernel = np.maximum(make_interp_spline(np.arange(-radius - 3, radius + 4), padded, axis=axis)(places), 0)
        return np.asarray(kernel / kernel.sum(axis=(-2, -1), keepdims=True))


@dataclass(frozen=True)
class Mosaic(Sampling):
    """A colour mosaic: recorded as a plane for each place in its pattern, solved in colour, and written as it was."""

    factor: int = 2
    pattern: str = "rggb"

    def channels(self, recorded: int) -> int:
        return len(set(self.pattern))

    def spread(self, stack: Floats) -> Floats:
        fine = np.full((self.channels(1), *(self.factor * n for n in stack.shape[1:])), np.nan, np.float32)
        for plane, site in zip(stack, self._sites(), strict=True):
            fine[site] = plane
        return fine

    def gather(self, solved: Floats) -> Floats:
        mosaic = np.empty_like(solved[:1])
        for site in self._sites():
            mosaic[0, *site[1:]] = solved[site]
        return mosaic

    def shown(self, stack: Floats) -> Floats:
        return self.gather(self.spread(stack))

    def planes(self, mosaic: Floats) -> Floats:
        """The planes of a mosaic of shape (1, rows, columns)."""
        even = np.pad(mosaic[0], [(0, -n % self.factor) for n in mosaic.shape[1:]], constant_values=np.nan)
        return np.stack([even[site[1:]] for site in self._sites()])

    def coarse_kernel(self, kernel: NDArray[np.float64]) -> NDArray[np.float64]:
        """The blur of one such plane."""
        coarse = kernel[tuple(slice(n // 2 % self.factor, None, self.factor) for n in kernel.shape)]
        return coarse / coarse.sum() if coarse.sum() > 0 else np.ones((1, 1))

    def noise(self, stack: Floats) -> float:
        """The deviation of the samples of the commonest colour from the mean of their neighbours of that colour."""
        plane = max(self.spread(stack), key=lambda each: np.isfinite(each).sum())
        known, values = np.isfinite(plane), np.nan_to_num(plane)
        shifts = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
        total, count = (sum(np.roll(each, shift, (0, 1)) for shift in shifts) for each in (values, 1 * known))
        usable, count = known & (count > 0), np.maximum(count, 1)
        return deviation([((values - total / count) / np.sqrt(1 + 1 / count))[usable]])

    def _sites(self) -> list[tuple[int, slice, slice]]:
        colours, side = sorted(set(self.pattern), key="rgbwcmy".index), self.factor
        return [
            (colours.index(colour), slice(n // side, None, side), slice(n % side, None, side))
            for n, colour in enumerate(self.pattern)
        ]
