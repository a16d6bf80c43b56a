"""A given kernel, held against the image: in which light it fits, whether it is rough, and whether it will do harm.

Each costly step waits for cheaper evidence, so that a clean image with an exact kernel pays for none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.observation.compression import hides_blur
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey, survey
from ...system.progress import Progress
from ..clean import Kernel, Prepared, moments, trim
from . import mending
from .curve import has_lamps, is_linear
from .judge import IDENTITY, Judge, Verdict
from .pyramid import richest

SIDE, SIDE_IN_KERNELS = 160, 3  # of the patch that is judged: in pixels, and at least in kernel sizes
DIM = 0.1  # contrast; what fills less of its scale is counts, not sRGB
CALM = 0.025  # white noise over contrast; in more, neither a curve nor a rough kernel can be told from the fit
NOISIER = 1.15  # times the misfit as recorded: with more, and no lamps to cause it, decoding is wrong
NOISY = 0.08  # white noise over contrast, in which nothing can be said of a kernel
SMALLEST = 48  # pixels a side; less says nothing about a kernel
INEXACT = 1.5  # effective over white noise, from which the model is visibly inexact
MOST_CLIPPED = 0.75  # with more, no kernel is refined
TURNED = 0.3  # by which a turned kernel must lower the logarithm of the error on withheld pixels
UNLIKELY = 0.15  # confidence below which the user is warned
WORSE = "the result may be worse than the input"
CAUSES = "the kernel may be wrong or too wide, or the image may have been resized since the kernel was measured"


@dataclass
class Review:
    """The kernel to use, and the image's measures under it."""

    kernel: Kernel
    survey: Survey


def review(recording: Recording, kernel: Kernel, settings: Settings, prepared: Prepared, progress: Progress) -> Review:
    """Notes and warnings go into `prepared`."""
    sensor, curve = recording.sensor, recording.source.curve
    linear = settings.linear if settings.linear is not None or not recording.literal else False
    found = survey(recording.patches, kernel, sensor, bool(linear))
    patch = richest(recording.patches[-1], max(SIDE, SIDE_IN_KERNELS * max(trim(kernel, 0.01).shape)))
    if not is_telling(patch, found) or not 1 < max(kernel.shape) <= 2 * mending.LONGEST:
        return Review(kernel, found)
    judge, excess, clipped = Judge(patch, sensor), found.noise / found.white_noise, np.mean(patch >= sensor.white)
    lamps = has_lamps(patch, sensor)
    calm = found.white_noise < CALM * found.contrast
    if linear is None and (curve or (calm and found.contrast > DIM and (excess > INEXACT or lamps))):
        linear = is_linear([(patch, kernel)], sensor, curve)
        if linear:
            decoded = survey(recording.patches, kernel, sensor, linear)
            linear = lamps or decoded.noise < NOISIER * found.noise
            found = decoded if linear else found
    given = judge(kernel, bool(linear))
    legible = calm and clipped < MOST_CLIPPED
    if advice := _better_turn(judge, given, mirrors=excess > INEXACT or curve == "linear"):
        prepared.warnings.append(f"the kernel explains the image better {advice}")
    else:
        narrower = (
            mending.narrower_kernel(judge, given)
            if excess > INEXACT or not mending.differ(kernel, kernel[::-1, ::-1])
            else None
        )
        automatic = settings.kernel_refine is None and not recording.literal
        if settings.kernel_refine or (
            automatic and (narrower is not None or (legible and mending.may_be_rough(judge, given, found)))
        ):
            sure = bool(settings.kernel_refine) or narrower is not None
            refined = mending.refined_kernel(recording, given, kernel if narrower is None else narrower, sure, progress)
            if refined is not None:
                prepared.refined, given = True, judge(refined, given.linear)
                width = moments(refined)[1] / max(moments(kernel)[1], 1e-9)
                how = "" if 0.87 < width < 1.15 else f", and is {width:.2f} times as wide"
                prepared.notes.append(
                    f"the kernel was refined from the image{how} (--no-kernel-refine keeps it as given)"
                )
        if narrower is not None and not prepared.refined:
            width = moments(narrower)[1] / moments(kernel)[1]
            prepared.warnings.append(
                f"the kernel fits better at {width:.2f} times its width (was the image resized?), so {WORSE}"
            )
        elif excess > INEXACT and given.confidence(judge(IDENTITY)) < UNLIKELY:
            prepared.warnings.append(f"{WORSE}: {CAUSES}")
    if hides_blur(recording.patches, given.kernel, found.block_error):
        prepared.warnings.append(f"JPEG compression has done more harm than the blur, so {WORSE}; use a better copy")
    if prepared.refined:
        found = survey(recording.patches, given.kernel, sensor, given.linear)
    return Review(given.kernel, found)


def is_telling(patch: Floats, found: Survey) -> bool:
    """Is there enough of the image, and above its noise, to say anything of a kernel?"""
    return min(patch.shape[1:]) >= SMALLEST and found.white_noise < NOISY * found.contrast


def _better_turn(judge: Judge, given: Verdict, mirrors: bool) -> str | None:
    """Advice, if the kernel is better turned. A half turn leaves no trace in the noise, so it is always tried."""
    kernel = given.kernel
    turns = {"turned by 180 degrees; add --flip-kernel, or drop it if you gave it": kernel[::-1, ::-1]}
    if mirrors:
        turns |= {"upside down; flip its rows": kernel[::-1], "mirrored; flip its columns": kernel[:, ::-1]}
    verdicts = {how: judge(k, given.linear) for how, k in turns.items() if mending.differ(kernel, k)}
    how = min(verdicts, key=lambda how: verdicts[how].coarse_error, default=None)
    return how if how and verdicts[how].coarse_error < given.coarse_error - TURNED else None
