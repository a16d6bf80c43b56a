"""The part of a burst that the user wants to read, on which its frames are registered."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...image.window import Window, extent, overlap, whole, within
from ...solver.core.compiled import Mask
from .registration import Homography


@dataclass(frozen=True)
class Focus:
    """A `region` of the first frame, which has `size`."""

    region: Window
    size: tuple[int, ...]

    @property
    def window(self) -> Window:
        """The region with the margin within which it is sought."""
        margin = max(extent(self.region)) // 2
        return overlap(tuple(slice(span.start - margin, span.stop + margin) for span in self.region), whole(self.size))

    @property
    def inside(self) -> Mask:
        """Where the region lies in the window."""
        mask = np.zeros(extent(self.window), bool)
        mask[within(self.region, self.window)] = True
        return mask

    def in_frame(self, motion: Homography) -> Homography:
        """A motion of the window as one of the whole frame."""
        unit, own = math.hypot(*self.size), math.hypot(*extent(self.window))
        centre = [(span.start + span.stop - n) / unit for span, n in zip(self.window, self.size, strict=True)]
        to_frame = np.array([[own / unit, 0, centre[0]], [0, own / unit, centre[1]], [0, 0, 1]])
        return to_frame @ motion @ np.linalg.inv(to_frame)
