"""Did the blur happen before the camera's curve? In the wrong light, edges ring and lamps get dark halos.

So the picture is solved in both, and the result with less total variation wins.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...image.levels import to_srgb
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.core.operators import gradient_norm
from ...solver.observation import samples
from ..clean import Kernel
from .refinement import Latent, Schedule

TRIAL, PRICE = (
    Schedule(inner=20, mu=0.02, rho=1.5, threshold=0.1),
    0.001,
)  # loose and long, since lamps are slow to gather
LAMPS = (0.001, 0.05)  # share of a stack that is clipped, if lamps are the cause
ALLOWANCE = {"srgb": 0.1, None: -0.05}  # by which the logarithm of the variation may be higher in linear light


def is_linear(parts: Sequence[tuple[Floats, Kernel]], sensor: Sensor, curve: str | None) -> bool:
    """Should these stacks, each with its kernel, be decoded from sRGB? The file's `curve` is the prior."""
    if curve == "linear":
        return False
    decoded, recorded = (sum(_variation(*part, sensor, linear) for part in parts) for linear in (True, False))
    return bool(np.log(decoded / recorded) < ALLOWANCE[curve])


def has_lamps(stack: Floats, sensor: Sensor) -> bool:
    """Has something far brighter than white clipped?"""
    return sensor.ceiling > sensor.white or bool(LAMPS[0] < np.mean(stack >= sensor.white) < LAMPS[1])


def _variation(stack: Floats, kernel: Kernel, sensor: Sensor, linear: bool) -> float:
    latent = Latent(stack, kernel, sensor, linear, TRIAL, samples.contrast(stack))
    latent.advance(PRICE)
    shown = np.minimum(to_srgb(latent.admm.x) if linear else latent.admm.x, sensor.white)
    return float(latent.grid.crop(gradient_norm(shown))[6:-6, 6:-6].mean()) + 1e-12
