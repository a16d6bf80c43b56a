"""The stages that turn a rough kernel into an accurate one.

The trained step (`networks.step`) converges from a poor start, but makes the kernel too thin. Least squares
(`alternation`) is more accurate once the kernel is close. So the usual order is `refined`, `finished`, and then
`without_softness`. Each stage works at a level of the pyramid at which the kernel is short enough for it, but takes and
returns kernels in the pixels of level 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ..kernels import PATH_THICKNESS, Kernel, length, most_concentrated, stacked, thickness, thinned, trim, zoomed
from ..networks import step, step_networks
from ..networks.deconvolution import Deconvolution
from ..pyramid import STEP, Pyramid, sensor_at_level
from . import alternation
from .alternation import Schedule


class PatchSize(NamedTuple):
    """The rule for the side of the square patch from which a kernel is refined."""

    kernel_lengths: int  # the side, as a multiple of the kernel's length
    min_side: int  # pixels
    max_side: int  # pixels


LAYERS = step_networks.NumpyLayers()
MAX_COARSE_LENGTH = 26  # pixels that a kernel may span at the level where the trained step begins
MAX_FINE_LENGTH = 45  # pixels that it may span at the level where the trained step ends
MAX_FITTED_LENGTH = 130  # pixels that it may span at the level where least squares runs
COARSE_STEPS = 6  # repeats of the trained step at the coarsest level
FINE_STEPS = 3  # repeats at each finer level
SMALL_PART = PatchSize(6, 224, 800)  # for the trained step, and for a quick least-squares fit
LARGE_PART = PatchSize(16, 400, 800)  # for a full least-squares fit
MIN_LEVEL_SIDE = 180  # pixels; `refined` uses no smaller level, which would hold too few edges to show a long kernel
GROWTH_MARGIN = 5  # pixels by which a kernel may grow in each direction at each level
# The first least-squares fit uses only strong edges, and keeps only the kernel's bright body.
FIRST_FIT = Schedule(alternations=11, penalty=(0.003, 0.0005), sparsity=1e-3, faint=0.005)
SECOND_FIT = Schedule()  # admits the kernel's faint parts too
# For a scene with lamps. Highlights have the largest residuals but show the kernel best, so nothing counts as an
# outlier. Faint entries are pruned harder, since the lamps' glare would otherwise be fitted as a halo in the kernel.
STREAK_FIT = Schedule(penalty=(0.003, 0.001), sparsity=3e-3, faint=0.015, outlier_ratio=math.inf)


def refined(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, decode_srgb: bool) -> Kernel:
    """Improve a rough kernel by the trained step, at a coarse level of the pyramid.

    Args:
        pyramid: The blurred picture.
        kernel: The rough kernel, (h, w), in the pixels of level 0.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light, so that the picture is to be decoded from sRGB.

    Returns:
        The improved kernel, in the pixels of level 0 and summing to 1.
    """
    return _stepped(pyramid, _coarsest_level(pyramid, kernel), kernel[None], sensor, decode_srgb, COARSE_STEPS)[0]


def finished(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, decode_srgb: bool) -> Kernel:
    """Improve a kernel by the trained step at the finer levels, and then by a first least-squares fit.

    Args:
        pyramid: The blurred picture.
        kernel: The result of `refined`, (h, w), in the pixels of level 0.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light.

    Returns:
        The improved kernel, in the pixels of level 0 and summing to 1.
    """
    finest = _level_for(kernel, MAX_FINE_LENGTH)
    for level in range(max(_coarsest_level(pyramid, kernel) - 1, finest), finest - 1, -1):
        kernel = _stepped(pyramid, level, kernel[None], sensor, decode_srgb, FINE_STEPS)[0]
    return fitted(pyramid, kernel, sensor, decode_srgb, FIRST_FIT)


def without_softness(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, decode_srgb: bool) -> Kernel:
    """Remove from a fitted kernel the extra thickness that comes from the scene's own softness.

    This deconvolves a Gaussian out of the kernel, with the variance that `excess_thickness` measures.

    Args:
        pyramid: The blurred picture.
        kernel: The result of `fitted` or `finished`, (h, w), in the pixels of level 0.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light, as in a camera. If not, the kernel is kept as it is.

    Returns:
        The thinner kernel, in the pixels of level 0 and summing to 1.
    """
    if not decode_srgb:
        return kernel
    return _thinned_by(kernel, excess_thickness(pyramid, kernel, sensor, decode_srgb))


def excess_thickness(pyramid: Pyramid, kernel: Kernel, sensor: Sensor, decode_srgb: bool) -> float:
    """Measure how much of a fitted kernel's thickness is the scene's own softness.

    Least squares mistakes soft edges in the scene for blur. The trained step does not, so it makes the kernel thinner.

    Args:
        pyramid: The blurred picture.
        kernel: A kernel that least squares has fitted, (h, w), in the pixels of level 0.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light.

    Returns:
        By how much the trained step lowers the kernel's `thickness`, in pixels²; negative if it raises it.
    """
    level = _level_for(kernel, MAX_FINE_LENGTH)
    stepped = _stepped(pyramid, level, kernel[None], sensor, decode_srgb, FINE_STEPS - 1)[0]
    return thickness(kernel) - thickness(stepped) / STEP ** (2 * level)


def from_streak(
    pyramid: Pyramid, kernel: Kernel, sensor: Sensor, decode_srgb: bool, part: PatchSize = LARGE_PART
) -> Kernel:
    """Refine a kernel that was copied from the streak of a lamp.

    Only least squares is used, since the trained step can fail in a scene with lamps. The result is thinned to the
    thickness of a bare camera path, since no fit can tell the lamps' own width from blur.

    Args:
        pyramid: The blurred picture.
        kernel: The streak, (h, w), in the pixels of level 0.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light.
        part: The size of the patch to fit on.

    Returns:
        The refined kernel, in the pixels of level 0 and summing to 1.
    """
    kernel = fitted(pyramid, kernel, sensor, decode_srgb, STREAK_FIT, part)
    return _thinned_by(kernel, thickness(kernel) - PATH_THICKNESS)


def refined_together(stacks: Floats, kernels: Kernel, sensor: Sensor, decode_srgb: bool) -> Kernel:
    """Improve the rough kernels of a burst by the trained step, at a coarse level and then at a fine one.

    Args:
        stacks: The registered frames, (frames, channels, rows, columns), with white at 1.
        kernels: The rough kernel of each frame, (frames, h, w).
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light.

    Returns:
        The improved kernels, (frames, new h, new w), in the same order and each summing to 1.
    """
    # The scene network takes only the first frame, so the sharpest one is moved to the front.
    sharpest, kernel_sum = most_concentrated(kernels), kernels.sum(axis=0)
    pyramid, kernels = Pyramid(np.concatenate(np.roll(stacks, -sharpest, 0))), np.roll(kernels, -sharpest, 0)
    for level in (_coarsest_level(pyramid, kernel_sum), _level_for(kernel_sum, MAX_FINE_LENGTH)):
        kernels = _stepped(pyramid, level, kernels, sensor, decode_srgb, COARSE_STEPS)
    return np.roll(kernels, sharpest, 0)


def fitted(
    pyramid: Pyramid,
    kernel: Kernel,
    sensor: Sensor,
    decode_srgb: bool,
    schedule: Schedule = SECOND_FIT,
    part: PatchSize = LARGE_PART,
) -> Kernel:
    """Refine a kernel that is nearly right by least squares, on the patch with the most structure.

    Args:
        pyramid: The blurred picture.
        kernel: The kernel to start from, (h, w), in the pixels of level 0.
        sensor: The levels at which the recording clipped.
        decode_srgb: Whether the blur happened in linear light.
        schedule: The parameters of the fit.
        part: The size of the patch.

    Returns:
        The refined kernel, in the pixels of level 0 and summing to 1.
    """
    level = _level_for(kernel, MAX_FITTED_LENGTH)
    start = trim(zoomed(kernel, STEP**-level), 1e-3)
    result = alternation.refine(
        _patch(pyramid, level, start, part), start, sensor_at_level(sensor, level), decode_srgb, schedule
    )
    return trim(zoomed(result, STEP**level), 1e-4)


def _thinned_by(kernel: Kernel, excess: float) -> Kernel:
    """Lower a kernel's `kernels.thickness` by `excess`, a variance in pixels², and trim it."""
    return trim(thinned(np.pad(kernel, 2), excess), 1e-4)


