"""Does the kernel explain the image? If not, what is the likely cause?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .core.admm import Admm, Penalties
from .core.compiled import Floats
from .core.grid import Sensor, lay_out
from .core.operators import gradient_norm
from .observation.survey import Survey

SUSPECT = 1.3  # effective over white noise; below this the kernel's blind spots are as empty as they should be
CLEARLY_BETTER = 0.97  # the objective with a turned kernel over that with the given one
BAD_FIT = 0.015  # effective noise beyond the white noise, over the contrast
RIPPLED = 0.14  # mean gradient of the trial solution over the contrast; sharp photos stay below
TRIAL_WEIGHT = 0.003  # λ over contrast: high, so that ripples cost more than they explain
TRIAL_INNER = 16
TRIAL_SIDE = 192  # pixels
CAUSES = "the kernel may be wrong or too large, or the image may have been resized since the kernel was measured"


def diagnose(patches: Sequence[Floats], kernel: NDArray[np.floating], sensor: Sensor, found: Survey) -> list[str]:
    """Warnings for the user; none when all is well."""
    suspect = found.noise > SUSPECT * found.white_noise
    side = max(TRIAL_SIDE, 3 * max(kernel.shape))
    top, left = (max(0, (n - side) // 2) for n in patches[-1].shape[1:])
    patch = patches[-1][:, top : top + side, left : left + side].mean(axis=0, keepdims=True)
    # A half turn leaves the blind spots where they were, so it raises no suspicion and is always tried.
    turns = {"turned by 180 degrees; add --flip-kernel, or drop it if you gave it": kernel[::-1, ::-1]}
    if suspect:
        turns |= {"upside down; flip its rows": kernel[::-1], "mirrored; flip its columns": kernel[:, ::-1]}
    costs = {how: _cost(patch, k, sensor, found.contrast) for how, k in turns.items() if not np.allclose(k, kernel)}
    if costs and min(costs.values()) < CLEARLY_BETTER * _cost(patch, kernel, sensor, found.contrast):
        return [f"the kernel explains the image better {min(costs, key=costs.__getitem__)}"]
    if suspect and found.variation > RIPPLED * found.contrast:
        return [f"the result is full of ripples and may look worse than the input: {CAUSES}"]
    if suspect and found.noise - found.white_noise > BAD_FIT * found.contrast:
        return [f"the result explains the input badly: {CAUSES}"]
    return []


def _cost(patch: Floats, kernel: NDArray[np.floating], sensor: Sensor, contrast: float) -> float:
    """The objective that plain TV reaches with this kernel."""
    grid = lay_out(patch, kernel, sensor)
    admm = Admm(grid, grid.y, Penalties(0.2, 20 * TRIAL_WEIGHT))
    w = np.full(grid.y.shape[1:], TRIAL_WEIGHT * contrast, np.float32)
    for _ in range(TRIAL_INNER):
        admm.step(w)
    return float(np.sum(grid.residual(admm.ax) ** 2) / 2 + np.sum(w * gradient_norm(admm.x)))
