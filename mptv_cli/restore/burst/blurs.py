"""The kernel, the light and the share of every frame. With the kernels, the frames are registered closely."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...image.patches import ranked_windows
from ...image.window import Window
from ...psf.blind import auto, joint
from ...psf.evidence import blur_map, light, luma
from ...psf.kernels import Kernel, stacked, trim
from ...settings import Settings, region
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...system.progress import Progress
from .member import Member
from .selection import Selection

SEARCHED_SIDE, REFINED_SIDE = 1400, 440  # pixels of the parts in which kernels are sought, and refined
REFINED_IN_KERNELS = 8  # the least side of the second
CAMERA = 4.0  # log odds of linear light: no editor makes a burst


@dataclass(frozen=True)
class Blurs:
    """The frames in close register, with what each counts for."""

    members: list[Member]
    kernels: Kernel  # (frames, h, w)
    shares: NDArray[np.float64]
    linear: bool
    refined: bool  # the user's kernels were improved


def find(
    chosen: Selection, sensor: Sensor, curve: str | None, settings: Settings, each: Callable, progress: Progress
) -> Blurs:
    """`each` is `map`, or a pool's."""
    members, blind = chosen.members, not chosen.kernels
    first, counts = members[0], np.array([member.count for member in members])

    def part(side: int) -> Floats:
        if settings.kernel_region:
            x, y, width, height = region(settings.kernel_region)
            window: Window = np.s_[y : y + height, x : x + width]
        else:
            window = ranked_windows(first.read, first.size, side)[-1]
        return np.stack(list(each(lambda member: member.read(window), members)))

    def in_register(kernels: Kernel, linear: bool) -> list[Member]:
        pairs = [(trim(kernels[0], 1e-3), trim(kernel, 1e-3)) for kernel in kernels[1:]]
        return [first, *each(lambda member, pair: member.polished(first, pair, linear), members[1:], pairs)]

    if blind:
        stacks = part(SEARCHED_SIDE)
        sharp = np.array([_looks_sharp(stack) for stack in stacks])
        kernels = joint.searched(
            joint.Frames(stacks, sensor, counts, sharp), curve != "linear", settings.kernel_size, progress.part(0.15)
        )
    else:
        sharp, kernels = np.zeros(len(members), bool), stacked(chosen.kernels)
    members = in_register(kernels, curve != "linear")
    side = max(REFINED_SIDE, REFINED_IN_KERNELS * max(trim(kernels.sum(axis=0), 0.02).shape))
    frames = joint.Frames(part(side), sensor, counts, sharp)
    linear = _is_linear(frames, kernels, curve) if settings.linear is None else settings.linear
    if blind or settings.kernel_refine:
        kernels = (joint.chosen if blind else joint.refined)(frames, kernels, linear, each, progress.part(0.35))
        members = in_register(kernels, linear)
    shares = joint.weighed(frames, kernels, linear)
    return Blurs(members, kernels, shares, linear, bool(settings.kernel_refine) and not blind)


def _looks_sharp(stack: Floats) -> bool:
    (plane,), holes = luma.of_stacks(stack)
    return blur_map.odds_of_blur(blur_map.of_plane(plane, holes)) < auto.WORTH_A_SEARCH


def _is_linear(frames: joint.Frames, kernels: Kernel, curve: str | None) -> bool:
    """By the first frame, whose grain has not been interpolated."""
    return light.is_linear(frames.stacks[0], trim(kernels[0], 1e-3), frames.sensor, curve, prior=CAMERA)
