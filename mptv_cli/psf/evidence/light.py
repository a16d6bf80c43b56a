"""Did the blur happen before the camera's curve? In the wrong light, edges ring and lamps get dark halos.

The file's word decides, or else the pixels, through `kernel_check`. While there is no kernel, the blur map stands in.
"""

from __future__ import annotations

import math

import numpy as np

from ...image.frame import Frame
from ...image.patches import ranked_windows
from ...solver.observation import noise, photons
from ...solver.result import BlurMap
from . import blur_map
from .kernel_check import DIM

NOISE_SIDE = 576  # pixels of the part in which photon noise is sought
STATED = 1.0  # log odds for a file that says it is sRGB: that does not tell whether an editor blurred it afterwards


def odds_of_linear(seen: float, curve: str | None) -> float:
    """The log odds that a picture is to be decoded from sRGB, from those `seen` in it and the `curve` of its file."""
    return -math.inf if curve == "linear" else seen + STATED * (curve == "srgb")


def odds_by_map(cells: BlurMap, curve: str | None) -> float:
    """`odds_of_linear` while there is no kernel yet."""
    return odds_of_linear(blur_map.mean(cells, cells.linear), curve)


def curve_of(frame: Frame, stated: str | None) -> str | None:
    """The curve of a frame, if known. Counts are linear whatever is stated; if nothing is, so is photon noise."""
    if frame.levels.counts or frame.levels.highest <= DIM * frame.levels.scale:
        return "linear"
    return stated or ("linear" if frame.array.dtype.itemsize > 1 and _has_photon_noise(frame) else None)


def _has_photon_noise(frame: Frame) -> bool:
    """A camera's curve makes it nearly even. In 8 bits it cannot be told from the traces of compression."""
    plane = frame.read(ranked_windows(frame.read, frame.size, NOISE_SIDE)[-1]).mean(axis=0)
    usable = np.isfinite(noise.curvature(plane)) & (plane > np.min(plane, initial=1, where=np.isfinite(plane)))
    return photons.of_planes([np.nan_to_num(plane)], [usable]).gain > 0
