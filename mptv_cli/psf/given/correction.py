"""A given kernel that is too wide or rough: the evidence for either, and the better kernel."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...solver.methods import content
from ...solver.observation import samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey
from ...system.progress import Progress
from ..evidence import alternation, judge, refiner, regression, trial
from ..evidence.alternation import COMPARING, Latent, Schedule
from ..evidence.fit import Fit, Patch
from ..evidence.pyramid import Pyramid
from ..evidence.spectrum import reshaping
from ..kernels import Kernel, aligned, length, moments, thickness, thinned, trim, zoomed

LONGEST = 201  # pixels of a kernel that is refined
REFINED_SIDE, FIRST_SIDE, PROBED_SIDE = 640, 400, 256  # pixels of the part for that, for a first fit, and for a probe
MIN_LEAD = 0.02  # by which a narrower kernel must lower the logarithm of the error on withheld pixels
NARROWER = 0.8  # the step by which a kernel that may be too wide is shrunk
MUCH_BETTER = 0.14  # see `_gain`: for a kernel that is merely narrower
DIFFERENT = 0.03  # see `spectrum.reshaping`: an image can tell two kernels apart
FIRST_FIT = Schedule(alternations=11, penalty=(0.003, 0.0005), sparsity=1e-3, faint=0.005)
PROBE = replace(FIRST_FIT, alternations=8)
SECOND_FIT = Schedule(penalty=(0.001, 0.0003))  # which lets the faint parts in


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
    return best.kernel if new.decibels() > old.decibels() else None


def better_kernel(recording: Recording, given: Fit, found: Survey, progress: Progress) -> Kernel | None:
    """The refined kernel, if the given one seems rough and that seems to give the better picture."""
    if max(given.kernel.shape) > LONGEST or not seems_rough(recording, given):
        return None
    kernel = refined(recording, given.kernel, given.linear, progress)
    if reshaping(given.kernel, kernel) <= DIFFERENT:
        return None
    return kernel if regression.log_odds("refine", measures(recording, given, found, kernel)) > 0 else None


def seems_rough(recording: Recording, given: Fit) -> bool:
    """Does a short fit on a small part change the kernel? That takes an eighth of the time of refining it."""
    stack = recording.richest(max(PROBED_SIDE, 3 * length(given.kernel)))
    probed = alternation.refine(stack, trim(given.kernel, 1e-3), recording.sensor, given.linear, PROBE)
    return reshaping(given.kernel, probed) > DIFFERENT


def refined(recording: Recording, start: Kernel, linear: bool, progress: Progress) -> Kernel:
    """The kernel near `start` that best explains the recording.

    A camera's picture gets the trained step. A blur of the stored values is exact but for its kernel, and there least
    squares alone do better: the step moves a kernel by a fraction of a pixel, which crisp text shows.
    """
    pyramid, sensor, tick = Pyramid(recording.richest(REFINED_SIDE)), recording.sensor, progress.part(0.5)
    if linear:
        kernel = refiner.refined(pyramid, start, sensor, linear)
    else:
        kernel = alternation.refine(pyramid.colours(0, FIRST_SIDE), trim(start, 1e-3), sensor, linear, FIRST_FIT)
    tick(0.5)
    if linear:
        kernel = aligned(refiner.finished(pyramid, kernel, sensor, linear), start)
    else:
        kernel = alternation.refine(pyramid.stack, kernel, sensor, linear, SECOND_FIT)
        kernel = trim(thinned(kernel, thickness(kernel) - thickness(start)), 1e-4)
    tick(0.5)
    return kernel


def measures(recording: Recording, given: Fit, found: Survey, kernel: Kernel) -> dict[str, float]:
    """By how much a refined kernel fits better and the judge prefers its result, and what kind of picture it is."""
    patch, linear = Patch(recording.richest(max(300, 5 * max(given.kernel.shape))), recording.sensor), given.linear
    changes = patch.fit(kernel, linear).over(patch.fit(given.kernel, linear))
    shrink = judge.shrink_for(given.kernel, 1.0)
    old, new = (trial.verdict(patch.stack, each, patch.sensor, linear, shrink) for each in (given.kernel, kernel))
    return {
        **{name: given.measures[name] for name in ("pattern", "explained", "radius", "passed")},
        "excess": math.log(found.noise / found.white_noise),
        "noise": math.log(found.white_noise / found.contrast),
        "text": content.likeness(found)["text"],
        "linear": float(linear),
        **{f"more_{name}": math.asinh(10 * value) for name, value in changes.items()},
        "objective": math.asinh(50 * _gain(patch, given, kernel)),
        "reshaped": math.log(reshaping(given.kernel, kernel) + 1e-3),
        **new.over(old),
    }


def _gain(patch: Patch, given: Fit, other: Kernel) -> float:
    """The share by which another kernel lowers the pursuit's objective, as a logarithm."""
    penalty, contrast = COMPARING.penalties(alternation.relative_noise(patch.stack))[-1], samples.contrast(patch.stack)
    old, new = (
        Latent(patch.stack, k, patch.sensor, given.linear, COMPARING, contrast).objective(penalty)
        for k in (given.kernel, other)
    )
    return old - new
