"""All that keeps the model from fitting a picture exactly, as the one deviation that the constants are scaled by."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..observation.survey import Survey
from .constants import SharedConstants

ERROR_SCALE = 0.45  # the kernel's errors, in texture, for each unit of effective over white noise
MOST_EXCESS = 10.0  # effective over white noise; beyond this the white part has merely been filtered away
BLOCK_NOISE = 0.8  # the least noise, in the steps between the blocks of a JPEG
ERROR_RANGE = (0.6, 2.0)  # of those errors, in texture


@dataclass(frozen=True)
class ErrorBudget:
    """Deviations of the mean of the channels."""

    sigma: float  # the greatest of the sensor's noise, the curve's error and the compression's
    kernel: float  # the scale of the kernel's errors, were it wholly in doubt
    inexact: float  # by which noise that is not white does more harm than its level says

    @classmethod
    def of(cls, found: Survey, shared: SharedConstants, text: float) -> ErrorBudget:
        """`text` is the picture's share of text, from 0 to 1."""
        excess = min(found.noise / found.white_noise, MOST_EXCESS)
        inexact = 1 if found.linear else excess**shared.excess
        kernel = found.texture * float(np.clip(ERROR_SCALE * excess, *ERROR_RANGE))
        sensor, curve = found.noise * inexact ** (1 + 2 * text), shared.curve_error * found.contrast * found.linear
        return cls(max(sensor, curve, BLOCK_NOISE * found.block_error), kernel, inexact)
