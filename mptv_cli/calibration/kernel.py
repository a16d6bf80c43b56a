"""The one kernel and tone curve of a set of sample frames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import MptvError
from ..findings import Source
from ..image.frame import Frame
from ..image.picture import Pixels
from ..inspection import kernel as kernels
from ..inspection.context import Context
from ..inspection.curve import MIN_CERTAIN_ODDS
from ..inspection.plane import PlaneInspection
from ..inspection.referee import Reading
from ..messages import Message
from ..psf.kernels import Kernel, is_coloured, is_field, likeness, stacked, trim
from ..psf.models.description import AUTO, DEFOCUS, STARS
from ..psf.prepare import prepare
from ..psf.record import Origin, Psf
from ..settings import Settings, region
from ..solver.core.blur import blurs_of
from ..solver.observation.observed import Observation, SampleRules, source_of
from ..system.progress import Progress
from . import shared_blur
from .pooled import PooledInspection

MAX_SEARCHES = 4  # frames in which `auto` looks for the blur; the best of those kernels is then fitted to all frames
MIN_LIKENESS = 0.85  # by `kernels.likeness`; a frame whose own estimate is less like the common kernel disagrees
MIN_DISSENT = 4.8  # log odds; a frame that favours the other tone curve by more disagrees
MAX_DISSENT_SHARE = 0.15  # single frames are misjudged now and then, so this share of them may do so


@dataclass(frozen=True)
class Sample:
    """A sample frame, with what its file states."""

    name: str
    frame: Frame
    context: Context


def shared(samples: Sequence[Sample], kernel: Pixels | str, settings: Settings, progress: Progress) -> tuple[Psf, str]:
    """Settle the kernel and the tone curve.

    Args:
        samples: The frames.
        kernel: An array, a description, "auto" or "stars".
        settings: The user's settings.
        progress: Gets the share of the work.

    Returns:
        The kernel, with `decode_srgb` set; and a few words on how sure the tone curve is.
    """
    kind = kernel if isinstance(kernel, str) else None
    if kind == DEFOCUS:
        raise MptvError("a blur that varies with depth belongs to one scene; give --kernel auto")
    if kind == STARS:
        psf = _of_stars(samples, settings)
        return replace(
            psf, decode_srgb=bool(settings.linear)
        ), "given" if settings.tone_curve else "the default for stars"
    if kind == AUTO:
        estimates = _searched(samples, settings, progress)
        pool = _pool(samples, replace(estimates[0], decode_srgb=None), settings)
        pool.decide_curve(None, True)
        psf = _best_of(estimates, pool)
        pool = _pool(samples, psf, settings)
        pool.decide_curve(None, True)  # again, since the better kernel shows it better
    else:
        psf = kernels.read(kernel, samples[0].frame, settings, samples[0].context, progress)
        pool, is_single = _pool(samples, psf, settings), _is_single(psf.kernel, samples[0].frame)
        if is_single:
            pool.choose_file_reading()
        pool.decide_curve(None, not samples[0].frame.mosaic)
        if is_single:
            pool.review_kernel(None, True, progress)
            psf = pool.psf
    is_srgb, evidence = pool.curve.value == "srgb", pool.curve_evidence
    if evidence is None:
        reason = {Source.GIVEN: "given", Source.FILE: "from the files"}.get(pool.curve.source, "the default")
        return replace(psf, decode_srgb=is_srgb), reason
    for_choice, other = np.array(evidence.of_frames) * (1 if is_srgb else -1), "none" if is_srgb else "srgb"
    if (dissent := np.count_nonzero(for_choice < -MIN_DISSENT)) > MAX_DISSENT_SHARE * len(for_choice):
        text = f"{dissent} frame(s) clearly have the tone curve {other}; check that all come from one camera"
        psf = psf.warned(Message("frames_disagree", text))
    # One camera's scenes do not err independently either, so more of them need higher odds in all.
    is_sure = abs(evidence.total) > MIN_CERTAIN_ODDS * math.sqrt(evidence.scenes)
    verdict = "sure" if is_sure else f"uncertain, so add frames of other scenes, or compare with --tone-curve {other}"
    tally = f"{np.sum(for_choice > 0)} of {len(for_choice)} frames favour it"
    return replace(psf, decode_srgb=is_srgb), f"{verdict}; {tally}"


def _is_single(kernel: Kernel, frame: Frame) -> bool:
    return not (is_field(kernel) or is_coloured(kernel) or frame.mosaic)


def _pool(samples: Sequence[Sample], psf: Psf, settings: Settings) -> PooledInspection:
    planes, rules = [], SampleRules(False, settings.clipping, settings.find_damage is not False)
    for sample in samples:
        frame, context = sample.frame, sample.context
        blur = blurs_of(psf.kernel, frame.size)[0]
        part = frame.window(region(settings.kernel_region), "kernel region") if settings.kernel_region else None
        source = source_of(frame, slice(0, 1 if frame.is_grey() or is_coloured(psf.kernel) else 3), context.curve)
        observation = Observation(source, blur, rules, is_field(psf.kernel), part)
        local = psf if _is_single(psf.kernel, frame) else replace(psf, kernel=blur.local(observation.windows[-1]))
        keeps_kernel = context.is_instrument and settings.kernel_refine is None
        planes.append(PlaneInspection(observation, local, settings, context, not keeps_kernel))
    return PooledInspection(planes)


def _searched(samples: Sequence[Sample], settings: Settings, progress: Progress) -> list[Psf]:
    """Estimate the blur of a few frames, each alone. The surest estimate comes first."""
    estimates: list[Psf] = []
    for number, sample in enumerate(samples[: 2 * MAX_SEARCHES]):
        if len(estimates) < MAX_SEARCHES:
            part = Progress(progress.part(1 / max(MAX_SEARCHES + 1 - number, 2)))
            psf = prepare(
                AUTO,
                sample.frame,
                settings,
                sample.context.curve,
                part,
                single=True,
                odds_of_camera=sample.context.odds_of_camera,
            )
            estimates += [] if psf.keeps_input else [psf]
    if not estimates:
        raise MptvError(
            "the frames show no blur that could be estimated; measure it with 'mptv kernel estimate --kind edges'"
        )
    return sorted(estimates, key=lambda psf: -(psf.estimate.confidence or 0))


def _best_of(estimates: list[Psf], pool: PooledInspection) -> Psf:
    """Take the estimate that predicts all frames best, and fit it to them."""
    first, decode_srgb = estimates[0].kernel, pool.reading.decode_srgb
    readings = [Reading(psf.kernel, decode_srgb, noise_kernel=first) for psf in estimates]
    best = max(readings, key=lambda reading: pool.referee.lead(reading, readings[0]).effect)
    kernel = shared_blur.fitted([plane.observation for plane in pool.planes], best.kernel, decode_srgb)
    alike = sum(likeness(kernel, psf.kernel) > MIN_LIKENESS for psf in estimates)
    text = f"fitted to {len(pool.planes)} frame(s); {alike} of {len(estimates)} estimates from single frames agree"
    psf = Psf(kernel, Origin.MEASURED, (Message("blur_found", text),))
    if 2 * alike > len(estimates):
        return psf
    text = "the frames do not seem to share one blur; check that none was shaken, or deblur each with --kernel auto"
    return psf.warned(Message("frames_disagree", text))


def _of_stars(samples: Sequence[Sample], settings: Settings) -> Psf:
    """The mean of the PSFs that the frames' stars show."""
    found, failure = [], MptvError()
    for sample in samples:
        try:
            found.append(prepare(STARS, sample.frame, settings, single=True).kernel)
        except MptvError as error:
            failure = error
    if not found:
        raise failure
    by_channel = zip(*(np.moveaxis(np.atleast_3d(kernel), 2, 0) for kernel in found), strict=False)
    mean = stacked([trim(stacked(list(each)).mean(axis=0)) for each in by_channel])
    note = Message("blur_found", f"it is the mean of the stars in {len(found)} frame(s)")
    return Psf(mean[0] if len(mean) == 1 else np.moveaxis(mean, 0, 2), Origin.MEASURED, (note,), stars=True)
