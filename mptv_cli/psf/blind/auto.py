"""`--kernel auto`: decide whether a photo is blurred, and if so estimate its kernel.

The blur map is computed first. The much slower search for a kernel runs only if the map shows blur.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...image.frame import Frame
from ...messages import TOO_SMALL, Message
from ...settings import Settings, region
from ...solver.result import BlurMap
from ...system.progress import Progress
from ..kernels import is_field, trim, zoomed
from ..networks import blur_map, familiarity
from ..networks.regression import chance
from ..record import SHARP, Psf, left_alone
from . import moving
from .orientation import Orientation

# Log odds of blur from which a kernel is searched for. They can be low, since the judge also checks the result.
MIN_ODDS_OF_BLUR = -1.0
# A large photo is binned by the largest whole factor that leaves either pair of limits satisfied.
MIN_BINNED_AREA = 0.75e6  # pixels of the binned picture
MIN_BINNED_WIDTH = 1.2  # binned pixels; the blur's standard deviation along its longer axis
MIN_SOFT_BINNED_AREA = 0.25e6  # pixels of the binned picture, under a blur that is wide in every direction
MIN_SOFT_BINNED_WIDTH = 2.5  # binned pixels; that blur's standard deviation along its shorter axis
MIN_IMAGE_SIDE = 48  # pixels; no kernel is estimated from a smaller picture
MAX_UNFAMILIAR_CONFIDENCE = 0.6  # about the share of the results on unfamiliar pictures that are improvements
UNFAMILIAR = Message(
    "unfamiliar",
    "the image is unlike the pictures that --kernel auto was trained on, so the estimated blur may be wrong",
)
TRY_DEFOCUS = "; most of it seems out of focus, so try --kernel defocus to sharpen that part"


def estimate(
    frame: Frame,
    settings: Settings,
    curve: str | None,
    progress: Progress,
    single: bool = False,
    odds_of_camera: float = 0.0,
    may_shrink: bool = True,
) -> Psf:
    """Estimate the blur of a photo.

    Args:
        frame: The blurred picture.
        settings: The user's settings. With `kernel_region`, only that region is examined.
        curve: The tone curve that the file states: "srgb", "linear" or None.
        progress: Receives the progress of the search.
        single: Whether to insist on one kernel, rather than allow a field of kernels.
        odds_of_camera: The log odds of a camera's tone curve that follow from the file's metadata and sample type.
        may_shrink: Whether a large photo with a wide blur may be binned first.

    Returns:
        A kernel of (h, w) or a field of (rows, columns, h, w), in the frame's pixels, with notes that describe it. If
        the picture is sharp or too small, or no kernel is found, it is the identity kernel with a warning.
    """
    window = frame.window(region(settings.kernel_region), "kernel region") if settings.kernel_region else frame.whole
    part, is_whole_frame = frame.viewed(lambda array: array[window]), window == frame.whole
    if min(part.size) < MIN_IMAGE_SIDE:
        return _too_small(is_whole_frame)
    orientation = Orientation.of(part)
    part = part.viewed(orientation.applied)
    whole_map, deciding_map = blur_map.survey(part.read, part.whole)
    odds_of_blur = blur_map.odds_of_blur(deciding_map)
    has_moving_part = is_whole_frame and moving.is_likely(whole_map)
    is_blurred = odds_of_blur >= MIN_ODDS_OF_BLUR or has_moving_part
    if may_shrink and is_blurred and (binning := _binning_factor(frame, whole_map, settings)) > 1:
        return _estimate_binned(frame, binning, settings, curve, progress, single, odds_of_camera)
    if not is_blurred:
        is_mostly_soft = blur_map.measures(whole_map)["soft"] > 0.5
        psf = left_alone(SHARP, TRY_DEFOCUS if is_mostly_soft else "", float(chance(odds_of_blur)))
    else:
        from . import search  # imported here because it loads the solver

        best_kernel = partial(
            search.best_kernel, settings=settings, curve=curve, odds_of_camera=odds_of_camera, progress=progress
        )
        mask, estimates = moving.mask(whole_map, part.size) if has_moving_part else None, []
        if mask is None or moving.is_all_soft(whole_map):  # search for a blur of the whole picture
            estimates.append(best_kernel(part, deciding_map, single=single or not is_whole_frame))
        if mask is not None:  # search for a blur of the moving part alone
            part = part.masked(mask)
            masked_map = blur_map.survey(part.read, part.whole)[1]
            estimates.append(best_kernel(part, masked_map, single=True).estimated(mask=mask))
        psf = max(estimates, key=lambda option: (not option.keeps_input, option.estimate.confidence))
        if not has_moving_part:  # a picture that only just counted as blurred cannot get a high confidence
            psf = _with_confidence_up_to(psf, float(chance(odds_of_blur - MIN_ODDS_OF_BLUR)))
        if not psf.keeps_input and familiarity.is_unfamiliar(part.read, part.whole):
            psf = _with_confidence_up_to(psf, MAX_UNFAMILIAR_CONFIDENCE).noted(UNFAMILIAR)
    psf = orientation.undone(psf.estimated(blur_map=whole_map))
    if psf.keeps_input:
        return psf
    from . import one_direction

    return one_direction.checked(_with_description(psf), frame.viewed(lambda array: array[window]))


def _with_confidence_up_to(psf: Psf, limit: float) -> Psf:
    """Cap an estimate's confidence, and record the cap, so that it also holds when the result is scored later."""
    limit = min(limit, psf.estimate.max_confidence)
    return psf.estimated(confidence=min(psf.estimate.confidence or 0.0, limit), max_confidence=limit)