def _level_for(kernel: Kernel, max_length: int) -> int:
    """Return the finest level of a pyramid at which the kernel spans at most `max_length` pixels."""
    return max(0, math.ceil(math.log(length(kernel) / max_length, STEP)))


def _coarsest_level(pyramid: Pyramid, kernel: Kernel) -> int:
    """Return the level at which the trained step begins."""
    return min(_level_for(kernel, MAX_COARSE_LENGTH), pyramid.top(MIN_LEVEL_SIDE))


def _patch(pyramid: Pyramid, level: int, kernel: Kernel, part: PatchSize) -> Floats:
    """Return the patch of a level with the most structure, sized for a kernel in that level's pixels."""
    return pyramid.patch(level, int(np.clip(part.kernel_lengths * length(kernel), part.min_side, part.max_side)))


def _stepped(pyramid: Pyramid, level: int, kernels: Kernel, sensor: Sensor, decode_srgb: bool, count: int) -> Kernel:
    """Scale kernels of (frames, h, w) from level 0 to `level`, apply `count` trained steps, and scale them back.

    For a burst, the pyramid's channels are those of the first frame, then those of the second, and so on.
    """
    small_kernels = np.stack([zoomed(kernel, STEP**-level) for kernel in kernels])
    stacks = np.split(_patch(pyramid, level, small_kernels[0], SMALL_PART), len(kernels))
    improved = _repeat_step(stacks, small_kernels, sensor_at_level(sensor, level), decode_srgb, count)
    return stacked([trim(zoomed(kernel, STEP**level)) for kernel in improved])


