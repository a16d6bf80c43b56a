"""A given kernel that is too wide or rough: the evidence for either, and the better kernel."""

from __future__ import annotations

import math

import numpy as np

from ...solver.methods import content
from ...solver.observation import samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey
from ...system.progress import Progress
from ..evidence import alternation, refiner, regression, trial
from ..evidence.alternation import COMPARING, Latent, Schedule
from ..evidence.fit import Fit, Patch
from ..evidence.pyramid import Pyramid
from ..evidence.spectrum import reshaping
from ..kernels import Kernel, aligned, moments, trim, zoomed

LONGEST = 201  # pixels of a kernel that is refined
REFINED_SIDE = 800  # pixels of the part in which that is done
FAMILIAR = 40  # pixels; the regressions were not fitted on longer kernels, so for those the objective decides
LOWER = 1.0  # by so much; see `lead_in_fit`
MIN_LEAD = 0.5  # in the log odds of a fit
NARROWER = 0.8  # the step by which a kernel that may be too wide is shrunk
MUCH_BETTER = 0.14  # see `_gain`: for a kernel that is merely narrower
DIFFERENT = 0.03  # see `spectrum.reshaping`: an image can tell two kernels apart
BLEACHED = 0.45  # share of a patch that is clipped, from which its flat tops would mislead a refinement
EXCESS = 0.12  # the logarithm of the effective over the white noise; an exact kernel leaves next to none
PROBE = Schedule(alternations=2, inner=3, price=(0.01, 0.01), rho=3.0, threshold=0.1, speck=0)
PRINT_ODDS, CAMERA_ODDS = -1.5, -1.0  # see `worth_trying`


def narrower_kernel(patch: Patch, given: Fit) -> Kernel | None:
    """A shrunk kernel, if the fit and the objective both find it clearly better."""
    best = given
    while moments(best.kernel)[1] > 1:
        narrower = patch.fit(aligned(zoomed(best.kernel, NARROWER), given.kernel), given.linear)
        if narrower.score < best.score + (MIN_LEAD if best is given else 0.1):
            break
        best = narrower
    if best.coarse_error >= given.coarse_error:
        return None
    clipped = np.mean(patch.stack >= patch.sensor.white)  # flat tops favour any narrower kernel
    return best.kernel if _gain(patch, given, best.kernel) > MUCH_BETTER + clipped else None


def better_kernel(recording: Recording, patch: Patch, given: Fit, found: Survey, progress: Progress) -> Kernel | None:
    """The refined kernel, if the given one seems rough and that seems to give the better picture."""
    if max(given.kernel.shape) > LONGEST or np.mean(patch.stack >= patch.sensor.white) > BLEACHED:
        return None
    signs = signs_of_error(patch, given, found)
    unfamiliar = max(trim(given.kernel, 0.02).shape) > FAMILIAR
    if regression.log_odds("rough", signs) < worth_trying(signs) and not unfamiliar:
        return None
    kernel = refined(recording, given.kernel, given.linear, progress)
    if reshaping(given.kernel, kernel) <= DIFFERENT:
        return None
    part = compared_in(recording, given.kernel)
    lead = lead_in_fit(part, given, kernel)
    if unfamiliar:
        return kernel if lead["objective"] > LOWER else None
    old, new = (trial.verdict(part.stack, each, part.sensor, given.linear) for each in (given.kernel, kernel))
    return kernel if regression.log_odds("refine", signs | lead | new.over(old)) > 0 else None


def worth_trying(signs: dict[str, float]) -> float:
    """The log odds of a rough kernel from which it is refined, which doubles the time.

    Print has most to win; nobody has the exact kernel of a camera's shot; and a misfit above the noise has a cause.
    """
    return min(PRINT_ODDS * max(signs["print"], signs["excess"] > EXCESS), CAMERA_ODDS * signs["linear"])


def refined(recording: Recording, start: Kernel, linear: bool, progress: Progress) -> Kernel:
    """The kernel near `start` that best explains the recording."""
    pyramid, tick = Pyramid(recording.richest(REFINED_SIDE)), progress.part(0.5)
    kernel = refiner.refined(pyramid, start, recording.sensor, linear)
    tick(0.3)
    kernel = refiner.finished(pyramid, kernel, recording.sensor, linear)
    tick(0.7)
    return aligned(kernel, start)


def signs_of_error(patch: Patch, given: Fit, found: Survey) -> dict[str, float]:
    """The cheap measures of a rough kernel, such as how far two alternations move it."""
    moved = reshaping(given.kernel, alternation.refine(patch.stack, given.kernel, patch.sensor, given.linear, PROBE))
    return {name: given.plain[name] for name in ("pattern", "explained", "radius", "passed")} | {
        "moved": math.log(moved + 1e-3),
        "excess": math.log(found.noise / found.white_noise),
        "noise": math.log(found.white_noise / found.contrast),
        "print": content.likeness(found)["text"],
        "clipped": float(np.mean(patch.stack >= patch.sensor.white)) ** 0.25,
        "linear": float(given.linear),
    }


def compared_in(recording: Recording, kernel: Kernel) -> Patch:
    """The part in which a kernel is compared with its refinement."""
    return Patch(recording.richest(max(300, 5 * max(kernel.shape))), recording.sensor)


def lead_in_fit(patch: Patch, given: Fit, kernel: Kernel) -> dict[str, float]:
    """By how much a refined kernel fits better."""
    changes = patch.fit(kernel, given.linear).over(patch.fit(given.kernel, given.linear))
    return {f"more_{name}": math.asinh(10 * value) for name, value in changes.items()} | {
        "objective": math.asinh(50 * _gain(patch, given, kernel)),
        "reshaped": math.log(reshaping(given.kernel, kernel) + 1e-3),
    }


def _gain(patch: Patch, given: Fit, other: Kernel) -> float:
    """The share by which another kernel lowers the pursuit's objective, as a logarithm."""
    price, contrast = COMPARING.prices(alternation.relative_noise(patch.stack))[-1], samples.contrast(patch.stack)
    old, new = (
        Latent(patch.stack, k, patch.sensor, given.linear, COMPARING, contrast).objective(price)
        for k in (given.kernel, other)
    )
    return old - new
