"""Colours from a sensor's mosaic."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..errors import MptvError
from .picture import Pixels


def demosaiced(mosaic: Pixels, pattern: str) -> Pixels:
    """RGB of the same type, each colour interpolated linearly. `pattern` is as in `Picture.bayer`."""
    if mosaic.ndim != 2 or set(pattern) != set("rgb"):
        raise MptvError("only a mosaic of red, green and blue, in one channel, can be merged; try --bayer none")
    side = math.isqrt(len(pattern))
    sites = np.reshape(list(pattern), (side, side))[np.ix_(*(np.arange(n) % side for n in mosaic.shape))]
    tent, planes = np.outer(*[np.array([1, 2, 1], np.float32)] * 2), []
    for colour in "rgb":
        known = (sites == colour).astype(np.float32)
        total, weight = (ndimage.convolve(each, tent, mode="mirror") for each in (mosaic * known, known))
        planes.append(np.where(known > 0, mosaic, total / np.maximum(weight, 1)))
    return (np.dstack(planes) if mosaic.dtype.kind == "f" else np.rint(np.dstack(planes))).astype(mosaic.dtype)
