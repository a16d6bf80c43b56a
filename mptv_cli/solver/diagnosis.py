"""Does the kernel explain the image? If not, what is the likely cause?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .admm import Admm, Penalties
from .compiled import Floats
from .grid import Sensor, lay_out
from .operators import gradient_norm
from .survey import Survey

SUSPECT = 1.6  # effective over white noise; below this the kernel's blind spots are as empty as they should be
CLEARLY_BETTER = 0.9  # ψ with a turned kernel over ψ with the given one
BAD_FIT = 0.04  # effective noise over contrast
RIPPLED = 0.2  # mean gradient of the trial solution over contrast; sharp photos stay below
TRIAL_WEIGHT = 0.003  # λ over contrast: high, so that ripples cost more than they explain
TRIAL_INNER = 16
TRIAL_SIDE = 256  # pixels
CAUSES = "the kernel may be wrong or too large, or the image may have been resized since the kernel was measured"


def diagnose(patches: Sequence[Floats], kernel: NDArray[np.floating], sensor: Sensor, found: Survey) -> list[str]:
    """Warnings for the user; none when all is well."""
    if found.noise < SUSPECT * found.white_noise:
        return []
    side = max(TRIAL_SIDE, 3 * max(kernel.shape))
    top, left = (max(0, (n - side) // 2) for n in patches[-1].shape[1:])
    patch = patches[-1][:, top : top + side, left : left + side].mean(axis=0, keepdims=True)
    turns = {
        "turned by 180 degrees; try the opposite of your --flip-kernel setting": kernel[::-1, ::-1],
        "upside down; flip its rows": kernel[::-1],
        "mirrored; flip its columns": kernel[:, ::-1],
    }
    costs = {how: _cost(patch, k, sensor, found.contrast) for how, k in turns.items() if not np.allclose(k, kernel)}
    if costs and min(costs.values()) < CLEARLY_BETTER * _cost(patch, kernel, sensor, found.contrast):
        return [f"the kernel explains the image better {min(costs, key=costs.__getitem__)}"]
    if found.variation > RIPPLED * found.contrast:
        return [f"the result is full of ripples and may look worse than the input: {CAUSES}"]
    if found.noise > BAD_FIT * found.contrast:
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
