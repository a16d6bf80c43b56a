"""Tiles that were solved with different kernels, faded into each other so that no seam shows."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ..image.window import Window, extent, overlap, within
from .core.compiled import Floats
from .tiles import Tile


class Blender:
    """Writes each core once all the tiles that reach into it are done, so only about a row of them is held."""

    def __init__(self, tiles: Sequence[Tile], write: Callable[[Window, Floats], None]) -> None:
        self._tiles, self._write, self._lock = tiles, write, threading.Lock()
        self._parts: dict[int, dict[int, tuple[Window, Floats, Floats]]] = {}

    def add(self, number: int, picture: Floats) -> None:
        """Take the picture of a tile's whole window."""
        tile = self._tiles[number]
        if not tile.fade:
            self._write(tile.core, picture[:, *tile.kept])
            return
        for index, shared in self._reached(tile):
            weight = reduce(np.multiply.outer, map(_ramp, shared, tile.core, [tile.fade] * len(shared)))
            part = within(shared, self._tiles[index].core), weight, picture[:, *within(shared, tile.window)] * weight
            with self._lock:
                parts = self._parts.setdefault(index, {})
                parts[number] = part
                complete = len(parts) == len(self._reached(self._tiles[index])) and self._parts.pop(index)
            if complete:
                self._finish(self._tiles[index].core, [complete[key] for key in sorted(complete)])

    def _reached(self, tile: Tile) -> list[tuple[int, Window]]:
        """The tiles whose cores this one fades into, its own among them, and where."""
        overlaps = (
            overlap(tuple(slice(span.start - tile.fade, span.stop + tile.fade) for span in tile.core), other.core)
            for other in self._tiles
        )
        return [(index, shared) for index, shared in enumerate(overlaps) if min(extent(shared)) > 0]

    def _finish(self, core: Window, parts: list[tuple[Window, Floats, Floats]]) -> None:
        total, weights = np.zeros((len(parts[0][2]), *extent(core)), np.float32), np.zeros(extent(core), np.float32)
        for place, weight, values in parts:
            total[:, *place] += values
            weights[place] += weight
        self._write(core, total / weights)


def _ramp(span: slice, core: slice, fade: int) -> Floats:
    places = np.arange(span.start, span.stop, dtype=np.float32) + 0.5
    return np.clip((np.minimum(places - core.start, core.stop - places) + fade) / (2 * fade), 0, 1)
