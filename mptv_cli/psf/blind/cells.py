"""A picture cut into the cells of a field."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...image.window import Window
from ...solver.core.compiled import Floats

SMALLEST_CELL = 96  # pixels


@dataclass(frozen=True)
class Cells:
    """Equal cells over a picture of `size`."""

    size: tuple[int, ...]
    shape: tuple[int, int]

    @classmethod
    def of(cls, size: tuple[int, ...], count: int, smallest: float = SMALLEST_CELL) -> Cells:
        """About `count` cells that are about square."""
        side = max(math.sqrt(math.prod(size) / count), smallest)
        return cls(size, (max(1, round(size[0] / side)), max(1, round(size[1] / side))))

    def centres(self) -> np.ndarray:
        """(cells, 2): the row and column of each, from the picture's centre, in reading order."""
        return ((np.indices(self.shape).reshape(2, -1).T + 0.5) / self.shape - 0.5) * self.size

    def windows(self, margin: int = 0) -> list[Window]:
        """Each cell with a margin."""
        return self.around(*(math.ceil(n / count) + 2 * margin for n, count in zip(self.size, self.shape, strict=True)))

    def around(self, *sides: int) -> list[Window]:
        """A window of this height and width about each cell, moved inwards where need be."""
        sides = tuple(map(min, self.size, sides))
        corners = np.clip(np.rint(self.centres() + np.subtract(self.size, sides) / 2), 0, np.subtract(self.size, sides))
        return [
            tuple(slice(int(start), int(start) + side) for start, side in zip(corner, sides, strict=True))
            for corner in corners
        ]

    def cut(self, stack: Floats, margin: int = 0) -> list[Floats]:
        """The stack of each window."""
        return [np.ascontiguousarray(stack[:, *window]) for window in self.windows(margin)]
