"""A given kernel, held against the image: in which light it fits, whether it is rough, and whether it will do harm.

Each costly step waits for cheaper evidence, so that a clean image with an exact kernel pays for none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.core.operators import laplacian, transfer
from ...solver.observation import samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey, survey
from ...system.progress import Progress
from ..clean import Kernel, Prepared, moments, trim
from . import refinement
from .judge import IDENTITY, Judge, Verdict, in_its_light
from .kernel_step import aligned, zoomed
from .pyramid import richest
from .refinement import Latent, Schedule

SIDE, SIDE_IN_KERNELS = 160, 3  # of the patch that is judged: in pixels, and at least in kernel sizes
REFINING_SIDE, REFINING_IN_KERNELS = 480, 9
SMALLEST = 48  # pixels a side; less says nothing about a kernel
LONGEST = 201  # pixels of a kernel that is refined
INEXACT = 1.5  # effective over white noise, from which the model is visibly inexact
CLEARLY = 1.0  # in the judge's log odds
NARROWER = 0.8  # the step by which a kernel that may be too wide is shrunk
PROBE = Schedule(alternations=1, inner=4)
MOVED, MISSHAPEN = 0.016, 0.03  # see `_reshaping`: after one alternation, and after all
BETTER = 0.03  # share by which a refined kernel must lower the objective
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
    if min(patch.shape[1:]) < SMALLEST or kernel.size == 1 or found.noise > found.contrast / 4:
        return Review(kernel, found)
    judge, inexact = Judge(patch, sensor), found.noise > INEXACT * found.white_noise
    given = judge(kernel, bool(linear))
    if linear is None and (curve == "srgb" or (curve is None and (inexact or sensor.ceiling > sensor.white))):
        given = in_its_light(judge, given, curve)
    best, advice = _rival(judge, given, inexact)
    if advice:
        prepared.warnings.append(f"the kernel explains the image better {advice}")
    elif settings.kernel_refine or (settings.kernel_refine is None and not recording.literal):
        refined = _refined(recording, patch, given, best, bool(settings.kernel_refine), progress)
        if refined is not None:
            prepared.refined, given = True, judge(refined, given.linear)
            width = moments(refined)[1] / max(moments(kernel)[1], 1e-9)
            how = f", and is {width:.2f} times as wide" if not 0.87 < width < 1.15 else ""
            prepared.notes.append(f"the kernel was refined from the image{how} (--no-kernel-refine keeps it as given)")
    if not advice and not prepared.refined and best is not given:
        width = moments(best.kernel)[1] / moments(kernel)[1]
        prepared.warnings.append(
            f"the kernel fits better at {width:.2f} times its width, so the result may be worse than the input"
        )
    elif not advice and inexact and given.confidence(judge(IDENTITY)) < 0.1:
        prepared.warnings.append(f"the result may be worse than the input: {CAUSES}")
    if prepared.refined or given.linear != found.linear:
        found = survey(recording.patches, given.kernel, sensor, given.linear)
    return Review(given.kernel, found)


def _rival(judge: Judge, given: Verdict, inexact: bool) -> tuple[Verdict, str | None]:
    """A narrower kernel that is clearly better, or else advice on a turn that is."""
    kernel = given.kernel
    # A half turn leaves the kernel's spectrum as it was, so it raises no suspicion and is always tried.
    turns = {"turned by 180 degrees; add --flip-kernel, or drop it if you gave it": kernel[::-1, ::-1]}
    if inexact:
        turns |= {"upside down; flip its rows": kernel[::-1], "mirrored; flip its columns": kernel[:, ::-1]}
    turns = {how: turned for how, turned in turns.items() if _reshaping(kernel, turned) > 2 * MISSHAPEN}
    scores = {how: judge(turned, given.linear).score for how, turned in turns.items()}
    best = given
    while (inexact or not turns) and moments(best.kernel)[1] > 1:
        narrower = judge(aligned(zoomed(best.kernel, NARROWER), kernel), given.linear)
        if narrower.score < best.score + (CLEARLY if best is given else 0.2):
            break
        best = narrower
    if scores and max(scores.values()) > max(best.score, given.score + CLEARLY):
        return given, max(scores, key=scores.__getitem__)
    return best, None


def _refined(
    recording: Recording, patch: Floats, given: Verdict, start: Verdict, forced: bool, progress: Progress
) -> Kernel | None:
    """The refined kernel, if it is `forced` or clearly better."""
    sensor, linear, kernel = recording.sensor, given.linear, given.kernel
    forced |= start is not given
    if not forced and (
        max(kernel.shape) > LONGEST
        or _reshaping(kernel, refinement.refine(patch, kernel, sensor, linear, PROBE)) < MOVED
    ):
        return None
    side = max(REFINING_SIDE, REFINING_IN_KERNELS * max(kernel.shape))
    stack = recording.richest(min(side, 900))
    refined = refinement.refine(stack, trim(start.kernel, 1e-3), sensor, linear, tick=progress.part(0.4))
    if not forced:
        part, plan = richest(stack, max(300, 5 * max(kernel.shape))), Schedule(inner=7, mu=0.1)
        price, contrast = plan.prices(refinement.relative_noise(part))[-1], samples.contrast(part)
        new, old = (Latent(part, k, sensor, linear, plan, contrast).objective(price) for k in (refined, kernel))
        if _reshaping(kernel, refined) < MISSHAPEN or new > old - BETTER:
            return None
    return refined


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
