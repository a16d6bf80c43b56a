"""From one kernel to a field, where the camera turned."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...system.progress import Progress
from ..evidence import light, trial
from ..evidence.fit import Patch
from ..evidence.judge import Verdict
from ..evidence.kernel_step import tidied
from ..evidence.refinement import Schedule
from ..kernels import PATH_THICKNESS, Kernel, stacked, thickness, thinned, trim, zoomed
from . import roll
from .cells import Cells
from .contest import JUDGED_LENGTH, Entry
from .pyramid import STEP, Pyramid, softened

# Pixels of the pictures in which kernels are judged, at the least, and a path is fitted.
COARSE_AREA, FINE_AREA = 0.16e6, 0.8e6
SMALLEST_AREA = 0.1e6
LONGEST = 0.33  # of a cell: it cannot judge a longer kernel
GROWING = [Schedule(alternations=10, price=(p, p / 2), threshold=0.1, faint=0.003) for p in (0.02, 0.01)]
FINISH = Schedule(alternations=10, price=(0.002, 0.0005))  # run twice, since the path outgrows its canvas
BEHIND = 1.3  # mean log odds, over the cells, by which a rough path may fit worse than one kernel and still be refined
CLEARLY = 0.3  # decibels by which the judge must prefer the field
SUFFICIENT, AMPLE = 0.95, 3.5  # the reach and the decibels of one kernel, over the frame, from which no path is sought
JUDGED_CELLS, FIELD_CELLS = 9, 100


def field(
    pyramid: Pyramid, sensor: Sensor, curve: str | None, best: Entry, each: Callable, progress: Progress
) -> tuple[Kernel, bool, float] | None:
    """The field of a camera's path, its light and the confidence in it, if that beats the `best` single kernel."""
    if best.evidence["rings"] > 0.5:  # a disk that the spectrum shows needs no trial
        return None
    kernel, linear, cells = best.kernel, best.fit.linear, Cells.of(pyramid.size, JUDGED_CELLS)
    fine, length = pyramid.level_within(FINE_AREA), max(trim(kernel, 0.02).shape)
    if math.prod(pyramid.size) < SMALLEST_AREA or length > LONGEST * min(np.divide(pyramid.size, cells.shape)):
        return None
    # Long kernels are judged in a smaller picture, as in the contest.
    coarse = max(fine + 1, pyramid.level_within(COARSE_AREA))
    level = int(np.clip(round(math.log(length / JUDGED_LENGTH, STEP)), fine + 1, coarse))
    stack, small = pyramid.whole(level), trim(zoomed(kernel, STEP**-level), 1e-3)
    patches = [Patch(part, softened(sensor, level)) for part in Cells(stack.shape[1:], cells.shape).cut(stack, 12)]
    one = trial.verdict(stack, small, softened(sensor, level), linear)
    if one.measures()["usual_reach"] > SUFFICIENT or one.decibels > AMPLE:
        return None
    structure = [np.nan_to_num(np.abs(np.diff(patch.stack[:, ::2, ::2]))).mean() + 1e-12 for patch in patches]

    decoded = curve != "linear"  # a camera that turned most likely blurred in linear light

    def score(kernels: list[Kernel]) -> float:
        scores = each(lambda patch, kernel: patch.fit(kernel, decoded).score, patches, kernels)
        return float(np.average(list(scores), weights=structure))

    def paths() -> Iterator[roll.Path]:
        if even := roll.seek(pyramid.whole(fine).mean(axis=0)):
            yield even
        stack = pyramid.whole(coarse)
        path = roll.Path.haze(stack.shape[1:])
        for plan in GROWING:
            path = roll.refine(stack, path, softened(sensor, coarse), decoded, plan, each, progress.part(0.05))
        yield path.zoomed(STEP ** (coarse - fine))

    def refined(path: roll.Path, linear: bool) -> roll.Path:
        return roll.refine(pyramid.whole(fine), path, softened(sensor, fine), linear, FINISH, each, progress.part(0.1))

    def judged(path: roll.Path) -> Verdict:
        tried = _field(path, Cells.of(pyramid.size, roll.SOUGHT_CELLS), STEP**fine, STEP ** (fine - level))
        return trial.verdict(stack, tried, softened(sensor, level), decoded)

    rough, to_beat = list(paths()), score([small] * len(patches)) - BEHIND
    if not any(score(_kernels(path, cells, STEP**fine, STEP ** (fine - level))) > to_beat for path in rough):
        return None
    # A grown path is coarse, and shows its worth only once it is refined. A fit favours short ones, so the judge picks.
    rivals = [refined(path, decoded) for path in rough]
    path, many = max(((path, judged(path)) for path in rivals), key=lambda pair: pair[1].decibels)
    if many.decibels <= one.decibels + CLEARLY:
        return None
    linear = _is_linear(path, pyramid.whole(fine), softened(sensor, fine), curve)  # which one kernel could not tell
    kernels = _field(refined(path, linear), Cells.of(pyramid.size, FIELD_CELLS, 64), STEP**fine, STEP**fine)
    return kernels, linear, many.confidence(many.shares)


def _field(path: roll.Path, cells: Cells, pitch: float, zoom: float) -> Kernel:
    array = stacked([thinned(each, thickness(each) - PATH_THICKNESS) for each in _kernels(path, cells, pitch, zoom)])
    return array.reshape(*cells.shape, *array.shape[1:])


def _is_linear(path: roll.Path, stack: Floats, sensor: Sensor, curve: str | None) -> bool:
    middle = Cells(stack.shape[1:], (1, 1)).around(light.SIDE, light.SIDE)[0]
    kernel = trim(path.centred().at(np.zeros((1, 2)))[0], 1e-3)
    return light.is_linear(stack[:, *middle], kernel, sensor, curve, stack, light.UNKNOWN_BLUR)


def _kernels(path: roll.Path, cells: Cells, pitch: float, zoom: float) -> list[Kernel]:
    """The kernel of each cell, from a path that was fitted in a picture `pitch` times smaller."""
    kernels = path.centred().at(cells.centres() / pitch)
    return [trim(tidied(kernel if zoom == 1 else zoomed(kernel, zoom), 1e-3, 0)) for kernel in kernels]
