"""From one kernel to a field, where the camera turned or where part of the frame does not share its blur."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...solver.core.grid import Sensor
from ...system.progress import Progress
from ..clean import Kernel, stacked, trim
from . import roll
from .candidates import JUDGED_LENGTH, Entry, softened
from .cells import Cells
from .curve import is_linear
from .judge import IDENTITY, Judge
from .kernel_step import PATH_ROUGHNESS, thinned, tidied, zoomed
from .pyramid import STEP, Pyramid
from .refinement import Schedule

# Pixels of the pictures in which kernels are judged, at the least, and a path is fitted.
COARSE_AREA, FINE_AREA = 0.16e6, 0.8e6
SMALLEST_AREA = 0.1e6
LONGEST = 0.33  # of a cell: it cannot judge a longer kernel
FINISH = Schedule(alternations=10, price=(0.002, 0.0005))  # run twice, since the path outgrows its canvas
CLEARLY = 0.3  # the judge's mean log odds, over the cells, for the field against one kernel
HARMFUL = 0.15  # a cell with less confidence than this is left as it is
JUDGED_CELLS, FIELD_CELLS = 9, 48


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
    pyramid: Pyramid, sensor: Sensor, curve: str | None, best: Entry, turning: bool, each: Callable, progress: Progress
) -> Variation | None:
    """None for a picture too small to say of its `best` kernel. Only if `turning` is a camera path tried.

    A path may change the light, as far as `curve` allows, since one kernel could not tell.
    """
    if math.prod(pyramid.size) < SMALLEST_AREA:
        return None
    kernel, linear, cells = best.kernel, best.verdict.linear, Cells.of(pyramid.size, JUDGED_CELLS)
    fine, length = pyramid.level_within(FINE_AREA), max(trim(kernel, 0.02).shape)
    if length > LONGEST * min(np.divide(pyramid.size, cells.shape)):
        return None
    path = roll.seek(pyramid.whole(fine).mean(axis=0)) if turning else None
    # Long kernels are judged in a smaller picture, as in the contest.
    level = int(np.clip(round(math.log(length / JUDGED_LENGTH, STEP)), fine + 1, pyramid.level_within(COARSE_AREA)))
    stack = pyramid.whole(level)
    rivals = [[trim(zoomed(kernel, STEP**-level), 1e-3)] * math.prod(cells.shape)]
    if path:
        rivals.append(_kernels(path, cells, STEP**fine, STEP ** (fine - level)))

    def judged(part: np.ndarray, *kernels: Kernel) -> list[tuple[float, float, float]]:
        judge = Judge(part, softened(sensor, level))
        alone, structure = judge(IDENTITY), float(np.nan_to_num(np.abs(np.diff(part[:, ::2, ::2]))).mean())
        return [
            (verdict.score, verdict.confidence(alone, best.evidence), structure)
            for verdict in (judge(k, linear) for k in kernels)
        ]

    scores, confidence, structure = np.array(
        list(each(judged, Cells(stack.shape[1:], cells.shape).cut(stack, 12), *rivals))
    ).T
    weights = (structure[0] + 1e-12) / (structure[0] + 1e-12).sum()
    if path is None or (scores[1] - scores[0]) @ weights < CLEARLY:
        return Variation(None, confidence[0].reshape(cells.shape), weights.reshape(cells.shape), linear)
    stack, sensor, grid = pyramid.whole(fine), softened(sensor, fine), Cells.of(pyramid.size, roll.CELLS)
    for first in (True, False):
        path = roll.refine(stack, path, sensor, linear, FINISH, each, progress.part(0.1))
        if first and not linear:
            parts = zip(Cells(stack.shape[1:], grid.shape).cut(stack), _kernels(path, grid, STEP**fine, 1), strict=True)
            linear = is_linear(list(parts)[::2], sensor, curve)
    grid = Cells.of(pyramid.size, FIELD_CELLS, 64)
    kernels = stacked([thinned(kernel, PATH_ROUGHNESS) for kernel in _kernels(path, grid, STEP**fine, STEP**fine)])
    return Variation(
        kernels.reshape(*grid.shape, *kernels.shape[1:]),
        confidence[1].reshape(cells.shape),
        weights.reshape(cells.shape),
        linear,
    )


def _kernels(path: roll.Path, cells: Cells, pitch: float, zoom: float) -> list[Kernel]:
    """The kernel of each cell, from a path that was fitted in a picture `pitch` times smaller."""
    kernels = path.centred().at(cells.centres() / pitch)
    return [trim(tidied(kernel if zoom == 1 else zoomed(kernel, zoom), 1e-3, 0)) for kernel in kernels]
