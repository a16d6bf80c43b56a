"""Letterboxes, margins and the empty corners of a turned picture.

Each is an area of one colour that reaches in from the edge, and ends along a straight line in a step that is
sharper than the blur allows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..core.compiled import Floats, Mask

PROBES = 48  # lines from each edge that are tried before all are
LEAST_LINES = 0.15  # share of them that must end in a sharp step
SHARP = 0.6  # a step's height over the whole edge's; an anti-aliased one reaches this
BEYOND_BLUR = 1.4  # times the steepest step that the kernel leaves
EDGE = 6  # pixels over which the height of an edge is taken
CLEAR = 4.0  # tolerances: lower edges say nothing


def find(stack: Floats, kernel: NDArray[np.floating] | None, tolerance: float) -> Mask | None:
    """The borders of a stack, with the line of pixels that they may partly cover; None if it has none."""
    found = np.zeros(stack.shape[1:], bool)
    for turn in range(4 if min(found.shape) > 4 * EDGE else 0):
        side = np.rot90(stack, turn, (1, 2))  # its lines run in from the edge along the last axis
        steepest = 0.0 if kernel is None else float(kernel.sum(axis=turn % 2).max())
        sharp, probes = max(SHARP, BEYOND_BLUR * steepest), side[:, :: max(1, side.shape[1] // PROBES)]
        for colour in np.unique(side[:, [0, side.shape[1] // 2, -1], :1], axis=1).swapaxes(0, 1):
            if _is_border(np.abs(probes - colour[..., None]).max(axis=0), tolerance, sharp):
                np.rot90(found, turn)[:] |= _extent(np.abs(side - colour[..., None]).max(axis=0), tolerance)
                break
    return found if found.any() else None


def _depths(distance: Floats, tolerance: float) -> NDArray[np.intp]:
    """How far each line keeps to the colour."""
    other = ~(distance <= tolerance)
    return np.where(other.any(axis=1), other.argmax(axis=1), other.shape[1])


def _is_border(distance: Floats, tolerance: float, sharp: float) -> bool:
    depths = _depths(distance, tolerance)
    lines = np.flatnonzero((depths > 0) & (depths < distance.shape[1] - EDGE))
    profiles = np.nan_to_num(distance[lines[:, None], depths[lines, None] + np.arange(-1, EDGE)])
    heights = profiles.max(axis=1, initial=0)
    clear = heights > CLEAR * tolerance
    steps = clear & (np.diff(profiles).max(axis=1, initial=0) > sharp * heights)
    steps &= profiles[:, 3:].min(axis=1, initial=np.inf) > 0.3 * heights  # a thin line is no step
    if steps.sum() < max(8, LEAST_LINES * len(depths), 0.6 * clear.sum()):
        return False
    places, ends = lines[steps], depths[lines[steps]]
    share = (places[1:-1] - places[:-2]) / (places[2:] - places[:-2])
    return bool(np.mean(np.abs(ends[:-2] + share * (ends[2:] - ends[:-2]) - ends[1:-1]) <= 1) > 0.6)


def _extent(distance: Floats, tolerance: float) -> Mask:
    """A running median carries the outline past captions, and past parts of the picture of the same colour."""
    from scipy import ndimage

    own = _depths(distance, CLEAR * tolerance / 2)
    depths = ndimage.median_filter(np.where(distance[:, 0] <= tolerance, own, 0), len(own) // 4 | 1, mode="nearest")
    depths = np.where(depths > 0, ndimage.maximum_filter1d(depths, 3) + 1, 0)
    return np.arange(distance.shape[1]) < depths[:, None]