def _too_small(is_whole_frame: bool) -> Psf:
    """Return the identity kernel, with a warning that the picture or the user's region is too small."""
    reason = f"is too small to estimate a kernel from (under {MIN_IMAGE_SIDE} pixels a side)"
    if is_whole_frame:
        return left_alone(Message(TOO_SMALL, f"the image {reason}"), "; describe the blur, such as --kernel disk:2")
    return left_alone(Message(TOO_SMALL, f"the chosen part of the image {reason}"), "; give a larger --kernel-region")


def _binning_factor(frame: Frame, whole_map: BlurMap, settings: Settings) -> int:
    """Return the factor by which to bin a photo, whose finest scales hold only noise under a wide blur.

    A value below 2 means no binning.
    """
    needs_full_size = settings.scale > 1 or settings.kernel_region or settings.effort > 1 or frame.mosaic
    if needs_full_size:
        return 1

    def largest_factor(min_area: float, min_width: float, widths: np.ndarray) -> int:
        by_area = math.sqrt(math.prod(frame.size) / min_area)
        return int(min(by_area, blur_map.weighted_quantile(whole_map, widths) / min_width))

    return max(
        largest_factor(MIN_BINNED_AREA, MIN_BINNED_WIDTH, whole_map.longer),
        largest_factor(MIN_SOFT_BINNED_AREA, MIN_SOFT_BINNED_WIDTH, whole_map.shorter),
    )


def _estimate_binned(
    frame: Frame,
    factor: int,
    settings: Settings,
    curve: str | None,
    progress: Progress,
    single: bool,
    odds_of_camera: float,
) -> Psf:
    """Estimate the blur in the picture binned by `factor`, and scale the kernel and the descriptions to full size."""
    from ..scores import curve_odds
    from . import parametric

    binned_settings = replace(settings, kernel_size=settings.kernel_size and max(3, settings.kernel_size // factor))
    binned_frame, curve = frame.binned(factor), curve_odds.encoding_of(frame, curve)
    psf = estimate(binned_frame, binned_settings, curve, progress, single, odds_of_camera, may_shrink=False)
    if psf.keeps_input:
        return psf
    kernels = [zoomed(kernel, factor) for kernel in psf.kernel.reshape(-1, *psf.kernel.shape[-2:])]
    candidates = tuple(
        replace(candidate, name=parametric.scaled(candidate.name, factor)) if candidate.described else candidate
        for candidate in psf.estimate.candidates
    )
    psf = psf.estimated(candidates=candidates, binning=factor, binned_kernel=psf.kernel)
    notes = tuple(note for note in psf.notes if note.code == UNFAMILIAR.code)  # the others describe the smaller copy
    psf = replace(psf, kernel=np.reshape(kernels, (*psf.kernel.shape[:-2], *kernels[0].shape)), notes=notes)
    text = (
        f"the blur is wide, so a copy {factor} times smaller was deblurred and the change was added to the image, "
        "whose fine grain is unchanged; give --preset best to work at full size"
    )
    return _with_description(psf).noted(Message("shrunk", text))


def _with_description(psf: Psf) -> Psf:
    """Add a note that describes the estimated blur, and another if only a part of the picture moved."""
    best, mask = psf.estimate.candidates[0], psf.estimate.mask
    if is_field(psf.kernel):
        blur = "varies across the image, and was estimated as a field of {}x{} kernels".format(*psf.kernel.shape[1::-1])
    elif best.described:
        blur = f"is {best.name}"
    else:
        blur = "is a motion path or another irregular shape, {1}x{0} pixels".format(*trim(psf.kernel, 0.02).shape)
    psf = psf.noted(Message("blur_found", f"the blur {blur}"))
    if mask is None:
        return psf
    text = f"{np.mean(mask > 0):.0%} of the image seems to have moved, and only that part is deblurred"
    return psf.noted(Message("moved", text))
