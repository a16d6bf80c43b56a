"""A kernel for the eye: in figures, in characters, and enlarged."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..psf.clean import Kernel, Prepared, moments

SHADES = " .:-=+*#%@"
MOST_CELLS = 39  # two characters each, to fit 80 columns
PICTURE_SIDE = 512


def describe(stored_shape: tuple[int, ...], prepared: Prepared) -> list[str]:
    """Size, centroid, messages, and a picture in characters."""
    kernel = prepared.kernel
    (down, across), radius = moments(kernel)
    step = math.ceil(max(kernel.shape[:2]) / MOST_CELLS)
    cells = np.atleast_3d(_brightness(kernel)).max(axis=2)
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
    return [
        f"size: {stored_shape[1]}x{stored_shape[0]} as stored, {kernel.shape[1]}x{kernel.shape[0]} as used",
        f"centroid: {across:+z.2f} right, {down:+z.2f} down from the centre",
        f"RMS radius: {radius:.2f} pixels",
        *(f"note: {note}" for note in prepared.notes),
        *(f"warning: {warning}" for warning in prepared.warnings),
        *("".join(2 * SHADES[round(cell * (len(SHADES) - 1))] for cell in row).rstrip() for row in cells),
    ]


def enlarged(kernel: Kernel) -> NDArray[np.uint8]:
    """An 8-bit picture with square, sharp pixels."""
    factor = max(1, PICTURE_SIDE // max(kernel.shape[:2]))
    return np.rint(255 * _brightness(kernel)).astype(np.uint8).repeat(factor, 0).repeat(factor, 1)


def _brightness(kernel: Kernel) -> Kernel:
    """The square root, so that faint parts show."""
    return np.asarray(np.sqrt(np.maximum(kernel, 0) / kernel.max()))