def _repeat_step(stacks: Sequence[Floats], kernels: Kernel, sensor: Sensor, decode_srgb: bool, count: int) -> Kernel:
    """Apply the trained step `count` times to the kernels, (frames, h, w), of the frames of one scene."""
    margin = (GROWTH_MARGIN, GROWTH_MARGIN)
    kernels = np.pad(stacked([trim(kernel, 1e-3) for kernel in kernels]), [(0, 0), margin, margin])
    kernels = kernels.astype(np.float32)  # type: ignore[assignment]
    scene = Deconvolution(stacks, kernels, sensor, decode_srgb)
    for number in range(count):
        if number:
            scene.use(kernels)
        changes = step.updates(np, *_normal_equations(scene), scene.shape, kernels.shape[1:])
        new = np.maximum(step.next_kernel(LAYERS, kernels, changes), 0)
        new = np.where(new.any(axis=(1, 2), keepdims=True), new, kernels)  # an all-zero result keeps the old kernel
        kernels = new / new.sum(axis=(1, 2), keepdims=True)
    return kernels.astype(float)


def _normal_equations(scene: Deconvolution) -> tuple[Floats, Floats]:
    """Return `step.normal_equations` for every frame, using one sketch of the scene that is made with the first."""
    observed = step.Observed(*(array[None] for array in step.observe(scene)))
    maps = step_networks.scene_network(LAYERS, observed.channels)
    per_frame = {
        "y": np.concatenate([grid.y for grid in scene.grids]),
        "known": np.stack([step.known_gradients(grid) for grid in scene.grids]),
        "transfer": scene.transfers,
    }
    return step.normal_equations(np, observed._replace(**per_frame), maps)
