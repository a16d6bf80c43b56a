"""A picture in larger pixels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .patches import Reader

BAND = 64  # rows of the result that are made at a time


def binned(read: Reader, size: tuple[int, ...], factor: int) -> NDArray[np.float32]:
    """(channels, rows, columns): the means of squares of `factor` pixels. The last are filled up from the border."""
    bands = []
    for top in range(0, size[0], factor * BAND):
        stack = read((slice(top, min(top + factor * BAND, size[0])), slice(0, size[1])))
        stack = np.pad(stack, [(0, 0), *((0, -n % factor) for n in stack.shape[1:])], "edge")
        rows = stack.reshape(len(stack), -1, factor, stack.shape[2]).sum(axis=2)
        bands.append(sum(rows[..., start::factor] for start in range(factor)) / np.float32(factor**2))
    return np.concatenate(bands, axis=1)
