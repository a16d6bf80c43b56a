"""A picture at every scale, each cut down to the part with the most structure."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image

from ...image.patches import ranked_windows
from ...solver.core.compiled import Floats
from ...solver.core.grid import fill_holes

STEP = 2**0.5  # between two levels
SIDE = 512  # pixels of a level at the most


class Pyramid:
    """Level n is STEP**n times smaller than the picture."""

    def __init__(self, stack: Floats) -> None:
        self.stack, self.size = stack, stack.shape[1:]
        grey = stack.mean(axis=0)
        self._grey = Image.fromarray(grey if np.isfinite(grey).all() else fill_holes(grey))
        self._planes: dict[int, Floats] = {}

    def top(self, side: float) -> int:
        """The coarsest level whose shorter side is at least `side`."""
        return max(0, int(math.log(min(self.size) / side, STEP)))

    def level_within(self, area: float) -> int:
        """The finest level of at most `area` pixels."""
        return max(0, math.ceil(math.log2(math.prod(self.size) / area)))

    def plane(self, level: int) -> Floats:
        """A level in grey, with its holes filled."""
        if level not in self._planes:
            self._planes[level] = richest(_shrunk(self._grey, level)[None], SIDE)[0]
        return self._planes[level]

    def whole(self, level: int) -> Floats:
        """All of a level, like `colours`."""
        return self.colours(level, max(self.size))

    def colours(self, level: int, side: int) -> Floats:
        """A square of a level with all its channels, and NaN where samples are missing."""
        part = richest(self.stack, round(side * STEP**level))
        return np.stack([_shrunk(Image.fromarray(plane), level) for plane in part])


def richest(stack: Floats, side: int) -> Floats:
    """The square with the most structure. A stack that is barely larger is taken whole."""
    if math.prod(stack.shape[1:]) <= 1.15 * side**2:
        return stack
    return np.ascontiguousarray(stack[:, *ranked_windows(lambda window: stack[:, *window], stack.shape[1:], side)[-1]])


def _shrunk(image: Image.Image, level: int) -> Floats:
    size = (max(2, round(image.width / STEP**level)), max(2, round(image.height / STEP**level)))
    return np.array(image.resize(size, Image.Resampling.BICUBIC, reducing_gap=3.0) if level else image)
