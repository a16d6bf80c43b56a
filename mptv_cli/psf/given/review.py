"""A given kernel, held against the image: in which light it fits, and whether it is turned, too wide or rough.

Each costly step waits for cheaper evidence. That is not sure, so an exact kernel may be refined and then kept.
"""

from __future__ import annotations

from dataclasses import replace

from ...errors import MptvError
from ...image.patches import richest
from ...messages import Message
from ...settings import Settings
from ...solver.methods import content
from ...solver.observation.compression import hides_blur
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey, survey
from ...system.progress import Progress
from ..evidence import light
from ..evidence.fit import Fit, Patch
from ..evidence.spectrum import reshaping
from ..kernels import Kernel, moments, trim
from ..record import WORSE, Origin, Psf
from . import correction
from .correction import DIFFERENT

SIDE, SIDE_IN_KERNELS = 160, 3  # of the patch that is fitted: in pixels, and at least in kernel sizes
MIN_CURVE_ODDS = 1.5  # log odds either way, about 4 to 1; with less the user is told of the other choice
INEXACT = 1.5  # effective over white noise, from which the model is visibly inexact
TURNED = 0.3  # by which a turned kernel must lower the logarithm of the error on withheld pixels
STARRY_SIDE, SAME_WIDTH = 1000, 0.1  # pixels in which stars are measured, and the share by which a kernel may differ


def review(recording: Recording, psf: Psf, settings: Settings, progress: Progress) -> tuple[Psf, Survey]:
    """The record with what the image says of its kernel, and the image's measures under the kernel to use."""
    kernel, sensor, curve = psf.kernel, recording.sensor, recording.source.curve
    linear, sized = settings.linear, 1 < max(kernel.shape) <= 2 * correction.LONGEST
    if linear is None and sized and not recording.literal:
        odds = light.odds_of_linear(recording.patches[-1], kernel, sensor, curve, light.KNOWN_BLUR)
        linear = odds > 0
        psf = psf.noted(_open_curve(linear)) if abs(odds) < MIN_CURVE_ODDS else psf
    found = survey(recording.patches, kernel, sensor, bool(linear))
    psf = replace(psf, linear=found.linear)
    if not found.is_informative or not sized:
        return psf, found
    if not settings.kernel_refine and curve == "linear" and (checked := _against_stars(recording, psf, found)):
        return checked, found
    if hides_blur(recording.patches, kernel, found.block_error):
        psf = psf.warned(
            Message("compressed", f"JPEG compression has done more harm than the blur, so {WORSE}; use a better copy")
        )
        if not settings.kernel_refine:  # such a picture says more of its blocks than of the kernel
            return psf, found
    patch = patch_for(recording, kernel)
    given, inexact = patch.fit(kernel, found.linear), found.noise > INEXACT * found.white_noise
    if advice := _better_turn(patch, given, mirrors=inexact or curve == "linear"):
        psf = psf.warned(Message("kernel_turned", f"the kernel explains the image better {advice}"))
    else:
        suspect = inexact or reshaping(kernel, kernel[::-1, ::-1]) <= DIFFERENT
        narrower = correction.narrower_kernel(patch, given) if suspect else None
        psf = _corrected(recording, psf, narrower, settings.kernel_refine, given, found, progress)
    return psf, survey(recording.patches, psf.kernel, sensor, found.linear) if psf.origin is Origin.REFINED else found


def _open_curve(linear: bool) -> Message:
    used, other = ("before", "--no-linear") if linear else ("after", "--linear")
    text = f"the blur was taken to have come {used} the camera's curve, which is unsure; if edges ring, try {other}"
    return Message("curve_unsure", text)


def _against_stars(recording: Recording, psf: Psf, found: Survey) -> Psf | None:
    """For a star field, the record after a look at its stars. A fit would prefer blobs under a narrower kernel."""
    if not content.likeness(found)["stars"]:
        return None
    from ..measured import stars

    try:
        seen = stars.measure(recording.richest(STARRY_SIDE).mean(axis=0), recording.sensor.white).kernel()
    except MptvError:
        return None
    theirs, ours = map(stars.full_width, (seen, psf.kernel))
    if abs(ours - theirs) < SAME_WIDTH * theirs + 0.1:
        return replace(psf, stars=True)
    widths = f"the kernel's FWHM is {ours:.2f} pixels and the stars' {theirs:.2f}"
    return psf.warned(Message("star_width", f"{widths}, so their flux will be off; try --kernel stars"), stars=True)


def patch_for(recording: Recording, kernel: Kernel) -> Patch:
    """The part of a recording that a kernel is fitted to."""
    side = max(SIDE, SIDE_IN_KERNELS * max(trim(kernel, 0.01).shape))
    return Patch(richest(recording.patches[-1], side), recording.sensor)


def _corrected(
    recording: Recording,
    psf: Psf,
    narrower: Kernel | None,
    wanted: bool | None,
    given: Fit,
    found: Survey,
    progress: Progress,
) -> Psf:
    """With the kernel refined, if that is `wanted`, or is left open and pays."""
    automatic, kernel = wanted is None and not recording.literal, None
    if wanted or (automatic and narrower is not None):
        kernel = correction.refined(recording, given.kernel if narrower is None else narrower, given.linear, progress)
    elif automatic:
        kernel = correction.better_kernel(recording, given, found, progress)
    if kernel is not None:
        width = moments(kernel)[1] / max(moments(given.kernel)[1], 1e-9)
        how = "" if 0.87 < width < 1.15 else f", and is {width:.2f} times as wide"
        note = Message(
            "kernel_refined", f"the kernel was refined from the image{how} (--no-kernel-refine keeps it as given)"
        )
        return psf.noted(note, kernel=kernel, origin=Origin.REFINED)
    if narrower is not None:
        width = moments(narrower)[1] / moments(given.kernel)[1]
        return psf.warned(
            Message(
                "kernel_too_wide",
                f"the kernel fits better at {width:.2f} times its width (was the image resized?), so {WORSE}",
            )
        )
    return psf


def _better_turn(patch: Patch, given: Fit, mirrors: bool) -> str | None:
    """Advice, if the kernel is better turned. A half turn leaves no trace in the noise, so it is always tried."""
    kernel = given.kernel
    turns = {"turned by 180 degrees; add --flip-kernel, or drop it if you gave it": kernel[::-1, ::-1]}
    if mirrors:
        turns |= {"upside down; flip its rows": kernel[::-1], "mirrored; flip its columns": kernel[:, ::-1]}
    fits = {how: patch.fit(k, given.linear) for how, k in turns.items() if reshaping(kernel, k) > DIFFERENT}
    how = min(fits, key=lambda how: fits[how].coarse_error, default=None)
    return how if how and fits[how].coarse_error < given.coarse_error - TURNED else None
