"""`--kernel auto`: whatever blur a photo has, or none. The blur map comes first, and a search only if it sees any."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...image.frame import Frame
from ...messages import TOO_SMALL, Message
from ...settings import Settings, region
from ...solver.result import BlurMap
from ...system.progress import Progress
from ..evidence import blur_map
from ..evidence.regression import chance
from ..kernels import trim, zoomed
from ..record import SHARP, Psf, left_alone
from . import moving
from .orientation import Orientation

WORTH_A_SEARCH = -2.0  # log odds of blur; a sharp picture that gets through has the judge still to pass
# A large photo is shrunk by a whole factor, to no less than this area and this deviation of its blur, in pixels.
WORKING_AREA, LEAST_DEVIATION = 0.75e6, 1.2
SOFT_AREA, SOFT_DEVIATION = 0.25e6, 2.5  # the same for a blur that is wide in every direction
TRY_DEFOCUS = "; most of it is soft, and --kernel defocus would sharpen that part"
SMALLEST_IMAGE = 48  # pixels a side


def estimate(
    frame: Frame,
    settings: Settings,
    curve: str | None,
    progress: Progress,
    single: bool = False,
    may_shrink: bool = True,
) -> Psf:
    """The estimated kernel or field, or the identity with a warning. With `single` it is never a field."""
    window = frame.window(region(settings.kernel_region), "kernel region") if settings.kernel_region else frame.whole
    part = frame.viewed(lambda array: array[window])
    if min(part.size) < SMALLEST_IMAGE:
        return left_alone(
            Message(
                TOO_SMALL, f"the image is too small to estimate a kernel from (under {SMALLEST_IMAGE} pixels a side)"
            )
        )
    orientation = Orientation.of(part)
    part = part.viewed(orientation.applied)
    shown, cells = blur_map.survey(part.read, part.whole)
    odds, moved = blur_map.odds_of_blur(cells), window == frame.whole and moving.is_likely(shown)
    blurred = odds >= WORTH_A_SEARCH or moved
    if may_shrink and blurred and (pitch := _pitch(frame, shown, settings)) > 1:
        return _coarsely(frame, pitch, settings, curve, progress, single)
    if not blurred:
        is_mostly_soft = blur_map.measures(shown)["soft"] > 0.5
        psf = left_alone(SHARP, TRY_DEFOCUS if is_mostly_soft else "", confidence=float(chance(odds)))
    else:
        from . import search  # which loads the solver

        mask, psf = moving.mask(shown, part.size) if moved else None, left_alone(SHARP)
        if mask is None or moving.is_all_soft(shown):
            psf = search.best_kernel(part, cells, settings, curve, progress, single or window != frame.whole)
        if mask is not None and psf.leaves_alone:
            part = part.masked(mask)
            cells = blur_map.survey(part.read, part.whole)[1]
            psf = replace(search.best_kernel(part, cells, settings, curve, progress, True), mask=mask)
    psf = orientation.undone(replace(psf, blur_map=shown))
    return psf if psf.leaves_alone else _described(psf)


def _pitch(frame: Frame, shown: BlurMap, settings: Settings) -> int:
    """How much smaller a photo is deblurred. Under a wide blur, its finest detail is only grain."""
    if settings.scale > 1 or settings.kernel_region or settings.effort > 1 or frame.mosaic:
        return 1
    limits = (WORKING_AREA, LEAST_DEVIATION, shown.longer), (SOFT_AREA, SOFT_DEVIATION, shown.shorter)
    return max(
        int(min(math.sqrt(math.prod(frame.size) / area), blur_map.typical(shown, widths) / deviation))
        for area, deviation, widths in limits
    )


def _coarsely(frame: Frame, pitch: int, settings: Settings, curve: str | None, progress: Progress, single: bool) -> Psf:
    from ..evidence import light
    from . import parametric

    size = settings.kernel_size and max(3, settings.kernel_size // pitch)
    small = replace(settings, kernel_size=size)
    own = estimate(frame.binned(pitch), small, light.curve_of(frame, curve), progress, single, may_shrink=False)
    if own.leaves_alone:
        return own
    flat = own.kernel.reshape(-1, *own.kernel.shape[-2:])
    kernel = np.reshape(fine := [zoomed(each, pitch) for each in flat], (*own.kernel.shape[:-2], *fine[0].shape))
    candidates = tuple(
        replace(each, name=parametric.scaled(each.name, pitch) if each.described else each.name)
        for each in own.candidates
    )
    psf = _described(replace(own, kernel=kernel, notes=(), candidates=candidates, coarse=(pitch, own)))
    return psf.noted(
        Message(
            "shrunk",
            f"it was deblurred {pitch} times smaller, and keeps its own grain (--preset best works at full size)",
        )
    )


def _described(psf: Psf) -> Psf:
    psf = psf.noted(Message("blur_found", f"the blur {_in_words(psf)}"))
    return (
        psf
        if psf.mask is None
        else psf.noted(
            Message("moved", f"{np.mean(psf.mask > 0):.0%} of the image moved; the rest is sharp, and is kept")
        )
    )


def _in_words(psf: Psf) -> str:
    if psf.kernel.ndim == 4:
        return "varies, in a field of {}x{} kernels".format(*psf.kernel.shape[1::-1])
    if psf.free_form:
        return "is a path or of no simple shape, {1}x{0} pixels".format(*trim(psf.kernel, 0.02).shape)
    return "is " + next(each.name for each in psf.candidates if each.described)
