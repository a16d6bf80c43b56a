"""Single samples that stand higher over their neighbours than any point of light could: hot pixels and cosmic rays."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core.compiled import Floats, Mask

CERTAIN = 6.0  # deviations of the noise nearby, by which a speck must pass all its neighbours
RARE = 5.0  # times the usual lead of a peak over its neighbours, which on black is one photon
RADIUS = 3  # pixels within which the noise and the ground are measured
MOST = 0.02  # of the samples; with more it is the kernel that is wrong


def lone(plane: Floats, kernel: NDArray[np.floating]) -> Mask:
    """The specks of a plane that was blurred by a flat kernel. The noise may differ from place to place."""
    lead, found = _lead(plane), np.zeros(plane.shape, bool)
    if not (peaks := lead[lead > 0]).size:
        return found
    rows, columns = np.nonzero(lead > RARE * np.median(peaks))
    around = sliding_window_view(np.pad(plane, RADIUS, "reflect"), (2 * RADIUS + 1,) * 2)[rows, columns]
    known = np.isfinite(around).all(axis=(1, 2))
    rows, columns, around = rows[known], columns[known], around[known]
    if not len(rows):
        return found
    steps = np.abs(np.hstack([np.diff(around, axis=axis).reshape(len(around), -1) for axis in (1, 2)]))
    noise = np.quantile(steps, 0.75, axis=1) / 1.63  # that quantile of the differences of unit noise
    height, lead = plane[rows, columns] - np.median(around, axis=(1, 2)), lead[rows, columns]
    bright = kernel > 0.2 * kernel.max()
    starlike = float((_lead(np.pad(kernel, 1))[1:-1, 1:-1][bright] / kernel[bright]).max())
    found[rows, columns] = (lead > CERTAIN * noise) & (lead - 2 * noise > (1 + starlike) / 2 * height)
    return found & (found.mean() < MOST)


def _lead(plane: Floats) -> Floats:
    """How far each sample is above the highest of its eight neighbours."""
    padded = np.pad(plane, 1, constant_values=-np.inf)
    beside = np.maximum(padded[:, :-2], padded[:, 2:])
    rows = np.maximum(beside, padded[:, 1:-1])
    return plane - np.maximum(beside[1:-1], np.maximum(rows[:-2], rows[2:]))
