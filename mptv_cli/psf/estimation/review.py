"""A given kernel, held against the image: in which light it fits, whether it is rough, and whether it will do harm.

Each costly step waits for cheaper evidence, so that a clean image with an exact kernel pays for none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image.levels import from_srgb
from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.core.operators import laplacian, transfer
from ...solver.methods import content
from ...solver.observation import noise, samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey, survey
from ...system.progress import Progress
from ..clean import Kernel, Prepared, moments, trim
from . import refinement
from .curve import is_linear
from .judge import IDENTITY, Judge, Verdict
from .kernel_step import aligned, roughness, thinned, zoomed
from .pyramid import richest
from .refinement import Latent, Schedule
from .spectrum import Ripples

SIDE, SIDE_IN_KERNELS = 160, 3  # of the patch that is judged: in pixels, and at least in kernel sizes
DIM = 0.1  # contrast; what fills less of its scale is counts, not sRGB
CALM = 0.025  # white noise over contrast; in more, neither a curve nor a rough kernel can be told from the fit
NOISIER = 1.15  # times the misfit as recorded: with more, and no lamps to cause it, decoding is wrong
NOISY = 0.08  # white noise over contrast, in which nothing can be said of a kernel
SMALLEST = 48  # pixels a side; less says nothing about a kernel
LONGEST = 201  # pixels of a kernel that is refined
INEXACT = 1.5  # effective over white noise, from which the model is visibly inexact
CLEARLY = 0.5  # in the judge's log odds
NARROWER = 0.8  # the step by which a kernel that may be too wide is shrunk
PROBE = Schedule(alternations=2, inner=3, price=(0.01, 0.01), rho=3.0, threshold=0.1, speck=0)
MOVED, MISSHAPEN = 0.04, 0.03  # see `_reshaping`: after the probe, and after all
LAMPS = (0.001, 0.05)  # share of the patch that is clipped, if lamps are the cause
MOST_CLIPPED = 0.75  # with more, no kernel is refined
BETTER, MUCH_BETTER = 0.035, 0.14  # see `_gain`: for a refined kernel, and for one that is merely narrower
LIKED, MORE_PATTERN = 0.3, 0.04  # by which a refined kernel must also raise the score, or else `Verdict.pattern`
TURNED = 0.3  # by which a turned kernel must lower the logarithm of the error on withheld pixels
UNLIKELY = 0.15  # confidence below which the user is warned
COMPARING = Schedule(inner=7, mu=0.1, threshold=0.1, price=(0.0005, 0.0005))
WORSE = "the result may be worse than the input"
RINGING_EXCESS = (1.3, 1.8)  # effective over white noise
RINGING_CORRELATION, UNPROVEN = (0.45, 0.58), (0.22, 0.34)  # of the kernel's pattern with the spectrum
RINGING_PRICE, RINGING_UNEVENNESS = 0.002, (1.47, 1.7)  # see `noise.unevenness`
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
    if (
        min(patch.shape[1:]) < SMALLEST
        or not 1 < max(kernel.shape) <= 2 * LONGEST
        or found.white_noise > NOISY * found.contrast
    ):
        return Review(kernel, found)
    judge, excess, clipped = Judge(patch, sensor), found.noise / found.white_noise, np.mean(patch >= sensor.white)
    lamps = sensor.ceiling > sensor.white or LAMPS[0] < clipped < LAMPS[1]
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
        narrower = _narrower(judge, given) if excess > INEXACT or _is_even(kernel) else None
        automatic = settings.kernel_refine is None and not recording.literal
        if settings.kernel_refine or (
            automatic and (narrower is not None or (legible and _may_be_rough(judge, given, found)))
        ):
            sure = bool(settings.kernel_refine) or narrower is not None
            refined = _refined(recording, given, kernel if narrower is None else narrower, sure, progress)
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
    if prepared.refined:
        found = survey(recording.patches, given.kernel, sensor, given.linear)
    return Review(given.kernel, found)


def doubt(recording: Recording, kernel: Kernel, found: Survey, free_form: bool) -> float:
    """From 0 to 1, the evidence of ringing.

    That is a misfit which is not white and follows the edges, and a spectrum without the kernel's pattern. A
    `free_form` kernel was fitted to this very image, and should have left neither, so either is enough.
    """
    inexact = float(np.interp(found.noise / found.white_noise, RINGING_EXCESS, (0, 1)))
    legible = found.white_noise < NOISY * found.contrast and min(recording.patches[-1].shape[1:]) >= SMALLEST
    if not legible or not (inexact or free_form):
        return 0.0
    patch = richest(recording.patches[-1], 400)
    spectra = [Ripples(each.mean(axis=0)) for each in ([patch, from_srgb(patch)] if found.linear else [patch])]

    def misfit() -> float:
        latent = Latent(patch, kernel, recording.sensor, found.linear, COMPARING, samples.contrast(patch))
        latent.advance(RINGING_PRICE)
        left = latent.grid.crop(latent.grid.residual(latent.admm.ax) * np.sqrt(latent.grid.m))[0]
        return min(inexact, float(np.interp(noise.unevenness(left), RINGING_UNEVENNESS, (0, 1))))

    if free_form:
        unproven = float(np.interp(max(each.match(kernel)[0] for each in spectra), UNPROVEN, (1, 0)))
        return max(unproven, inexact and misfit())
    unlike = min(each.contradicts(kernel, RINGING_CORRELATION) for each in spectra)
    return unlike and min(unlike, misfit())


def _is_even(kernel: Kernel) -> bool:
    return _reshaping(kernel, kernel[::-1, ::-1]) < MISSHAPEN


def _better_turn(judge: Judge, given: Verdict, mirrors: bool) -> str | None:
    """Advice, if the kernel is better turned. A half turn leaves no trace in the noise, so it is always tried."""
    kernel = given.kernel
    turns = {"turned by 180 degrees; add --flip-kernel, or drop it if you gave it": kernel[::-1, ::-1]}
    if mirrors:
        turns |= {"upside down; flip its rows": kernel[::-1], "mirrored; flip its columns": kernel[:, ::-1]}
    verdicts = {how: judge(k, given.linear) for how, k in turns.items() if _reshaping(kernel, k) > MISSHAPEN}
    how = min(verdicts, key=lambda how: verdicts[how].coarse_error, default=None)
    return how if how and verdicts[how].coarse_error < given.coarse_error - TURNED else None


def _narrower(judge: Judge, given: Verdict) -> Kernel | None:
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


def _may_be_rough(judge: Judge, given: Verdict, found: Survey) -> bool:
    """Do two alternations move the kernel? Half the move is enough in print, or where the misfit is not white."""
    if max(given.kernel.shape) > LONGEST:
        return False
    moved = _reshaping(given.kernel, refinement.refine(judge.stack, given.kernel, judge.sensor, given.linear, PROBE))
    telling = found.noise > RINGING_EXCESS[0] * found.white_noise or content.likeness(found)["text"] > 0.5
    return moved > MOVED / (2 if telling else 1)


def _gain(stack: Floats, sensor: Sensor, given: Verdict, other: Kernel) -> float:
    """The share by which another kernel lowers the pursuit's objective, as a logarithm."""
    price, contrast = COMPARING.prices(refinement.relative_noise(stack))[-1], samples.contrast(stack)
    old, new = (
        Latent(stack, k, sensor, given.linear, COMPARING, contrast).objective(price) for k in (given.kernel, other)
    )
    return old - new


def _refined(recording: Recording, given: Verdict, start: Kernel, sure: bool, progress: Progress) -> Kernel | None:
    """The kernel refined from `start`, if that is `sure` to be wanted, or is clearly better than the given one."""
    sensor, linear, side = recording.sensor, given.linear, max(given.kernel.shape)
    judge = Judge(recording.richest(max(300, 5 * side)), sensor)
    for refined in refinement.stages(recording.richest, trim(start, 1e-3), sensor, linear, progress.part(0.5)):
        if not sure and (
            _reshaping(given.kernel, refined) < MISSHAPEN or _gain(judge.stack, sensor, given, refined) < BETTER
        ):
            return None
    if not sure:
        old, new = judge(given.kernel, linear), judge(refined, linear)
        liked = new.score > old.score + LIKED or new.pattern > old.pattern + MORE_PATTERN
        if not liked or new.coarse_error > old.coarse_error:
            return None
    return thinned(refined, roughness(start))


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
