"""Where to cut a large image: overlapping tiles to solve, and patches to survey."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..image.window import Window, extent, within
from .core.compiled import Floats
from .core.grid import grid_shape
from .core.vectors import SIZE

SIDE = 800  # pixels a tile keeps: large beside its margins, small enough for the caches and for memory
MARGIN = 16  # pixels of overlap beyond two kernel widths, for the reach of the priors
LONG_KERNEL = 60  # pixels; the ripples of a long shake run far from a border, so its overlap grows twice as fast
SIDE_IN_MARGINS = 2.5  # a wide kernel gets larger tiles, or most of the work would be overlap
PLANES = (17, 14)  # float32 planes that a tile needs at its peak: for each channel, and shared
PATCH_SIDE, BRIEF_SIDE = 274, 144  # pixels; an image no larger than its patches together is surveyed whole
CANDIDATES = 5  # patches considered along each axis
RANKS = (1.0, 0.8, 0.6, 0.35)  # of the candidates by activity: empty sky says nothing of the kernel


@dataclass(frozen=True)
class Tile:
    """`window` is solved and `core` is kept; both are in the coordinates of the image."""

    window: Window
    core: Window

    @property
    def kept(self) -> Window:
        """The core, in the coordinates of the window."""
        return within(self.core, self.window)


def cut(size: tuple[int, int], region: Window, kernel_shape: tuple[int, ...], shrink: float = 1.0) -> list[Tile]:
    """Tiles whose cores cover `region` of an image once. Windows start on the block filter's lattice."""
    axes = []
    for length, span, width in zip(size, region, kernel_shape, strict=True):
        margin = max(2 * width + MARGIN, 4 * width - LONG_KERNEL)
        side = shrink * max(SIDE, SIDE_IN_MARGINS * margin)
        count = max(1, math.ceil((span.stop - span.start) / side - 0.25))
        edges = [round(edge) for edge in np.linspace(span.start, span.stop, count + 1)]
        axes.append(
            [
                (slice(max(0, (start - margin) // SIZE * SIZE), min(length, stop + margin)), slice(start, stop))
                for start, stop in itertools.pairwise(edges)
            ]
        )
    return [Tile((rows[0], columns[0]), (rows[1], columns[1])) for rows, columns in itertools.product(*axes)]


def working_bytes(tiles: list[Tile], kernel_shape: tuple[int, ...], channels: int) -> int:
    """The memory that solving the largest of the tiles takes."""
    area = max(math.prod(grid_shape(extent(tile.window), kernel_shape)) for tile in tiles)
    return 4 * area * (PLANES[0] * channels + PLANES[1])


def sample(
    read: Callable[[Window], Floats], size: tuple[int, int], kernel_shape: tuple[int, ...], brief: bool
) -> list[Floats]:
    """Patches that stand for the image; if `brief`, a single small one."""
    ranks, side = (RANKS[1:2], BRIEF_SIDE) if brief else (RANKS, PATCH_SIDE)
    side = max(side, 3 * max(kernel_shape))
    if math.prod(size) <= len(ranks) * side**2:
        return [read((slice(0, size[0]), slice(0, size[1])))]
    windows = ranked_windows(read, size, side)
    return [read(windows[index]) for index in sorted({round(rank * (len(windows) - 1)) for rank in ranks})]


def ranked_windows(read: Callable[[Window], Floats], size: tuple[int, int], side: int) -> list[Window]:
    """Square windows spread over the image, from the one with the least structure to the one with the most."""

    def activity(window: Window) -> float:
        coarse = read(window)[:, ::4, ::4].mean(axis=0)
        return sum(float(np.nansum(np.abs(np.diff(coarse, axis=axis)))) for axis in (0, 1))

    starts = [sorted({round(start) for start in np.linspace(0, max(n - side, 0), CANDIDATES)}) for n in size]
    windows = [
        (slice(top, min(top + side, size[0])), slice(left, min(left + side, size[1])))
        for top, left in itertools.product(*starts)
    ]
    return sorted(windows, key=activity)
