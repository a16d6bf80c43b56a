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
from . import blur_map, luma, regression, trial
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
SETTLED = -3.5  # log odds at first sight, below which the picture is not solved in both lights


def is_linear(
    stack: Floats, kernel: Kernel, sensor: Sensor, curve: str | None, seen: Floats | None = None, prior: float = 0.0
) -> bool:
    """Should a stack with this blur be decoded from sRGB? See `odds_of_linear`."""
    return odds_of_linear(stack, kernel, sensor, curve, seen, prior) > 0


def odds_of_linear(
    stack: Floats, kernel: Kernel, sensor: Sensor, curve: str | None, seen: Floats | None = None, prior: float = 0.0
) -> float:
    """The log odds that decoding it from sRGB is right. `curve` is what its file states, and `prior` in log odds.

    If the stack was shrunk, `seen` is a part at full size: the map reads the light largely from the grain.
    """
    if curve == "linear" or min(stack.shape[1:]) < SMALLEST or not np.any(stack > DIM):
        return -math.inf
    stack = richest(stack, max(SEEN_SIDE, SIDE_IN_KERNELS * max(trim(kernel, 0.01).shape)))
    prior, measures = prior + STATED * (curve == "srgb"), first_sight(stack if seen is None else seen, sensor)
    odds = regression.log_odds("light_at_sight", measures)
    if is_open(odds + prior, measures):
        measures |= in_both_lights(stack, kernel, sensor)
        odds = regression.log_odds("light", measures)
    return odds + prior


def is_open(odds: float, sight: dict[str, float]) -> bool:
    """Does the first sight leave the question open? Lamps hide the light from the map, and show it to a solve."""
    return odds > SETTLED or sight["clipped"] ** 4 > LAMPS


def curve_of(frame: Frame, stated: str | None) -> str | None:
    """That of a frame. Counts are linear whatever else is said, and so, if nothing is, is photon noise."""
    if frame.levels.counts or frame.levels.highest <= DIM * frame.levels.scale:
        return "linear"
    return stated or ("linear" if frame.array.dtype.itemsize > 1 and _has_photon_noise(frame) else None)


def _has_photon_noise(frame: Frame) -> bool:
    """A camera's curve makes it nearly even. In 8 bits it cannot be told from the traces of compression."""
    plane = frame.read(ranked_windows(frame.read, frame.size, 2 * SEEN_SIDE)[-1]).mean(axis=0)
    usable = np.isfinite(noise.curvature(plane)) & (plane > np.min(plane, initial=1, where=np.isfinite(plane)))
    return photons.of_planes([np.nan_to_num(plane)], [usable]).gain > 0


def odds_by_map(cells: BlurMap, curve: str | None) -> float:
    """The log odds of linear light while the blur is unknown."""
    return -math.inf if curve == "linear" else blur_map.mean(cells, cells.linear) + STATED * (curve == "srgb")


def first_sight(stack: Floats, sensor: Sensor) -> dict[str, float]:
    """The measures that need no kernel."""
    (plane,), holes = luma.of_stacks(stack)
    cells = blur_map.of_plane(plane, holes)
    return {
        "map": blur_map.mean(cells, cells.linear),
        "map_low": blur_map.typical(cells, cells.linear, 0.1),
        "map_high": blur_map.typical(cells, cells.linear, 0.9),
        "clipped": float(np.mean(stack >= sensor.white)) ** 0.25,
        "noise": math.log(relative_noise(stack)),
    }


def in_both_lights(stack: Floats, kernel: Kernel, sensor: Sensor) -> dict[str, float]:
    """By how much each measure of a fit is higher in linear light, and by how much the judge prefers that."""
    patch = Patch(richest(stack, max(SIDE, SIDE_IN_KERNELS * max(trim(kernel, 0.01).shape))), sensor)
    recorded, decoded = (patch.fit(kernel, linear).measures for linear in (False, True))
    changes = {name: math.asinh(20 * (decoded[name] - recorded[name])) for name in COMPARED}
    stored, light = (trial.verdict(patch.stack, kernel, sensor, linear) for linear in (False, True))
    return changes | {"pattern": recorded["pattern"]} | light.over(stored)
