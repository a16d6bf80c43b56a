"""An observation laid on the periodic grid that the solver works on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...image.window import Window, whole
from .blur import Convolution
from .compiled import Floats
from .fourier import fast_size
from .operators import smooth

GAP = 8  # pixels beyond the kernel's reach, to keep the seam away from anything observed
SHORT_KERNEL = 30  # pixels; a longer one gets a wider gap, as the iterations carry opposite borders into each other
FILL_SIGMAS = (2.0, 8.0)  # pixels; holes start from ever wider averages of their neighbours


@dataclass(frozen=True)
class Sensor:
    """Where the recording clipped, and the range that the scene is expected to keep to."""

    black: float = -np.inf
    white: float = np.inf
    floor: float = -np.inf
    ceiling: float = np.inf  # soft: lamps may pass it
    scatter: float = 0.0  # how far compression may have moved a clipped sample below white


@dataclass(frozen=True)
class Grid:
    """The data term ½ Σ m (Ax − y)². Stacks are (channels, *space), with the image at the origin."""

    y: Floats
    m: Floats  # 1 where observed; 0 beyond the border and on missing pixels
    side: NDArray[np.int8]  # +1 where the sensor clipped to white, −1 to black
    blur: Convolution
    size: tuple[int, ...]  # of the image
    aspect: float = 1.0  # of a volume: a voxel's width over its depth
    share: float = 1.0  # by which this term counts; those of a burst's frames sum to 1
    others: tuple[Grid, ...] = ()  # the further frames of a burst

    def joined(self, others: Sequence[Grid], shares: Sequence[float]) -> Grid:
        """The first frame of a burst. `shares` are those of the others."""
        weighted = tuple(replace(grid, share=float(share)) for grid, share in zip(others, shares, strict=True))
        return replace(self, share=1 - float(sum(shares)), others=weighted)

    @property
    def inside(self) -> Window:
        """Where the image lies."""
        return whole(self.size)

    def crop(self, array: Floats) -> Floats:
        """The part of a plane or stack that lies over the image."""
        return array[(Ellipsis, *self.inside)]  # type: ignore[arg-type]

    def unlink(self, w: Floats) -> None:
        """Zero the weights along the seam where opposite borders meet, so that they do not pull on each other."""
        if w.shape != self.size:
            for axis, used in enumerate(self.size):
                w.swapaxes(0, axis)[_seam(used, w.shape[axis])] = 0

    def residual(self, ax: Floats) -> Floats:
        """y − Ax, or zero where nothing was observed or a clipped pixel is satisfied."""
        gap = self.y - ax
        gap *= (self.m > 0) & (self.side * gap >= 0)
        return gap


def grid_shape(size: tuple[int, ...], kernel_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The grid for an image of `size` with unknown borders."""
    if len(size) == 3:  # the outer part of a long PSF is faint, and every voxel of gap is dear
        return tuple(
            fast_size(n + max(2 * k // 3, min(k, SHORT_KERNEL), 4)) for n, k in zip(size, kernel_shape, strict=True)
        )
    return tuple(fast_size(n + k + max(GAP, 2 * (k - SHORT_KERNEL))) for n, k in zip(size, kernel_shape, strict=True))


def lay_out(
    image: Floats, kernel: NDArray[np.floating], sensor: Sensor, periodic: bool = False, aspect: float = 1.0
) -> Grid:
    """The data term of a (channels, *space) stack, with room for the scene beyond its borders. NaN is missing."""
    channels, size = len(image), image.shape[1:]
    shape = size if periodic else grid_shape(size, kernel.shape)
    y, m = np.zeros((2, channels, *shape), np.float32)
    side = np.zeros(y.shape, np.int8)
    inside = (slice(None), *whole(size))
    m[inside] = known = np.isfinite(image)
    y[inside] = image if known.all() else [fill_holes(plane) for plane in image]
    side[inside] = known * ((image >= sensor.white).astype(np.int8) - (image <= sensor.black))
    for axis in range(len(size), 0, -1):
        _extend(y[inside[:axis]].swapaxes(axis, -1), size[axis - 1])
    return Grid(y, m, side, Convolution.of(kernel, shape), size, aspect)


def fill_holes(plane: Floats) -> Floats:
    """A plane of (rows, columns) with the mean of its known neighbours in place of each non-finite value."""
    known = np.isfinite(plane)
    plane = np.where(known, plane, np.float32(0))
    for sigma in FILL_SIGMAS:
        if known.all():
            return plane
        weight = smooth(known.astype(np.float32), sigma)
        reached = ~known & (weight > 1e-3)
        plane[reached] = smooth(plane, sigma)[reached] / weight[reached]
        known |= reached
    plane[~known] = plane[known].mean() if known.any() else 0
    return plane


def _extend(stack: Floats, used: int) -> None:
    """Fill the columns past `used` with the last column up to the seam, and with the first after it."""
    after = _seam(used, stack.shape[-1]) + 1
    stack[..., used:after], stack[..., after:] = stack[..., used - 1 : used], stack[..., :1]


def _seam(used: int, total: int) -> int:
    """The last index that belongs to the far border; the next ones wrap round to the near one."""
    return (used + total - 1) // 2
