"""A given kernel that is too wide or rough: the evidence for either, and the better kernel."""

from __future__ import annotations

import math

import numpy as np

from ...solver.observation import samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey
from ...system.progress import Progress
from ..evidence import alternation, refiner, regression, trial
from ..evidence.alternation import COMPARING, Latent
from ..evidence.fit import Fit, Patch
from ..evidence.pyramid import Pyramid
from ..evidence.spectrum import reshaping
from ..kernels import Kernel, aligned, length, moments, zoomed

LONGEST = 201  # pixels of a kernel that is refined
REFINED_SIDE, COMPARED_SIDE = 800, 256  # pixels of the parts in which that is done, and the two are compared
MIN_LEAD = 0.02  # by which a narrower kernel must lower the logarithm of the error on withheld pixels
NARROWER = 0.8  # the step by which a kernel that may be too wide is shrunk
MUCH_BETTER = 0.14  # see `_gain`: for a kernel that is merely narrower
DIFFERENT = 0.03  # see `spectrum.reshaping`: an image can tell two kernels apart
BLEACHED = 0.45  # share of a patch that is clipped, from which its flat tops would mislead a refinement
MIN_EXCESS = 1.13  # effective over white noise, from which a kernel is refined; an exact one leaves next to none


def narrower_kernel(patch: Patch, given: Fit) -> Kernel | None:
    """A shrunk kernel, if the fit, the objective and the judge all find it better."""
    best = given
    while moments(best.kernel)[1] > 1:
        narrower = patch.fit(aligned(zoomed(best.kernel, NARROWER), given.kernel), given.linear)
        if narrower.coarse_error > best.coarse_error - MIN_LEAD:
            break
        best = narrower
    clipped = np.mean(patch.stack >= patch.sensor.white)  # flat tops favour any narrower kernel
    if best is given or _gain(patch, given, best.kernel) <= MUCH_BETTER + clipped:
        return None
    old, new = (trial.verdict(patch.stack, each.kernel, patch.sensor, given.linear) for each in (given, best))
    return best.kernel if new.decibels > old.decibels else None


def better_kernel(recording: Recording, patch: Patch, given: Fit, found: Survey, progress: Progress) -> Kernel | None:
    """The refined kernel, if the given one leaves a misfit and that seems to give the better picture."""
    if max(given.kernel.shape) > LONGEST or np.mean(patch.stack >= patch.sensor.white) > BLEACHED:
        return None
    if found.noise < MIN_EXCESS * found.white_noise:
        return None
    kernel = refined(recording, given.kernel, given.linear, progress)
    if reshaping(given.kernel, kernel) <= DIFFERENT:
        return None
    return kernel if regression.log_odds("refine", lead(recording, given, kernel)) > 0 else None


def refined(recording: Recording, start: Kernel, linear: bool, progress: Progress) -> Kernel:
    """The kernel near `start` that best explains the recording."""
    pyramid, tick = Pyramid(recording.richest(REFINED_SIDE)), progress.part(0.5)
    kernel = refiner.refined(pyramid, start, recording.sensor, linear)
    tick(0.3)
    kernel = refiner.finished(pyramid, kernel, recording.sensor, linear)
    tick(0.7)
    return aligned(kernel, start)


def lead(recording: Recording, given: Fit, kernel: Kernel) -> dict[str, float]:
    """By how much a refined kernel fits better, and by how much the judge prefers its result."""
    patch = Patch(recording.richest(max(COMPARED_SIDE, 5 * length(kernel))), recording.sensor)
    old, new = (trial.verdict(patch.stack, each, patch.sensor, given.linear) for each in (given.kernel, kernel))
    return new.over(old) | {
        "objective": math.asinh(50 * _gain(patch, given, kernel)),
        "reshaped": math.log(reshaping(given.kernel, kernel) + 1e-3),
    }


def _gain(patch: Patch, given: Fit, other: Kernel) -> float:
    """The share by which another kernel lowers the pursuit's objective, as a logarithm."""
    penalty, contrast = COMPARING.penalties(alternation.relative_noise(patch.stack))[-1], samples.contrast(patch.stack)
    old, new = (
        Latent(patch.stack, k, patch.sensor, given.linear, COMPARING, contrast).objective(penalty)
        for k in (given.kernel, other)
    )
    return old - new
