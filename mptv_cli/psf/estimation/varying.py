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
from .candidates import softened
from .cells import Cells
from .judge import IDENTITY, Judge
from .kernel_step import tidied, zoomed
from .pyramid import STEP, Pyramid
from .refinement import Schedule

COARSE_AREA, FINE_AREA = 0.16e6, 0.8e6  # pixels of the pictures in which a path is sought, and then finished
SMALLEST_AREA = 0.1e6
PROBE = Schedule(alternations=4, inner=4, price=(0.004, 0.004), momentum=0.8)
SEEK = Schedule(alternations=12, inner=4, price=(0.004, 0.002), momentum=0.8)
FINISH = Schedule(alternations=10, price=(0.003, 0.0007))
LEAST_SWING = 0.5  # pixels at the corners of the coarse picture, RMS: a smaller turn is not followed up
CLEARLY = 0.3  # the judge's mean log odds, over the cells, for the field against one kernel
HARMFUL = 0.15  # a cell with less confidence than this is left as it is
FIELD_CELLS = 48
DEBUG = {}


@dataclass(frozen=True)
class Variation:
    """What the cells of a picture say of its blur."""

    field: Kernel | None  # of the camera's path, if that fits clearly better than one kernel
    confidence: np.ndarray  # (rows, columns): that deblurring helps there, by the field or else by the one kernel
    weights: np.ndarray  # how much structure each cell has; they sum to 1

    def spared(self, kernel: Kernel, size: tuple[int, ...]) -> Kernel:
        """The field, or the one kernel, with a single point wherever deblurring would do harm."""
        harmful = (self.confidence < HARMFUL) & (self.weights > 0.25 / self.weights.size)
        if self.field is None and not harmful.any():
            return kernel
        shape = Cells.of(size, FIELD_CELLS).shape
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
    pyramid: Pyramid, sensor: Sensor, kernel: Kernel, linear: bool, turning: bool, each: Callable, progress: Progress
) -> Variation | None:
    """None for a picture too small to say. Only if `turning` is a camera path tried."""
    if math.prod(pyramid.size) < SMALLEST_AREA:
        return None
    level = pyramid.level_within(COARSE_AREA)
    stack, small, sensed = pyramid.whole(level), trim(zoomed(kernel, STEP**-level), 1e-3), softened(sensor, level)
    path = None
    if turning and max(small.shape) < min(stack.shape[1:]) / 5:
        path = roll.Path.straight(small, stack.shape[1:], max(7, 0.5 * max(small.shape)))
        path = roll.fit(stack, path, sensed, linear, PROBE, each, progress.part(0.05))
        DEBUG["swing"] = path.swing(stack.shape[1:])
        path = (
            roll.fit(stack, path, sensed, linear, SEEK, each, progress.part(0.15))
            if path.swing(stack.shape[1:]) > LEAST_SWING
            else None
        )
    cells = Cells.of(stack.shape[1:], roll.CELLS)
    rivals = [[small] * math.prod(cells.shape)] + ([] if path is None else [list(map(_tidy, path.at(cells.centres())))])

    def judged(part: np.ndarray, *kernels: Kernel) -> list[tuple[float, float, float]]:
        judge = Judge(part, sensed)
        alone, verdicts = judge(IDENTITY), [judge(each, linear) for each in kernels]
        return [
            (verdict.score, verdict.confidence(alone), math.exp(alone.measures[3] / 2) * judge.contrast)
            for verdict in verdicts
        ]

    scores, confidence, structure = np.array(list(each(judged, cells.cut(stack, 12), *rivals))).T
    weights = structure[0] / structure[0].sum()
    DEBUG["lead"] = (scores[-1] - scores[0]) @ weights
    DEBUG["conf"] = confidence
    if path is None or (scores[1] - scores[0]) @ weights < CLEARLY:
        return Variation(None, confidence[0].reshape(cells.shape), weights.reshape(cells.shape))
    fine = pyramid.level_within(FINE_AREA)
    path = roll.fit(
        pyramid.whole(fine),
        path.zoomed(STEP ** (level - fine)),
        softened(sensor, fine),
        linear,
        FINISH,
        each,
        progress.part(0.35),
    )
    grid = Cells.of(pyramid.size, FIELD_CELLS)
    kernels = stacked(
        [
            _tidy(zoomed(kernel, STEP**fine) if fine else kernel)
            for kernel in path.centred().at(grid.centres() / STEP**fine)
        ]
    )
    return Variation(
        kernels.reshape(*grid.shape, *kernels.shape[1:]),
        confidence[1].reshape(cells.shape),
        weights.reshape(cells.shape),
    )


def _tidy(kernel: Kernel) -> Kernel:
    return trim(tidied(kernel, 1e-3, 0))
