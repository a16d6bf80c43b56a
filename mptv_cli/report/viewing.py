"""Stored samples as a screen should show them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..image.frame import Frame

MOST_PIXELS = 1600  # along a side of a panel; larger pictures are thinned before drawing
Array = NDArray[Any]


def viewer(before: Array) -> Callable[[Array], Array]:
    """One display scale for several pictures. Counts and dim frames are stretched; photos are left as they are."""
    reference = Frame(thinned(before))
    sample = reference.read(reference.whole)
    low, high = np.nanpercentile(sample, [0.5, 99.8]) if np.isfinite(sample).any() else (0, 1)
    if high <= low or not (reference.levels.counts or high < 0.25):
        low, high = 0, 1

    def view(pixels: Array) -> Array:
        if pixels.dtype.kind == "f" and not np.isfinite(pixels).any():
            return np.zeros((*thinned(pixels).shape[:2], 1))
        frame = Frame(thinned(pixels), like=reference)
        return np.moveaxis(np.nan_to_num((frame.read(frame.whole) - low) / (high - low)), 0, 2)

    return view


def thinned(pixels: Array) -> Array:
    """Every so many rows and columns of a large picture."""
    step = math.ceil(max(pixels.shape[:2]) / MOST_PIXELS)
    return pixels[::step, ::step]
