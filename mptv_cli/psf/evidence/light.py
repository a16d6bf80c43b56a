"""Did the blur happen before the camera's curve? In the wrong light, edges ring and lamps get dark halos.

The pixels decide: by what the blur map sees in them and, unless that settles it, by short solves under both curves.
"""

from __future__ import annotations

import math

import numpy as np

from ...image.frame import Frame
from ...image.patches import ranked_windows, richest
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.observation import noise, photons
from ...solver.result import BlurMap
from ..kernels import Kernel, trim
from . import blur_map, regression, trial
from .alternation import relative_noise
from .fit import Patch

COMPARED = ("coarse_error", "error", "edges", "steepness")  # measures of a fit
LAMPS = 0.001  # share of a part that is clipped, from which it may have lamps
SEEN_SIDE = 288  # pixels of the part that the map is made of
SIDE, SIDE_IN_KERNELS = 200, 3  # of the part that is solved: in pixels, and at least in kernel sizes
SMALLEST = 24  # pixels a side; less shows nothing of its light
DIM = 0.1  # of white; a picture that stays below it holds counts, not sRGB
STATED = 1.0  # log odds for a file that says it is sRGB: that does not tell whether an editor blurred it afterwards
UNKNOWN_BLUR = 0.5  # log odds for a blur that has to be estimated: most often it was a camera's
KNOWN_BLUR = -1.0  # the same for a given one: whoever has the kernel has often applied it, in an editor
SETTLED = 3.0  # log odds at first sight, either way, from which the picture is not solved under both curves


def odds_of_linear(
    stack: Floats, kernel: Kernel, sensor: Sensor, curve: str | None, prior: float, cells: BlurMap | None = None
) -> float:
    """The log odds that a stack of (channels, rows, columns) with this blur is to be decoded from sRGB.

    `curve` is what its file states, and `prior` is in log odds. A stack that was shrunk needs the `cells` of its blur
    map at full size, since that reads the curve largely from the grain.
    """
    if curve == "linear" or min(stack.shape[1:]) < SMALLEST or not np.any(stack > DIM):
        return -math.inf
    least = SIDE_IN_KERNELS * max(trim(kernel, 0.01).shape)
    stack = richest(stack, max(SEEN_SIDE, least))
    cells = cells or blur_map.of_stack(stack)
    if is_settled(odds := odds_by_map(cells, curve, prior), stack, sensor):
        return odds
    found = measures(cells, richest(stack, max(SIDE, least)), kernel, sensor)
    return regression.log_odds("light", found) + prior + STATED * (curve == "srgb")


def odds_by_map(cells: BlurMap, curve: str | None, prior: float) -> float:
    """The log odds of linear light at first sight, which needs no kernel."""
    if curve == "linear":
        return -math.inf
    return blur_map.mean(cells, cells.linear) + prior + STATED * (curve == "srgb")


def is_settled(odds: float, stack: Floats, sensor: Sensor) -> bool:
    """Is the first sight enough? Lamps hide the curve from the map, and show it to a solve."""
    return odds > SETTLED or (odds < -SETTLED and bool(np.mean(stack >= sensor.white) < LAMPS))


def curve_of(frame: Frame, stated: str | None) -> str | None:
    """The curve of a frame, if known. Counts are linear whatever is stated; if nothing is, so is photon noise."""
    if frame.levels.counts or frame.levels.highest <= DIM * frame.levels.scale:
        return "linear"
    return stated or ("linear" if frame.array.dtype.itemsize > 1 and _has_photon_noise(frame) else None)


def _has_photon_noise(frame: Frame) -> bool:
    """A camera's curve makes it nearly even. In 8 bits it cannot be told from the traces of compression."""
    plane = frame.read(ranked_windows(frame.read, frame.size, 2 * SEEN_SIDE)[-1]).mean(axis=0)
    usable = np.isfinite(noise.curvature(plane)) & (plane > np.min(plane, initial=1, where=np.isfinite(plane)))
    return photons.of_planes([np.nan_to_num(plane)], [usable]).gain > 0


def measures(cells: BlurMap, stack: Floats, kernel: Kernel, sensor: Sensor) -> dict[str, float]:
    """What the map sees; by how much each measure of a fit is higher in linear light; and the judge's preference."""
    patch = Patch(stack, sensor)
    recorded, decoded = (patch.fit(kernel, linear).measures for linear in (False, True))
    stored, light = (trial.verdict(stack, kernel, sensor, linear) for linear in (False, True))
    return {
        "map": blur_map.mean(cells, cells.linear),
        "map_low": blur_map.typical(cells, cells.linear, 0.1),
        "map_high": blur_map.typical(cells, cells.linear, 0.9),
        "clipped": float(np.mean(stack >= sensor.white)) ** 0.25,
        "noise": math.log(relative_noise(stack)),
        "pattern": recorded["pattern"],
        **{name: math.asinh(20 * (decoded[name] - recorded[name])) for name in COMPARED},
        **light.over(stored),
    }
