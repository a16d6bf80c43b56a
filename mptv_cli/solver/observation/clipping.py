"""Where the recording clipped, when that is not simply the top of the file's scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.compiled import Floats
from ..core.grid import Sensor
from ..core.operators import smooth

LEAST_FLAT = 40  # pixels that must share one exact value with their neighbours; noise makes none
SOLID = 0.03  # and their least share of all that are as bright
NEAR_WHITE = 0.85  # of full scale: editing and video levels put white no lower
OVERSHOOT = 0.06  # of white: how far compression may ring above it
SCATTER = 0.13  # of white: how far compression may push a clipped pixel below it


def locate(stacks: Sequence[Floats], sensor: Sensor) -> Sensor:
    """The sensor with `white` where it clipped. A scene that clipped has no ceiling.

    Clipping leaves a plateau without noise at the top of the histogram, and compression scatters it.
    """
    pooled = np.concatenate([stack[np.isfinite(stack)] for stack in stacks])
    flat = np.concatenate([_flat_values(stack) for stack in stacks])
    if flat.size < LEAST_FLAT or not np.ptp(pooled):
        return sensor
    low, top = float(pooled.min()), float(np.quantile(pooled[:: pooled.size // 100_000 + 1], 0.9995))
    plateau = flat[flat >= top - OVERSHOOT * (top - low)]
    if plateau.size < LEAST_FLAT:
        return sensor
    level = min(float(np.median(plateau)), sensor.white)
    # Elsewhere on the scale, a plateau is clipping only if the rest of the image is never flat.
    plausible = level >= NEAR_WHITE * sensor.white or np.count_nonzero(flat > low) < 1.1 * plateau.size
    if not plausible or plateau.size < SOLID * np.count_nonzero(pooled >= level) or level <= low:
        return sensor
    scatter = SCATTER * (level - low) if _is_scattered(stacks, level, level - low) else 0.0
    return replace(sensor, white=level, scatter=scatter, ceiling=np.inf)


def _flat_values(stack: Floats) -> Floats:
    """The samples that equal their eight neighbours."""
    level = (stack[..., 1:-1] == stack[..., :-2]) & (stack[..., 1:-1] == stack[..., 2:])
    middle = stack[..., 1:-1, 1:-1]
    flat = level[..., 1:-1, :] & level[..., :-2, :] & level[..., 2:, :]
    return middle[flat & (middle == stack[..., :-2, 1:-1]) & (middle == stack[..., 2:, 1:-1])]


def _is_scattered(stacks: Sequence[Floats], level: float, span: float) -> bool:
    """Do samples dip below `level` well inside the areas that are at it? They never do in a lossless file."""
    dips = total = 0
    for stack in stacks:
        inside = smooth(stack >= level - SCATTER * span / 3, 1.5) > 0.97
        inside &= smooth(stack >= level, 1.5) > 0.6
        dips += int(np.count_nonzero(inside & (stack < level)))
        total += int(np.count_nonzero(inside))
    return dips > 0.02 * total
