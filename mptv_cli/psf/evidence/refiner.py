"""A rough kernel made right: the trained `step` from coarse to fine, and then least squares.

The step finds a kernel from far off, and knows how thick it is. Least squares is the more exact once it is near.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...image.patches import ranked_windows
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ..kernels import PATH_THICKNESS, Kernel, length, stacked, thickness, thinned, trim, zoomed
from . import alternation, step, step_networks
from .alternation import Schedule
from .deconvolution import Deconvolution
from .pyramid import STEP, Pyramid, shrunk, softened

LAYERS = step_networks.Shipped()
COARSE_LENGTH, FINE_LENGTH, FITTED_LENGTH = 26, 45, 130  # pixels that a kernel spans at the most, at each stage
COARSE_STEPS, FINE_STEPS = 6, 3  # at the coarsest level, and at each finer one
SIDE, SIDE_IN_KERNELS = 224, 6  # of the part that the step sees: in pixels, and at least in kernel lengths
FITTED_SIDE, FITTED_IN_KERNELS = (400, 800), 16  # the same for least squares
SMALLEST_SIDE = 180  # pixels of a level; a smaller one says too little of a long kernel
ROOM = 5  # pixels by which a kernel may grow on each side at each level
AMONG_LAMPS = Schedule(penalty=(0.003, 0.001), sparsity=3e-3, faint=0.015)  # their glare would pass for a haze


def refined(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, linear: bool) -> Kernel:
    """A rough kernel after some steps, in a picture so small that it is short. `linear` is the light of the blur."""
    return _stepped(pyramid, _coarsest(pyramid, kernel), kernel, sensor, linear, COARSE_STEPS)


def finished(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, linear: bool) -> Kernel:
    """A `refined` kernel after steps at the finer levels, and then least squares."""
    finest = _level(kernel, FINE_LENGTH)
    for level in range(max(_coarsest(pyramid, kernel) - 1, finest), finest - 1, -1):
        kernel = _stepped(pyramid, level, kernel, sensor, linear, FINE_STEPS)
    return _fitted(pyramid, kernel, sensor, linear, Schedule(), thickness(kernel))


def from_streak(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, linear: bool) -> Kernel:
    """A lamp's streak after least squares alone, as thin as a bare path. The trained step can lose it among lamps."""
    return _fitted(pyramid, kernel, sensor, linear, AMONG_LAMPS, PATH_THICKNESS)


def _fitted(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, linear: bool, plan: Schedule, wanted: float) -> Kernel:
    """A kernel after least squares on a large part.

    Those take the scene's own softness for blur, so it is brought back to the `thickness` that is `wanted`.
    """
    level = _level(kernel, FITTED_LENGTH)
    start = trim(zoomed(kernel, STEP**-level), 1e-3)
    stack = pyramid.colours(level, int(np.clip(FITTED_IN_KERNELS * length(start), *FITTED_SIDE)))
    found = alternation.refine(stack, start, softened(sensor, level), linear, plan)
    excess = thickness(found) - wanted / STEP ** (2 * level)
    return trim(zoomed(thinned(np.pad(found, 2), excess), STEP**level), 1e-4)


def refined_together(stacks: Floats, kernels: Kernel, sensor: Sensor, linear: bool) -> Kernel:
    """The rough kernels (frames, h, w) of a burst after some steps. `stacks` is (frames, channels, rows, columns)."""
    order, together = np.argsort(-np.sum(kernels**2, axis=(1, 2))), kernels.sum(axis=0)
    stacks, kernels = stacks[order], kernels[order]  # the scene is sketched beside the first, which is the sharpest
    for level in (_level(together, COARSE_LENGTH), _level(together, FINE_LENGTH)):
        window = ranked_windows(lambda part: stacks[0][:, *part], stacks.shape[2:], round(SIDE * STEP**level))[-1]
        parts = [shrunk(np.ascontiguousarray(stack[:, *window]), STEP**level) for stack in stacks]
        small = np.stack([zoomed(kernel, STEP**-level) for kernel in kernels])
        found = _improved(parts, small, softened(sensor, level), linear, COARSE_STEPS)
        kernels = stacked([trim(zoomed(kernel, STEP**level)) for kernel in found])
    return kernels[np.argsort(order)]


def _level(kernel: Kernel, most: int) -> int:
    """The finest at which a kernel spans no more than so many pixels."""
    return max(0, math.ceil(math.log(length(kernel) / most, STEP)))


def _coarsest(pyramid: Pyramid, kernel: Kernel) -> int:
    return min(_level(kernel, COARSE_LENGTH), pyramid.top(SMALLEST_SIDE))


def _stepped(pyramid: Pyramid, level: int, kernel: Kernel, sensor: Sensor, linear: bool, count: int) -> Kernel:
    """A kernel of level 0 after steps at another level."""
    small = zoomed(kernel, STEP**-level)
    stack = pyramid.colours(level, max(SIDE, SIDE_IN_KERNELS * length(small)))
    return trim(zoomed(_improved([stack], small[None], softened(sensor, level), linear, count)[0], STEP**level))


def _improved(stacks: Sequence[Floats], kernels: Kernel, sensor: Sensor, linear: bool, count: int) -> Kernel:
    """The kernels (frames, h, w) of frames of one scene, after `count` steps."""
    kernels = np.pad(stacked([trim(kernel, 1e-3) for kernel in kernels]), [(0, 0), (ROOM, ROOM), (ROOM, ROOM)])
    kernels = kernels.astype(np.float32)  # type: ignore[assignment]
    scene = Deconvolution(stacks, kernels, sensor, linear)
    for number in range(count):
        if number:
            scene.use(kernels)
        changes = step.updates(np, *_normal_equations(scene), scene.shape, kernels.shape[1:])
        new = np.maximum(step.cleaned(LAYERS, kernels, changes), 0)
        new = np.where(new.any(axis=(1, 2), keepdims=True), new, kernels)
        kernels = new / new.sum(axis=(1, 2), keepdims=True)
    return kernels.astype(float)


def _normal_equations(scene: Deconvolution) -> tuple[Floats, Floats]:
    """`step.normal_equations` for each frame. All use the sketch that is drawn beside the first."""
    observed = step.Observed(*(each[None] for each in step.observe(scene)))
    maps = step_networks.scene_network(LAYERS, observed.channels)
    frames = {
        "y": np.concatenate([grid.y for grid in scene.grids]),
        "known": np.stack([step.known(grid) for grid in scene.grids]),
        "transfer": scene.transfers,
    }
    return step.normal_equations(np, observed._replace(**frames), maps)
