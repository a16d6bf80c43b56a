"""From one kernel to a field, where the camera turned or where part of the frame does not share its blur."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...solver.core.grid import Sensor
from ...system.progress import Progress
from ..clean import Kernel, stacked, trim
from . import roll
from .candidates import JUDGED_LENGTH, Entry, softened
from .cells import Cells
from .curve import is_linear
from .judge import IDENTITY, LIKELY, TRACE, Judge
from .kernel_step import thinned, tidied, zoomed
from .pyramid import STEP, Pyramid
from .refinement import Schedule

# Pixels of the pictures in which kernels are judged, at the least, and a path is fitted.
COARSE_AREA, FINE_AREA = 0.16e6, 0.8e6
SMALLEST_AREA = 0.1e6
LONGEST = 0.33  # of a cell: it cannot judge a longer kernel
GROWING = [Schedule(alternations=10, price=(p, p / 2), threshold=0.1, faint=0.003) for p in (0.02, 0.01)]
FINISH = Schedule(alternations=10, price=(0.002, 0.0005))  # run twice, since the path outgrows its canvas
CLEARLY = 0.1  # the judge's mean log odds, over the cells, for the field against one kernel
SURE = 0.85  # confidence in one kernel, over the cells, from which no path is sought
HARMFUL = 0.15  # a cell with less confidence than this is left as it is
ROUGHNESS = 2.0  # see `kernel_step.roughness`; the turns are interpolated, which widens a path
JUDGED_CELLS, FIELD_CELLS = 9, 100


@dataclass(frozen=True)
class Variation:
    """What the cells of a picture say of its blur."""

    field: Kernel | None  # of the camera's path, if that fits clearly better than one kernel
    confidence: np.ndarray  # (rows, columns): that deblurring helps there, by the field or else by the one kernel
    weights: np.ndarray  # how much structure each cell has; they sum to 1
    linear: bool  # the light in which it fits

    @property
    def overall(self) -> float:
        """The confidence in the whole frame."""
        return float(np.sum(self.confidence * self.weights))

    def spared(self, kernel: Kernel, size: tuple[int, ...]) -> Kernel:
        """The field, or the one kernel, with a single point wherever deblurring would do harm."""
        harmful = (self.confidence < HARMFUL) & (self.weights > 0.25 / self.weights.size)
        if self.field is None and not harmful.any():
            return kernel
        shape = Cells.of(size, FIELD_CELLS, 64).shape
        coarse = harmful[
            np.ix_(*(((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(shape, harmful.shape, strict=True)))
        ]
        cells = [
            IDENTITY if coarse[cell] else kernel if self.field is None else self.field[cell]
            for cell in np.ndindex(shape)
        ]
        kernels = stacked(cells)
        return kernels.reshape(*shape, *kernels.shape[1:])


def examine(
    pyramid: Pyramid,
    sensor: Sensor,
    curve: str | None,
    entries: list[Entry],
    turning: bool,
    each: Callable,
    progress: Progress,
) -> Variation | None:
    """None for a picture too small to say of the first of the `entries`. Only if `turning` is a camera path tried."""
    if math.prod(pyramid.size) < SMALLEST_AREA:
        return None
    best = entries[0]
    kernel, linear, cells = best.kernel, best.verdict.linear, Cells.of(pyramid.size, JUDGED_CELLS)
    fine, length = pyramid.level_within(FINE_AREA), max(trim(kernel, 0.02).shape)
    if length > LONGEST * min(np.divide(pyramid.size, cells.shape)):
        return None
    # Long kernels are judged in a smaller picture, as in the contest.
    coarse = max(fine + 1, pyramid.level_within(COARSE_AREA))
    level = int(np.clip(round(math.log(length / JUDGED_LENGTH, STEP)), fine + 1, coarse))
    parts = Cells(pyramid.whole(level).shape[1:], cells.shape).cut(pyramid.whole(level), 12)
    judges = [Judge(part, softened(sensor, level)) for part in parts]
    alone = list(each(lambda judge: judge(IDENTITY), judges))
    structure = np.array([np.nan_to_num(np.abs(np.diff(part[:, ::2, ::2]))).mean() + 1e-12 for part in parts])
    weights = (structure / structure.sum()).reshape(cells.shape)

    def judged(kernels: list[Kernel], evidence: float = 0.0) -> tuple[float, Variation]:
        verdicts = list(each(lambda judge, kernel: judge(kernel, linear), judges, kernels))
        confidence = [verdict.confidence(none, evidence) for verdict, none in zip(verdicts, alone, strict=True)]
        score = float(weights.ravel() @ [verdict.score for verdict in verdicts])
        return score, Variation(None, np.reshape(confidence, cells.shape), weights, linear)

    def paths() -> Iterator[roll.Path]:
        if even := roll.seek(pyramid.whole(fine).mean(axis=0)):
            yield even
        if not best.evidence and any(entry.verdict.pattern > TRACE for entry in entries):
            stack = pyramid.whole(coarse)
            path = roll.Path.haze(stack.shape[1:])
            for plan in GROWING:
                path = roll.refine(
                    stack, path, softened(sensor, coarse), curve != "linear", plan, each, progress.part(0.05)
                )
            yield path.zoomed(STEP ** (coarse - fine))

    to_beat, one = judged([trim(zoomed(kernel, STEP**-level), 1e-3)] * len(parts), best.evidence)
    for path in paths() if turning and one.overall < SURE else ():
        score, many = judged(_kernels(path, cells, STEP**fine, STEP ** (fine - level)))
        if score > to_beat + CLEARLY and many.overall > LIKELY:
            return _finished(many, path, pyramid, softened(sensor, fine), curve, each, progress)
    return one


def _finished(
    found: Variation,
    path: roll.Path,
    pyramid: Pyramid,
    sensor: Sensor,
    curve: str | None,
    each: Callable,
    progress: Progress,
) -> Variation:
    """With the field of the refined path. It chooses the light afresh, since one kernel could not tell."""
    fine, linear = pyramid.level_within(FINE_AREA), curve != "linear"
    stack = pyramid.whole(fine)
    path = roll.refine(stack, path, sensor, linear, FINISH, each, progress.part(0.1))
    if linear:
        cells = Cells.of(pyramid.size, roll.SOUGHT_CELLS)
        parts = zip(Cells(stack.shape[1:], cells.shape).cut(stack), _kernels(path, cells, STEP**fine, 1), strict=True)
        linear = is_linear(list(parts)[::2], sensor, curve)
    path = roll.refine(stack, path, sensor, linear, FINISH, each, progress.part(0.1))
    cells = Cells.of(pyramid.size, FIELD_CELLS, 64)
    kernels = stacked([thinned(kernel, ROUGHNESS) for kernel in _kernels(path, cells, STEP**fine, STEP**fine)])
    return replace(found, field=kernels.reshape(*cells.shape, *kernels.shape[1:]), linear=linear)


def _kernels(path: roll.Path, cells: Cells, pitch: float, zoom: float) -> list[Kernel]:
    """The kernel of each cell, from a path that was fitted in a picture `pitch` times smaller."""
    kernels = path.centred().at(cells.centres() / pitch)
    return [trim(tidied(kernel if zoom == 1 else zoomed(kernel, zoom), 1e-3, 0)) for kernel in kernels]
