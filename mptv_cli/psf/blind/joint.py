"""The kernels of a burst, estimated together: one scene, and a kernel for each frame.

What one frame's blur erased, another's kept, so the first search is mostly enough. Stacks are (frames, channels,
rows, columns), in register, and kernels (frames, h, w).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb, to_srgb
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.observation import samples
from ...system.progress import Tick
from ..evidence import judge, luma
from ..evidence.alternation import COMPARING, Latent, Schedule, relative_noise
from ..evidence.pyramid import SIDE, STEP, Pyramid
from ..kernels import IDENTITY, PATH_THICKNESS, Kernel, recentred, stacked, thickness, thinned, trim, zoomed
from . import common_blur, shake
from .latent import Style

STARTS = (
    shake.Descent((0.5, 0.1), Style(), coarsest=50, room=6),
    shake.Descent((0.3, 0.03), Style(), coarsest=110, room=4),  # for what repeats, as windows do
)
PLAN = Schedule(alternations=8, price=(0.002, 0.0004), sparsity=1e-3, faint=0.005)
ROOM = 2  # pixels
WEIGHTS = (0.2, 1.5)  # the least and the most that a frame counts, over a typical one


@dataclass(frozen=True)
class Frames:
    """A part of every frame."""

    stacks: Floats
    sensor: Sensor
    counts: NDArray[np.int64]  # how many frames each is the mean of
    sharp: NDArray[np.bool_]  # those whose kernel is a single point, and stays one

    def planes(self, linear: bool) -> Floats:
        """In grey, and decoded if the blur was in `linear` light."""
        return (from_srgb(self.stacks) if linear else self.stacks).mean(axis=1)

    def prices(self, plan: Schedule) -> list[float]:
        """Those of a schedule, at the noise that is left when all frames are used."""
        return plan.prices(relative_noise(self.stacks[0]) / self.counts.sum() ** 0.5)

    def latent(self, kernels: Kernel, linear: bool, plan: Schedule) -> Latent:
        """The scene behind them."""
        first, others = (
            self.stacks[0],
            list(zip(self.stacks, kernels, self.counts / self.counts.sum(), strict=True))[1:],
        )
        return Latent(first, kernels[0], self.sensor, linear, plan, samples.contrast(first), others)


def searched(frames: Frames, start: shake.Descent, linear: bool, longest: int | None, tick: Tick) -> Kernel:
    """Rough kernels, from coarse to fine. `longest` limits their side."""
    count = len(frames.stacks)
    if frames.sharp.all():
        return np.ones((count, 1, 1))
    pyramid = Pyramid(frames.planes(linear))
    top, kernels = pyramid.top(start.coarsest), np.ones((count, 1, 1))
    bottom = min(1, top) if min(pyramid.size) > 300 else 0
    for level in range(top, bottom - 1, -1):
        planes = pyramid.colours(level, SIDE)
        most = (
            max(5.0, shake.MOST_SHARE * min(planes.shape[1:])) if longest is None else max(3.0, longest / STEP**level)
        )
        kernels = np.stack([zoomed(kernel, STEP) for kernel in kernels]) if level < top else kernels
        kernels = shake.alternate(planes, shake.with_room(kernels, start, most), start, top - level, top + 1)
        tick(1 / (top - bottom + 1))
    return _tidied([zoomed(kernel, STEP**bottom) for kernel in kernels], frames)


def chosen(frames: Frames, rough: Kernel, linear: bool, each: Callable, tick: Tick) -> Kernel:
    """From rough kernels the finished ones. How much blur the frames share, only the judge can tell."""
    if frames.sharp.any():
        return refined(frames, rough, linear, each, tick)
    tight = common_blur.without(frames.planes(linear), np.pad(rough, [(0, 0), (ROOM, ROOM), (ROOM, ROOM)]))
    tight = stacked([trim(kernel) for kernel in tight])
    rivals = tight, _thinned(rough)
    gains = list(each(lambda kernels: judged(frames, kernels, linear, sharpest(tight)).decibels, rivals))
    return _thinned(refined(frames, rivals[np.argmax(gains)], linear, each, tick))


def judged(frames: Frames, kernels: Kernel, linear: bool, against: int) -> judge.Verdict:
    """The verdict on a quick result, beside the frame `against`."""
    scene = frames.latent(kernels, linear, COMPARING)
    scene.advance(frames.prices(COMPARING)[-1])
    result, before = np.minimum(scene.admm.image(), 1), frames.planes(linear)[against, None]
    pair = [to_srgb(each) if linear else each for each in (np.where(np.isnan(before), result, before), result)]
    return judge.compare(*luma.of_stacks(*pair)[0])


def sharpest(kernels: Kernel) -> int:
    """The frame whose kernel is the most concentrated."""
    return int(np.argmax(np.sum(kernels**2, axis=(1, 2))))


def refined(frames: Frames, kernels: Kernel, linear: bool, each: Callable, tick: Tick) -> Kernel:
    """The kernels near the given ones that best explain the frames. `each` is `map`, or a pool's."""
    if frames.sharp.all():
        return kernels
    room = max(3, round(PLAN.room * max(kernels.shape[1:])))
    kernels = previous = np.pad(kernels, [(0, 0), (room, room), (room, room)])
    scene = frames.latent(kernels, linear, PLAN)
    for number, price in enumerate(frames.prices(PLAN)):
        scene.advance(price)
        new, free = kernels.copy(), np.flatnonzero(~frames.sharp)
        new[free] = list(each(scene.improved, kernels[free], free))
        ahead = np.maximum(new + PLAN.momentum * (number < PLAN.alternations - 2) * (new - previous), 0)
        kernels, previous = ahead / ahead.sum(axis=(1, 2), keepdims=True), new
        scene.use(*kernels)
        tick(1 / PLAN.alternations)
    return stacked([trim(kernel) for kernel in kernels])


def _thinned(kernels: Kernel) -> Kernel:
    """Without the softness that all share, as far as it is the scene's own; see `kernels.thinned`."""
    excess = min(map(thickness, kernels)) - PATH_THICKNESS
    return np.stack([thinned(kernel, excess) for kernel in kernels])


def weighed(frames: Frames, kernels: Kernel, linear: bool) -> NDArray[np.float64]:
    """The share of each frame: less for one that is noisy, or that its kernel does not explain."""
    scene = frames.latent(kernels, linear, COMPARING)
    scene.advance(frames.prices(COMPARING)[-1])
    grids = [(term.grid, term.ax) for term in scene.admm.data]
    misfits = np.array([np.sum(g.m * g.residual(ax) ** 2) / max(np.count_nonzero(g.m), 1) for g, ax in grids]) + 1e-20
    weights = np.clip(np.median(misfits) / misfits, WEIGHTS[0], WEIGHTS[1] * frames.counts)
    return np.asarray(weights / weights.sum())


def _tidied(kernels: list[Kernel], frames: Frames) -> Kernel:
    shape = tuple(2 * n + 1 for n in kernels[0].shape)
    moved = (trim(recentred(kernel, shape, kernels[0]), 1e-3) for kernel in kernels)
    return stacked([IDENTITY if sharp else kernel for kernel, sharp in zip(moved, frames.sharp, strict=True)])
