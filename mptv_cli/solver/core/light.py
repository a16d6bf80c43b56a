"""The camera's curve. Blur happens in linear light, while noise and the eye keep to the encoded values.

So a solve in linear light weights each sample by the square of the curve's slope, and each gradient by the slope.
"""

from __future__ import annotations

from dataclasses import astuple

import numpy as np

from ...image.levels import from_srgb
from .compiled import Floats
from .grid import Sensor
from .operators import smooth

PEDESTAL = 0.005  # of white; it levels the slope off in the deepest shadows, where read noise rules
BRIGHTEST = 2.5  # times white; the slope falls no further, or nothing would keep the inside of a lamp smooth


def slope(light: Floats) -> Floats:
    """Encoded levels for each unit of light: sRGB's power law."""
    return np.float32(1.055 / 2.4) * (np.clip(light, 0, BRIGHTEST) + np.float32(PEDESTAL)) ** np.float32(1 / 2.4 - 1)


def slope_of(x: Floats, linear: bool) -> Floats | np.float32:
    """What turns a gradient of an estimate, in grey or with the luminance first, into one of recorded values."""
    return slope(smooth(x[0], 1.0) / np.float32(len(x) ** 0.5)) if linear else np.float32(1)


def decoded(sensor: Sensor) -> Sensor:
    """The sensor's limits in linear light."""
    return Sensor(*map(float, from_srgb(np.array(astuple(sensor), np.float32))))
