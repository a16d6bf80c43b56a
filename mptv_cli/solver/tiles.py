"""Where to cut a large image into overlapping tiles."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..image.window import Window, extent, within
from .core.grid import grid_shape
from .core.vectors import SIZE

SIDE = 800  # pixels a tile keeps: large beside its margins, small enough for the caches and for memory
MARGIN = 16  # pixels of overlap beyond two kernel widths, for the reach of the priors
LONG_KERNEL = 60  # pixels; the ripples of a long shake run far from a border, so its overlap grows twice as fast
SIDE_IN_MARGINS = 2.5  # a wide kernel gets larger tiles, or most of the work would be overlap
PLANES = (17, 14)  # float32 planes that a tile needs at its peak: for each channel, and shared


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
