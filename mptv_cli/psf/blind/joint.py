"""Joint estimation of the kernels of a burst: one scene, and a kernel for each frame.

The frequencies that one frame's blur removes usually survive in another frame. So one coarse-to-fine search is enough,
whereas a single picture needs several starts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.observation import samples
from ...system.progress import Tick
from ..kernels import IDENTITY, Kernel, centred, moments, recentred, stacked, thinned, trim
from ..pyramid import Pyramid
from ..refinement import alternation, refiner
from ..refinement.alternation import Latent, Schedule, relative_noise
from . import shake

SEARCH_PLAN = replace(shake.SHORT, gamma=1.0, margin=6)  # a gamma of 1, since any tone curve is decoded beforehand
PATCH_SIDE = 512  # pixels; the side of the patch that is searched at each level of the pyramid
# For the least-squares fit of the kernels. No frame can tell a halo or an echo that all kernels share from the scene's
# own texture, so the fit is sparser than that of one kernel.
FIT_SCHEDULE = Schedule(sparsity=4e-3, faint=0.005)
WEIGHING_SCHEDULE = Schedule(inner=7, mu=0.1, threshold=0.1, penalty=(0.0005, 0.0005))  # for the solve in `weighed`
MIN_FRAME_WEIGHT = 0.2  # relative to a frame with the median residual
MAX_FRAME_WEIGHT = 1.5  # in the same unit; a frame that is the mean of n exposures may have n times as much


@dataclass(frozen=True)
class Frames:
    """The same region of every frame of a burst, after registration."""

    stacks: Floats  # (frames, channels, rows, columns), with white at 1 and NaN for missing samples
    sensor: Sensor  # the levels at which the recording clipped
    counts: NDArray[np.int64]  # (frames,): the number of exposures that were averaged into each frame
    sharp: NDArray[np.bool_]  # (frames,): True for a sharp frame, whose kernel is fixed to the identity

    def planes(self, decode_srgb: bool) -> Floats:
        """Return the frames in grey, (frames, rows, columns), decoded from sRGB if `decode_srgb` is set."""
        return (from_srgb(self.stacks) if decode_srgb else self.stacks).mean(axis=1)

    def penalties(self, schedule: Schedule) -> list[float]:
        """Return a schedule's penalties for the noise that remains when all exposures are averaged."""
        return schedule.penalties(relative_noise(self.stacks[0]) / self.counts.sum() ** 0.5)

    def latent(self, kernels: Kernel, decode_srgb: bool, schedule: Schedule) -> Latent:
        """Set up one latent image for all frames, in which each frame is weighted by its number of exposures."""
        first, shares = self.stacks[0], self.counts / self.counts.sum()
        others = list(zip(self.stacks, kernels, shares, strict=True))[1:]
        return Latent(first, kernels[0], self.sensor, decode_srgb, schedule, samples.contrast(first), others)


def searched(frames: Frames, decode_srgb: bool, longest: int | None, tick: Tick) -> Kernel:
    """Find a rough kernel for each frame by a coarse-to-fine search.

    Args:
        frames: The registered frames.
        decode_srgb: Whether to decode sRGB and search in linear light.
        longest: The longest side that a kernel may have, in pixels, or None for no fixed limit.
        tick: Receives the progress.

    Returns:
        The kernels, (frames, h, w). All are shifted alike, so that the first is centred. A sharp frame has
        the identity.
    """
    if frames.sharp.all():
        return np.ones((len(frames.stacks), 1, 1))
    pyramid = Pyramid(frames.planes(decode_srgb))
    kernels = shake.rough_kernels(pyramid, partial(pyramid.patch, side=PATCH_SIDE), SEARCH_PLAN, longest, tick)
    shape = tuple(2 * n + 1 for n in kernels[0].shape)
    shifted = (trim(recentred(kernel, shape, kernels[0]), 1e-3) for kernel in kernels)
    return stacked([IDENTITY if sharp else kernel for kernel, sharp in zip(shifted, frames.sharp, strict=True)])


def refined(frames: Frames, kernels: Kernel, decode_srgb: bool, tick: Tick) -> Kernel:
    """Refine the kernels of a burst together, by least squares.

    Least squares cannot tell a blur that all frames share from softness in the scene. A sharp frame removes that
    ambiguity. Without one, the trained step runs first. After the fit, `refiner.excess_thickness` is measured in each
    frame alone, and all kernels are thinned by the median.

    Args:
        frames: The registered frames.
        kernels: The kernels to start from, (frames, h, w).
        decode_srgb: Whether the blur happened in linear light, so that the frames are to be decoded from sRGB.
        tick: Receives the progress.

    Returns:
        The refined kernels, (frames, new h, new w), each summing to 1.
    """
    if frames.sharp.all():
        return kernels
    start = (
        kernels if frames.sharp.any() else refiner.refined_together(frames.stacks, kernels, frames.sensor, decode_srgb)
    )
    tick(0.5)
    padded, blurred_frames = alternation.with_margin(start), np.flatnonzero(~frames.sharp).tolist()
    latent = frames.latent(padded, decode_srgb, FIT_SCHEDULE)
    fitted = alternation.alternate(latent, padded, frames.penalties(FIT_SCHEDULE), blurred_frames)
    tick(0.5)
    if frames.sharp.any():
        return stacked([trim(kernel) for kernel in fitted])
    excesses = [
        refiner.excess_thickness(Pyramid(stack), trim(kernel), frames.sensor, decode_srgb)
        for stack, kernel in zip(frames.stacks, fitted, strict=True)
    ]
    # The drift of the first kernel's centroid is undone, since it would shift the result against the first frame.
    drift = moments(fitted[0])[0] - moments(kernels[0])[0]
    return stacked([trim(centred(thinned(kernel, float(np.median(excesses))), drift)) for kernel in fitted])


def weighed(frames: Frames, kernels: Kernel, decode_srgb: bool) -> NDArray[np.float64]:
    """Weight each frame by the inverse of its mean squared residual after a short joint solve.

    So a frame counts less if it is noisy, or if its kernel explains it badly.

    Args:
        frames: The registered frames.
        kernels: Their kernels, (frames, h, w).
        decode_srgb: Whether the blur happened in linear light.

    Returns:
        Each frame's share of the data term, (frames,). The shares sum to 1.
    """
    scene = frames.latent(kernels, decode_srgb, WEIGHING_SCHEDULE)
    scene.advance(frames.penalties(WEIGHING_SCHEDULE)[-1])
    mean_squares = [
        np.sum(term.grid.m * term.grid.residual(term.ax) ** 2) / max(np.count_nonzero(term.grid.m), 1)
        for term in scene.admm.data
    ]
    misfits = np.array(mean_squares) + 1e-20
    weights = np.clip(np.median(misfits) / misfits, MIN_FRAME_WEIGHT, MAX_FRAME_WEIGHT * frames.counts)
    return np.asarray(weights / weights.sum())
