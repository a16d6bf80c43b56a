"""What is gathered from the tiles in each round: the scores against a ground truth, and pictures."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..image import metrics
from ..image.frame import Frame
from ..image.window import Window, extent, within
from .core.compiled import Floats
from .methods.step import Step
from .result import Round, Snapshot
from .tiles import Tile

HALF_MAX = float(np.finfo(np.float16).max)


class History:
    """Collects from all tiles of one solve."""

    def __init__(
        self, region: Window, truth: Frame | None, channels: slice, pictures: bool, clip: bool, noise: float = 1.0
    ) -> None:
        """With `clip`, estimates are scored as they would be saved: within [0, 1]. `noise` is the residual's unit."""
        self.snapshots: list[Snapshot] = []
        self._region, self._truth, self._channels = region, truth, channels
        self._pictures, self._clip, self._noise = pictures, clip, noise
        self._sums: dict[int, dict[tuple[int, ...], NDArray[np.float64]]] = defaultdict(dict)
        self._lock = threading.Lock()

    def watch(self, iteration: int, step: Step, tile: Tile, picture: Callable[[], Floats]) -> None:
        """Take in one round of one tile. `picture` makes its image."""
        image = picture()
        if self._truth:
            estimate = np.clip(image, 0, 1) if self._clip else image
            total = metrics.sums(estimate, self._truth.read(tile.window, self._channels), tile.kept)
            with self._lock:
                self._sums[iteration][tuple(span.start for span in tile.core)] = total
        if self._pictures:
            self._paint(iteration, image, step, tile)

    def scored(self, record: Round) -> Round:
        """The record with its PSNR and SSIM, once every tile has been watched."""
        if not self._truth:
            return record
        psnr, ssim = metrics.scores(self.sums(record.iteration))
        return replace(record, psnr=psnr, ssim=ssim)

    def sums(self, iteration: int) -> NDArray[np.float64]:
        """See `metrics.sums`."""
        parts = self._sums[iteration]
        return np.asarray(np.sum([parts[corner] for corner in sorted(parts)], axis=0))

    def _paint(self, iteration: int, image: Floats, step: Step, tile: Tile) -> None:
        """Of a volume, the middle plane is kept."""
        size, place = extent(self._region)[-2:], within(tile.core, self._region)[-2:]
        kept: tuple[Any, ...] = tile.kept
        if len(kept) == 3:
            middle = self._region[0].stop // 2
            if not tile.core[0].start <= middle < tile.core[0].stop:
                return
            kept = (middle - tile.window[0].start, *kept[1:])
        with self._lock:
            if len(self.snapshots) < iteration:
                picture = np.empty((*size, len(image)), np.uint8)
                self.snapshots.append(Snapshot(picture, np.empty(size, bool), *np.empty((2, *size), np.float16)))
        snapshot = self.snapshots[iteration - 1]
        snapshot.image[place] = np.moveaxis(np.rint(255 * np.clip(image[:, *kept], 0, 1)), 0, 2)
        snapshot.active[place] = step.active[kept]
        snapshot.score[place] = np.minimum(step.score[kept], HALF_MAX)
        assert snapshot.residual is not None
        snapshot.residual[place] = np.clip(_weighted_residual(step, kept) / self._noise, -HALF_MAX, HALF_MAX)


def _weighted_residual(step: Step, window: tuple[Any, ...]) -> Floats:
    """The channels' mean, weighted so that its noise is even. A volume's weights follow its estimate."""
    grid, term = step.admm.grid, step.admm.data[0]
    weights = term.m if len(grid.size) == 3 else grid.m
    return np.asarray((grid.residual(term.ax)[:, *window] * np.sqrt(weights[:, *window])).mean(axis=0))
