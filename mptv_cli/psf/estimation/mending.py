"""A given kernel that is too wide or rough: the evidence for either, and the better kernel."""

from __future__ import annotations

import numpy as np

from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.core.operators import laplacian, transfer
from ...solver.methods import content
from ...solver.observation import samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey
from ...system.progress import Progress
from ..clean import Kernel, moments, trim
from . import refinement
from .judge import Judge, Verdict
from .kernel_step import aligned, roughness, thinned, zoomed
from .refinement import Latent, Schedule

LONGEST = 201  # pixels of a kernel that is refined
CLEARLY = 0.5  # in the judge's log odds
NARROWER = 0.8  # the step by which a kernel that may be too wide is shrunk
PROBE = Schedule(alternations=2, inner=3, price=(0.01, 0.01), rho=3.0, threshold=0.1, speck=0)
MOVED, MISSHAPEN = 0.04, 0.03  # see `_reshaping`: after the probe, and after all
BETTER, MUCH_BETTER = 0.035, 0.14  # see `_gain`: for a refined kernel, and for one that is merely narrower
LIKED, MORE_PATTERN = 0.3, 0.04  # by which a refined kernel must also raise the score, or else `Verdict.pattern`
COMPARING = Schedule(inner=7, mu=0.1, threshold=0.1, price=(0.0005, 0.0005))
TELLING = 1.3  # effective over white noise


def narrower_kernel(judge: Judge, given: Verdict) -> Kernel | None:
    """A shrunk kernel, if the judge and the objective both find it clearly better."""
    best = given
    while moments(best.kernel)[1] > 1:
        narrower = judge(aligned(zoomed(best.kernel, NARROWER), given.kernel), given.linear)
        if narrower.score < best.score + (CLEARLY if best is given else 0.1):
            break
        best = narrower
    if best.coarse_error >= given.coarse_error:
        return None
    clipped = np.mean(judge.stack >= judge.sensor.white)  # flat tops favour any narrower kernel
    return best.kernel if _gain(judge.stack, judge.sensor, given, best.kernel) > MUCH_BETTER + clipped else None


def may_be_rough(judge: Judge, given: Verdict, found: Survey) -> bool:
    """Do two alternations move the kernel? Half the move is enough in print, or where the misfit is not white."""
    if max(given.kernel.shape) > LONGEST:
        return False
    moved = _reshaping(given.kernel, refinement.refine(judge.stack, given.kernel, judge.sensor, given.linear, PROBE))
    telling = found.noise > TELLING * found.white_noise or content.likeness(found)["text"] > 0.5
    return moved > MOVED / (2 if telling else 1)


def refined_kernel(
    recording: Recording, given: Verdict, start: Kernel, sure: bool, progress: Progress
) -> Kernel | None:
    """The kernel refined from `start`, if that is `sure` to be wanted, or is clearly better than the given one."""
    sensor, linear, side = recording.sensor, given.linear, max(given.kernel.shape)
    judge = Judge(recording.richest(max(300, 5 * side)), sensor)
    for refined in refinement.stages(recording.richest, trim(start, 1e-3), sensor, linear, progress.part(0.5)):
        if not sure and (not differ(given.kernel, refined) or _gain(judge.stack, sensor, given, refined) < BETTER):
            return None
    if not sure:
        old, new = judge(given.kernel, linear), judge(refined, linear)
        # In linear light the refined kernel was made sparse, which the score likes whether or not it is right.
        liked = new.pattern > old.pattern + MORE_PATTERN or (not linear and new.score > old.score + LIKED)
        if not liked or new.coarse_error > old.coarse_error:
            return None
    return thinned(refined, roughness(start))


def differ(kernel: Kernel, other: Kernel) -> bool:
    """Would an image tell the two apart?"""
    return _reshaping(kernel, other) > MISSHAPEN


def _gain(stack: Floats, sensor: Sensor, given: Verdict, other: Kernel) -> float:
    """The share by which another kernel lowers the pursuit's objective, as a logarithm."""
    price, contrast = COMPARING.prices(refinement.relative_noise(stack))[-1], samples.contrast(stack)
    old, new = (
        Latent(stack, k, sensor, given.linear, COMPARING, contrast).objective(price) for k in (given.kernel, other)
    )
    return old - new


def _reshaping(kernel: Kernel, other: Kernel) -> float:
    """How much two kernels differ at the frequencies that matter, beyond a small shift and a slight softening.

    Those two do not count, since the image cannot tell them from the scene's own place and softness.
    """
    shape = (2 * max(32, *kernel.shape, *other.shape),) * 2
    first, second, rough = transfer(kernel, shape), transfer(other, shape), laplacian(shape)
    down, across = np.meshgrid(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]), indexing="ij")
    weight = np.sqrt(np.exp(-rough) / np.sqrt(rough + 0.02))
    terms = np.stack([(first * weight * term).ravel() for term in (1j * down, 1j * across, rough, rough**2)], axis=1)
    change = ((second - first) * weight).ravel()
    rest = change - terms @ np.linalg.solve(
        (terms.conj().T @ terms).real + 1e-9 * np.eye(4), (terms.conj().T @ change).real
    )
    return float(np.linalg.norm(rest) / np.linalg.norm(first * weight))
