"""Where to cut a large image into overlapping tiles."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import MptvError
from ..image.window import Window, extent, overlap, whole, within
from .core.blur import Blur, Field
from .core.grid import grid_shape
from .core.operators import core_radius
from .core.vectors import SIZE

SIDE = 800  # pixels a tile keeps: large beside its margins, small enough for the caches and for memory
UNIT = 16  # pixels, of which a core's side is a multiple, as that of a TIFF's tile must be
SHRINKS = (1.0, 0.7, 0.5, 0.35, 0.25)  # of the tile's side, tried in turn until one tile fits the memory
VOLUME_BYTES = 3e9  # that the tiles of a volume take at once, at the most
MARGIN = 8  # pixels of overlap beyond two kernel widths, for the reach of the priors
LONG_KERNEL = 60  # pixels; the ripples of a long shake run far from a border, so its overlap grows twice as fast
SIDE_IN_MARGINS = 2.5  # a wide kernel gets larger tiles, or most of the work would be overlap
FIELD_SIDE = 8  # kernel widths that a tile of a field may span before it is split
FADE = 16  # pixels to either side of a seam, at the least, if the tiles are twice that
VOLUME_SIDE, VOLUME_MARGIN = 176, 24  # voxels
PLANES = (17, 14)  # float32 planes that a tile needs at its peak: for each channel, and shared
VOLUME_PLANES, FRAME_PLANES = 27, 7  # the same for a volume, and for each channel of a further frame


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


class Tiling(Sequence[Tile]):
    """Tiles in rows and columns, in reading order. Each is made when it is asked for, since there may be millions."""

    def __init__(self, axes: list[list[tuple[slice, slice]]]) -> None:
        """For each axis, the window and the core of every tile along it."""
        self.axes = axes

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def __getitem__(self, number: Any) -> Any:
        place = np.unravel_index(range(len(self))[number], [len(axis) for axis in self.axes])
        window, core = zip(*(axis[at] for axis, at in zip(self.axes, place, strict=True)), strict=True)
        return Tile(window, core)


def reaching(tiles: Sequence[Tile], window: Window) -> list[Tile]:
    """The tiles that give anything to a window."""

    def meets(core: slice, span: slice, fade: int = 0) -> bool:
        return bool(core.start - fade < span.stop and span.start < core.stop + fade)

    if isinstance(tiles, Tiling):
        spans = zip(tiles.axes, window, strict=True)
        return list(Tiling([[each for each in axis if meets(each[1], span)] for axis, span in spans]))
    return [tile for tile in tiles if all(meets(*pair, tile.fade) for pair in zip(tile.core, window, strict=True))]


def fitting(
    size: tuple[int, ...],
    region: Window,
    blur: Blur,
    channels: int,
    memory: float,
    lattice: int = SIZE,
    frames: int = 0,
    divisible: bool = True,
) -> tuple[Sequence[Tile], int]:
    """The largest tiles of which one fits in `memory`, and how many do at once. See `working_bytes` for `frames`."""
    choice: Sequence[Tile]
    for shrink in SHRINKS:
        if isinstance(blur, Field):
            choice = cut_field(blur, region, shrink, lattice)
        else:
            choice = cut(size, region, blur.span, shrink, lattice) if divisible else [Tile(whole(size), region)]
        need = working_bytes(choice, blur.span, channels, frames)
        if need <= memory:
            return choice, max(1, int(min(memory, VOLUME_BYTES if len(size) == 3 else memory) // need))
    raise MptvError(f"needs {(need - memory) / 1e9:.2g} GB more memory; raise --max-memory or free some")


def cut(
    size: tuple[int, ...], region: Window, kernel_shape: tuple[int, ...], shrink: float = 1.0, lattice: int = SIZE
) -> Tiling:
    """Tiles whose cores cover `region` of an image once. All but the last are equal, as a store's chunks are."""
    axes = []
    for length, span, width in zip(size, region, kernel_shape, strict=True):
        margin = max(2 * width + MARGIN, 4 * width - LONG_KERNEL)
        side = shrink * max(SIDE, SIDE_IN_MARGINS * margin)
        if len(size) == 3:  # what lies beyond a tile is unknown to it, and light from there is smooth
            margin = min(width // 2, VOLUME_MARGIN) + SIZE
            side = shrink * VOLUME_SIDE
        count = max(1, math.ceil((span.stop - span.start) / side - 0.25))
        step = UNIT * math.ceil((span.stop - span.start) / count / UNIT)
        cores = [slice(start, min(start + step, span.stop)) for start in range(span.start, span.stop, step)]
        axes.append([(_around(core, margin, length, lattice), core) for core in cores])
    return Tiling(axes)


def cut_field(field: Field, region: Window, shrink: float, lattice: int) -> list[Tile]:
    """Tiles for a field: a cell each, or a whole part of one. Each overlaps the rest by its own kernel's width."""
    size, widest, counts = field.size, max(map(_width, field.kernel.reshape(-1, *field.span))), []
    for length, cells in zip(size, field.kernel.shape[:2], strict=True):
        largest = shrink * (SIDE if cells == 1 else np.clip(FIELD_SIDE * widest, SIDE / 3, SIDE))
        parts = max(1, math.ceil(length / cells / largest - 0.25))
        counts.append(max(1, min(cells * parts, length // max(32, widest))))
    fade = min(max(widest // 2, FADE), *(length // count // 2 for length, count in zip(size, counts, strict=True)))
    found = []
    for cell in itertools.product(*(_split(slice(0, n), count) for n, count in zip(size, counts, strict=True))):
        core = overlap(cell, region)
        if min(extent(core)) > 0:
            margin = fade + _width(field.local(cell)) // 2 + SIZE
            window = tuple(_around(span, margin, n, lattice) for span, n in zip(cell, size, strict=True))
            found.append(Tile(window, core, max(fade, 1), cell))
    return found


def _width(kernel: np.ndarray) -> int:
    """Without its faint wings."""
    return min(max(kernel.shape), round(4 * core_radius(kernel) + 3))


def _split(span: slice, count: int) -> list[slice]:
    edges = [round(edge) for edge in np.linspace(span.start, span.stop, count + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _around(core: slice, margin: int, length: int, lattice: int) -> slice:
    """Windows start on the block filter's lattice, and on that of the samples."""
    return slice(max(0, (core.start - margin) // lattice * lattice), min(length, core.stop + margin))


def working_bytes(tiles: Sequence[Tile], kernel_shape: tuple[int, ...], channels: int, frames: int = 0) -> int:
    """The memory that solving the largest of the tiles takes. A burst has so many further `frames`."""
    if isinstance(tiles, Tiling):
        sizes = {tuple(max(window.stop - window.start for window, _ in axis) for axis in tiles.axes)}
    else:
        sizes = {extent(tile.window) for tile in tiles}
    area = max(math.prod(grid_shape(size, kernel_shape)) for size in sizes)
    planes = (PLANES[0] + frames * FRAME_PLANES) * channels + PLANES[1]
    return 4 * area * (VOLUME_PLANES if len(kernel_shape) == 3 else planes)
