"""Estimation of a field of kernels, for a camera that rotated during the exposure.

The best single kernel is grown into a `rotation.Path`, from coarse to fine. The field that follows from the path is
used only if the judge scores it clearly above the single kernel.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...system.progress import Progress
from ..kernels import PATH_THICKNESS, Kernel, centred, stacked, thickness, thinned, trim, zoomed
from ..networks import kernel_check
from ..pyramid import STEP, sensor_at_level
from ..refinement.alternation import Schedule
from ..refinement.kernel_step import pruned
from ..scores import trial
from . import rotation
from .cells import Cells
from .ranking import RANKED_LENGTH
from .search_image import SearchImage

MAX_COARSE_AREA = 0.16e6  # pixels of the coarse level, where the path is grown; no trial uses a coarser one
MAX_FINE_AREA = 0.8e6  # pixels of the fine level, where the path is refined
MIN_IMAGE_AREA = 0.1e6  # pixels; a smaller picture gets no field
MAX_KERNEL_SHARE = 0.11  # share of the picture's shorter side; a longer kernel cannot be estimated within a cell
SPARSITY = 1e-3  # `Schedule.sparsity` for a path; above the default, since a path has many more entries than a kernel
# A path is grown at two coarse levels. At the fine level it is fitted twice, since it outgrows its array in one fit.
COARSE_FIT = Schedule(alternations=10, penalty=(0.02, 0.006), threshold=0.1, sparsity=SPARSITY)
FINE_FIT = Schedule(alternations=10, penalty=(0.004, 0.001), threshold=0.1, sparsity=SPARSITY)
FINAL_FIT = Schedule(alternations=10, penalty=(0.002, 0.0005), sparsity=SPARSITY)
MIN_CORNER_MOTION = 1.3  # pixels of the coarse level; the standard deviation by which rotation must move the corners
MIN_GAIN = 0.3  # dB by which the judge must score the field above the single kernel
MAX_SPECTRUM_MATCH = 0.55  # a kernel whose pattern correlates better with the spectrum is taken to hold everywhere
TRIAL_CELL_COUNT = 20  # the approximate number of cells in the field that is tried
FINAL_CELL_COUNT = 100  # the approximate number of cells in the field that is returned


def field(
    image: SearchImage, best: Kernel, parallel_map: Callable, progress: Progress
) -> tuple[Kernel, bool, float] | None:
    """Fit a camera's path with rotation, and return its field of kernels if that beats the best single kernel.

    Args:
        image: The whole picture.
        best: The best single kernel, (h, w), in the pixels of `image`.
        parallel_map: The built-in `map`, or the `map` of a thread pool.
        progress: Receives the progress.

    Returns:
        The field, (cell rows, cell columns, h, w); whether it acts on linear light; and the confidence in it, from 0
        to 1. None if the single kernel should be used.
    """
    pyramid, sensor, kernel, decode_srgb = image.pyramid, image.sensor, centred(best), image.decode_srgb
    fine, length = pyramid.level_within(MAX_FINE_AREA), max(trim(kernel, 0.02).shape)
    if math.prod(pyramid.size) < MIN_IMAGE_AREA or length > MAX_KERNEL_SHARE * min(pyramid.size):
        return None
    if image.match(kernel)[0] > MAX_SPECTRUM_MATCH:
        return None
    coarse = max(fine + 1, pyramid.level_within(MAX_COARSE_AREA))

    def refined(path: rotation.Path, level: int, decode_srgb: bool, schedule: Schedule) -> rotation.Path:
        stack, level_sensor = pyramid.whole(level), sensor_at_level(sensor, level)
        map_cells = parallel_map if level == fine else map  # on small cells, threads only wait for Python's lock
        return rotation.refine(stack, path, level_sensor, decode_srgb, schedule, map_cells, progress.part(0.1))

    # Grow the path at the two coarse levels, and give up if it hardly rotates.
    coarsest = coarse + 1
    path = rotation.Path.around(trim(zoomed(kernel, STEP**-coarsest), 0.01), pyramid.whole(coarsest).shape[1:])
    path = refined(path, coarsest, decode_srgb, COARSE_FIT).zoomed(STEP)
    path = refined(path, coarse, decode_srgb, COARSE_FIT)
    if path.turn() * math.hypot(*pyramid.size) / 2 < MIN_CORNER_MOTION * STEP**coarse:
        return None
    path = refined(path.zoomed(STEP ** (coarse - fine)), fine, decode_srgb, FINE_FIT)

    # Try the field against the single kernel. As in the ranking, a longer kernel is tried in a smaller picture.
    trial_level = int(np.clip(round(math.log(length / RANKED_LENGTH, STEP)), fine + 1, coarse))
    trial_field = _field(path, Cells.of(pyramid.size, TRIAL_CELL_COUNT), STEP**fine, STEP ** (fine - trial_level))
    trial_kernel = trim(zoomed(kernel, STEP**-trial_level), 1e-3)
    verdict = partial(
        trial.verdict, pyramid.whole(trial_level), sensor=sensor_at_level(sensor, trial_level), decode_srgb=decode_srgb
    )
    kernel_verdict, field_verdict = parallel_map(verdict, (trial_kernel, trial_field))
    if field_verdict.decibels() < kernel_verdict.decibels() + MIN_GAIN:
        return None

    # Decide the tone curve again, with the kernel at the picture's centre, and fit once more under that curve.
    one_cell, check_side = Cells(pyramid.size, (1, 1)), round(kernel_check.SIDE * STEP**fine)
    (central_kernel,) = _cell_kernels(path, one_cell, STEP**fine, STEP**fine)
    decode_srgb = image.with_curve_for(central_kernel, one_cell.around(check_side, check_side)[0]).decode_srgb
    path = refined(path, fine, decode_srgb, FINAL_FIT)
    kernels = _field(path, Cells.of(pyramid.size, FINAL_CELL_COUNT, 64), STEP**fine, STEP**fine)
    return kernels, decode_srgb, field_verdict.confidence(field_verdict.shares)


def _field(path: rotation.Path, cells: Cells, shrink: float, zoom: float) -> Kernel:
    """Return `_cell_kernels` as a field of (cell rows, cell columns, h, w), each thinned to a bare camera path."""
    kernels = _cell_kernels(path, cells, shrink, zoom)
    array = stacked([thinned(kernel, thickness(kernel) - PATH_THICKNESS) for kernel in kernels])
    return array.reshape(*cells.shape, *array.shape[1:])


def _cell_kernels(path: rotation.Path, cells: Cells, shrink: float, zoom: float) -> list[Kernel]:
    """Return each cell's kernel, scaled by `zoom`, from a path that was fitted in a picture `shrink` times smaller."""
    kernels = path.centred().at(cells.centres() / shrink)
    return [trim(pruned(kernel if zoom == 1 else zoomed(kernel, zoom), 1e-3, 0)) for kernel in kernels]
