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
FIELD_SIDE = 8  # kernel widths that a tile of a field may span before it is split
VOLUME_SIDE, VOLUME_MARGIN = 176, 24  # voxels
PLANES = (17, 14)  # float32 planes that a tile needs at its peak: for each channel, and shared
VOLUME_PLANES = 27  # the same for a volume


@dataclass(frozen=True)
class Tile:
    """`window` is solved and `core` is kept; both are in the coordinates of the image."""

    window: Window
    core: Window
    fade: int = 0  # pixels to either side of the core's outline over which it is blended with its neighbours
    anchor: Window | None = None  # the core before a crop cut it, which decides its kernel

    @property
    def kept(self) -> Window:
        """The core, in the coordinates of the window."""
        return within(self.core, self.window)


def cut(
    size: tuple[int, ...], region: Window, kernel_shape: tuple[int, ...], shrink: float = 1.0, lattice: int = SIZE
) -> list[Tile]:
    """Tiles whose cores cover `region` of an image once."""
    axes = []
    for length, span, width in zip(size, region, kernel_shape, strict=True):
        margin = max(2 * width + MARGIN, 4 * width - LONG_KERNEL)
        side = shrink * max(SIDE, SIDE_IN_MARGINS * margin)
        if len(size) == 3:  # what lies beyond a tile is unknown to it, and light from there is smooth
            margin = min(width // 2, VOLUME_MARGIN) + SIZE
            side = shrink * VOLUME_SIDE
        count = max(1, math.ceil((span.stop - span.start) / side - 0.25))
        axes.append([(_around(core, margin, length, lattice), core) for core in _split(span, count)])
    return [Tile(*zip(*spans, strict=True)) for spans in itertools.product(*axes)]


def cut_field(
    size: tuple[int, ...], region: Window, shape: tuple[int, ...], width: int, shrink: float, lattice: int
) -> list[Tile]:
    """Tiles for a field of `shape`, whose kernels are about `width` across: a cell each, or a whole part of one."""
    counts = []
    for length, cells in zip(size, shape, strict=False):
        largest = shrink * (SIDE if cells == 1 else np.clip(FIELD_SIDE * width, SIDE / 3, SIDE))
        parts = max(1, math.ceil(length / cells / largest - 0.25))
        counts.append(max(1, min(cells * parts, length // max(32, width))))
    fade = max(1, min(max(width // 2, 12), *(length // count // 4 for length, count in zip(size, counts, strict=True))))
    axes = [
        [
            (
                _around(core, fade + width + SIZE, length, lattice),
                slice(max(core.start, span.start), min(core.stop, span.stop)),
                core,
            )
            for core in _split(slice(0, length), count)
            if core.start < span.stop and span.start < core.stop
        ]
        for length, span, count in zip(size, region, counts, strict=True)
    ]
    return [Tile((a[0], b[0]), (a[1], b[1]), fade, (a[2], b[2])) for a, b in itertools.product(*axes)]


def _split(span: slice, count: int) -> list[slice]:
    edges = [round(edge) for edge in np.linspace(span.start, span.stop, count + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _around(core: slice, margin: int, length: int, lattice: int) -> slice:
    """Windows start on the block filter's lattice, and on that of the samples."""
    return slice(max(0, (core.start - margin) // lattice * lattice), min(length, core.stop + margin))


def working_bytes(tiles: list[Tile], kernel_shape: tuple[int, ...], channels: int) -> int:
    """The memory that solving the largest of the tiles takes."""
    area = max(math.prod(grid_shape(extent(tile.window), kernel_shape)) for tile in tiles)
    return 4 * area * VOLUME_PLANES if len(kernel_shape) == 3 else 4 * area * (PLANES[0] * channels + PLANES[1])
