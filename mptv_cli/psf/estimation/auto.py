"""`--kernel auto`: whatever blur a photo has, or none, and how far to believe it."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from ...image.frame import Frame
from ...image.patches import ranked_windows
from ...settings import Settings, region
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.core.operators import smooth
from ...solver.observation.noise import curvature, deviation
from ...solver.observation.recording import Recording, source_of
from ...solver.result import Candidate
from ...system import resources
from ...system.progress import Progress
from .. import models
from ..clean import Kernel, Prepared, trim
from . import candidates, phase, refinement, varying
from .curve import has_lamps
from .judge import IDENTITY, LIKELY, TRACE
from .kernel_step import is_slight, recentred, thinned, zoomed
from .pyramid import STEP, Pyramid
from .review import WORSE

SMALLEST_IMAGE = 48  # pixels a side
LARGEST_PART = 5000  # pixels a side of the part that is used
LEAST_STRUCTURE = 2.0  # of the smoothed image's deviation, over what noise alone leaves
CRISP = 0.55  # of the range: no blurred image has steps this high between neighbours in every direction
# The least confidence to polish a kernel, and to use it.
HOPELESS, BELIEVABLE = 0.15, 0.5
UNPROVEN = 0.6  # the most for a free-form kernel that the spectrum hardly shows
PATH_ROUGHNESS = 1.0  # see `kernel_step.roughness`; measured camera paths have from 0.6 to 2.5
EVEN = ("disk", "gaussian")
SHARP = "the image looks sharp already"
POLISHED_LENGTH = 130  # pixels; a longer kernel is refined in a picture that is shrunk to match
TRY = "try --kernel-region on a part with clear edges, or describe the blur, such as disk:5 or motion:15,45"


def estimate(frame: Frame, settings: Settings, curve: str | None, progress: Progress, single: bool = False) -> Prepared:
    """The estimated kernel or field, or the identity with a warning. With `single` it is never a field."""
    stack, sensor, curve = clean_part(frame, settings, curve)
    if min(stack.shape[1:]) < SMALLEST_IMAGE:
        return left_alone(f"the image is too small to estimate a kernel from (under {SMALLEST_IMAGE} pixels a side)")
    pyramid = Pyramid(stack)
    if not _has_structure(pyramid.plane(0)) and not _has_structure(pyramid.plane(pyramid.top(200))):
        return left_alone("the image has no edges to estimate a kernel from")
    if _has_crisp_edges(pyramid.plane(0)):
        return left_alone(SHARP)
    with ThreadPoolExecutor(settings.threads or resources.cores()) as pool:
        contest, entries = candidates.gather(
            pyramid, sensor, curve, settings.linear, settings.kernel_size, pool.map, progress.part(0.3)
        )
        best, alone = entries[0], contest.alone
        rivals = [entry for entry in entries[1:] if entry.score > best.score - 1]
        # Lamps mislead the choice of light while the kernel is rough.
        night = best.name == candidates.STREAK or (curve == "srgb" and has_lamps(contest.judge.stack, sensor))
        kernel, linear = best.kernel, best.verdict.linear or night
        confidence, shown = best.verdict.confidence(alone.verdict, best.evidence), best.verdict.pattern >= 2 * TRACE
        if not is_slight(kernel) and confidence > HOPELESS:
            kernel = models.make(best.name) if best.described else _polished(pyramid, sensor, kernel, linear, progress)
        slight, variation = is_slight(kernel, 1 if best.verdict.pattern > TRACE else 1.6), None
        if stack.shape[1:] == frame.size:
            variation = varying.examine(
                pyramid, sensor, curve, [replace(best, kernel=kernel), *rivals], not single, pool.map, progress
            )
    if variation and variation.field is not None:
        slight, linear, confidence = False, variation.linear, variation.overall
    elif best.name == candidates.STREAK:  # the camera moved, whatever the darkest cells seem to say
        variation = None
    elif variation and (confidence >= BELIEVABLE or (shown and variation.overall >= LIKELY)):
        confidence = variation.overall  # the patch may not be typical, or may have shown something that moved
    spared = variation.spared(kernel, frame.size) if variation else kernel
    if slight and all(is_slight(entry.kernel, 2) for entry in [best, *rivals]):
        prepared = left_alone(SHARP)
    elif slight or confidence < BELIEVABLE:
        prepared = left_alone("no blur was found that is believable", f"; if it is blurred, {TRY}")
    elif variation and variation.field is None and spared.ndim == 4 and best.name.startswith(EVEN):
        prepared = left_alone("part of the image is in focus", "; --kernel defocus sharpens the rest")
    else:
        kernel = kernel if single else spared
        if kernel.ndim == 2 and not best.described and not night and not shown:
            confidence = min(confidence, UNPROVEN)
        prepared = Prepared(
            kernel,
            [f"the blur {_in_words(kernel, best)}"],
            [f"the estimate is uncertain, so {WORSE}; compare the two"] if confidence < LIKELY else [],
            linear=linear,
            measured=True,
            doubt=float(kernel.ndim == 4),  # no camera's path is fitted exactly
            free_form=not best.described or kernel.ndim == 4,
        )
    prepared.confidence = confidence
    ranked = sorted([*entries, alone], key=lambda entry: -entry.score)
    prepared.candidates = [Candidate(each.name, trim(each.kernel, 1e-3), each.score - alone.score) for each in ranked]
    return prepared


def _in_words(kernel: Kernel, best: candidates.Entry) -> str:
    if kernel.ndim == 4:
        spared = int(np.count_nonzero(kernel.max(axis=(2, 3)) == 1))
        return "varies, in a field of {}x{} kernels".format(*kernel.shape[1::-1]) + (
            f", {spared} of which leave the image as it is" if spared else ""
        )
    return (
        f"is {best.name}"
        if best.described
        else "is a path or of no simple shape, {1}x{0} pixels".format(*trim(kernel, 0.02).shape)
    )


def clean_part(frame: Frame, settings: Settings, curve: str | None) -> tuple[Floats, Sensor, str | None]:
    """The part to estimate from, without borders and with a white of about 1; its sensor; and its curve."""
    source = source_of(frame, slice(0, 1 if frame.is_grey() else 3), curve)
    recording = Recording(source, None)
    if settings.kernel_region:
        window = frame.window(region(settings.kernel_region), "kernel region")
    else:
        window = (
            ranked_windows(source.read, source.size, LARGEST_PART)[-1]
            if max(frame.size) > LARGEST_PART
            else frame.whole
        )
    stack, damage = recording.read(window)
    if damage.kept is not None and not damage.kept.all():
        rows, columns = (np.flatnonzero(~damage.kept.all(axis=axis)) for axis in (1, 0))
        stack = np.ascontiguousarray(stack[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])
    return stack, recording.sensor, "linear" if settings.linear is False else source.curve


def left_alone(reason: str, advice: str = "") -> Prepared:
    """The identity, under which the output is the input."""
    return Prepared(
        IDENTITY,
        warnings=[f"{reason}, so it was left as it is (the kernel is a single point){advice}"],
        confidence=0.0,
        measured=True,
    )


def _polished(pyramid: Pyramid, sensor: Sensor, kernel: Kernel, linear: bool, progress: Progress) -> Kernel:
    kernel = trim(kernel, 1e-3)
    level = max(0, math.ceil(math.log(max(kernel.shape) / POLISHED_LENGTH, STEP)))
    kernel = zoomed(kernel, STEP**-level) if level else kernel
    if not level:
        kernel = phase.in_phase(pyramid.colours(0, phase.SIDE), kernel, sensor, linear)
    *_, kernel = refinement.stages(
        partial(pyramid.colours, level), kernel, candidates.softened(sensor, level), linear, progress.part(0.3)
    )
    kernel = thinned(zoomed(kernel, STEP**level) if level else kernel, PATH_ROUGHNESS)
    return trim(recentred(kernel, tuple(2 * n + 1 for n in kernel.shape)))


def _has_structure(plane: Floats) -> bool:
    """Is there anything at the scale of edges, beyond noise and slow shading?"""
    band = (smooth(plane, 1.5) - smooth(plane, 4.0))[10:-10, 10:-10]
    from_noise = 0.14 * deviation([curvature(plane).ravel()])  # the gain of that band for white noise
    return bool(band.std() > max(LEAST_STRUCTURE * from_noise, 1e-3 * np.ptp(plane), 1e-7))


def _has_crisp_edges(plane: Floats) -> bool:
    steps = (np.abs(plane - np.roll(plane, shift, (0, 1)))[1:-1, 1:-1] for shift in ((0, 1), (1, 0), (1, 1), (1, -1)))
    return all(np.percentile(step, 99.5) > CRISP * np.ptp(plane) for step in steps)
