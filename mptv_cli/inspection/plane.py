"""The inspection of an ordinary picture: its kernel, tone curve, ceiling and content, in that order.

Each question starts from the literal reading. Another is proposed only where a rule or the kernel check gives a reason,
and is taken only if the referee finds that it clearly leads. With no proposal the referee does not run.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..findings import Finding, Source
from ..messages import Message
from ..psf.kernels import Kernel, length, moments
from ..psf.networks import kernel_check
from ..psf.record import WORSE, Origin, Psf
from ..settings import Settings
from ..solver.core.compiled import Floats
from ..solver.observation.compression import hides_blur
from ..solver.observation.observed import Observation
from ..solver.observation.survey import Survey, survey
from ..system.progress import Progress, Tick
from . import curve as curves
from . import proposals, star_width
from .context import Context
from .referee import Reading, Referee

PATCH_SIDE, PATCH_IN_KERNELS = 256, 5  # the referee's patch has this many pixels a side, and kernel lengths at least
MAX_CHECKED_SIDE = 402  # pixels; a wider kernel is used as it is
MAX_REFINED_SIDE = 201  # pixels; a wider one is not refined
MIN_EXCESS = 1.1  # the noise over its white part; above it, where noise should be white, other kernels are proposed
# The ringing guard rises from 0 to 1 between these values of that excess, and of `Check.error`. It needs both signs.
RINGING_EXCESS, RINGING_ERROR = (1.3, 1.8), (0.3, 0.9)
# The bounds that are tried for overexposed paper, as factors on the survey's estimate of its excess over white.
PAPER_LEVELS = (0.7, 1.0, 1.4, 2.0, 2.8)
SIMILAR_WIDTHS = (0.87, 1.15)  # a refined kernel's width over the given one's, within which it is not mentioned


class PlaneInspection:
    """The state of one plane's inspection. Its methods bring `psf`, `reading` and `curve` up to date."""

    def __init__(
        self, observation: Observation, psf: Psf, settings: Settings, context: Context, may_change: bool
    ) -> None:
        """Start from the kernel as it was read.

        Args:
            observation: The recorded plane.
            psf: The kernel, (h, w). Of a field or a coloured kernel, the one for this patch and channel.
            settings: The user's settings.
            context: What holds for the whole file.
            may_change: The kernel may be replaced; otherwise a better one only draws a warning.
        """
        self.observation, self.psf, self.settings, self.context = observation, psf, settings, context
        self.may_change = may_change and not context.kernel_is_final
        self.reading, self.curve = Reading(psf.kernel), Finding("none", Source.DEFAULT)
        self._checks: dict[bytes, kernel_check.Check] = {}
        self._surveys: dict[tuple[bytes, bool], Survey] = {}

    @cached_property
    def referee(self) -> Referee:
        """The referee, on the part of the image with the most structure."""
        return Referee(self._patch, self.observation.sensor)

    @cached_property
    def _patch(self) -> Floats:
        return self.observation.most_structured(max(PATCH_SIDE, PATCH_IN_KERNELS * length(self.psf.kernel)))

    @property
    def survey(self) -> Survey:
        """The measurements under the present reading."""
        kernel, decode_srgb, observation = self.reading.kernel, self.reading.decode_srgb, self.observation
        if (key := (kernel.tobytes(), decode_srgb)) not in self._surveys:
            self._surveys[key] = survey(observation.patches, kernel, observation.sensor, decode_srgb)
        return self._surveys[key]

    def check(self) -> kernel_check.Check | None:
        """The network's opinion of the present kernel; None if that is a single point, or too wide for it."""
        kernel = self.reading.kernel
        if not 1 < max(kernel.shape) <= MAX_CHECKED_SIDE:
            return None
        if (key := kernel.tobytes()) not in self._checks:
            self._checks[key] = kernel_check.of_observation(self.observation, kernel)
        return self._checks[key]

    def choose_file_reading(self) -> None:
        """Choose how the kernel's file is read: as it is stored, or inverted, shrunk or decoded from sRGB."""
        if len(self.psf.readings) > 1 and self.referee.can_decide:
            stated = self.settings.tone_curve == "srgb" or (self.psf.is_tagged_srgb and not self.settings.tone_curve)
            decode_srgb = stated and self.observation.source.curve != "linear"
            candidates = {Reading(psf.kernel, decode_srgb): psf for psf in self.psf.readings}
            literal, *others = candidates
            self.reading = self.referee.best(literal, others)
            self.psf = candidates[self.reading]

    def decide_curve(self, known: Finding[str] | None, may_estimate: bool) -> None:
        """Settle the tone curve, unless it is `known` from another channel or frame."""
        stated = self.observation.source.curve
        curve = known or curves.without_pixels(self.psf, stated, self.settings, self.context)
        if curve is None and may_estimate and (check := self.check()):
            curve = self.estimate_curve(check)
        self.curve = curve or Finding("none", Source.DEFAULT)
        if self.reading.decode_srgb != (self.curve.value == "srgb"):
            self.reading = replace(self.reading, decode_srgb=self.curve.value == "srgb")

    def estimate_curve(self, check: kernel_check.Check) -> Finding[str]:
        """Estimate the tone curve from the pixels, with a note if it is uncertain."""
        odds = curves.log_odds(check, self.observation.source.curve, self.context, self.referee_of_curve)
        curve, notes = curves.from_odds(odds)
        self.psf = replace(self.psf, notes=(*(n for n in self.psf.notes if n.code != "curve_unsure"), *notes))
        return curve

    def refined(self, kernel: Kernel, tick: Tick) -> Kernel:
        """The kernel near this one that best explains the image."""
        return proposals.refined(kernel, self.observation, self.reading.decode_srgb, tick)

    def referee_of_curve(self) -> float:
        """The referee's lead of sRGB over no tone curve, in standard errors."""
        other = replace(self.reading, decode_srgb=not self.reading.decode_srgb)
        return self.referee.lead(other, self.reading).significance * (1 if other.decode_srgb else -1)

    def review_kernel(self, known_curve: Finding[str] | None, may_estimate_curve: bool, progress: Progress) -> None:
        """Find whether a given kernel is turned, too wide or rough. It is replaced, or the user is warned."""
        is_wanted, kernel = bool(self.settings.kernel_refine and self.may_change), self.reading.kernel
        if not self.survey.is_informative or not 1 < max(kernel.shape) <= MAX_CHECKED_SIDE:
            return
        if not is_wanted and (of_stars := star_width.compared(self.observation, self.psf, self.survey)):
            self.psf = of_stars
            return
        if hides_blur(self.observation.patches, kernel, self.survey.block_error):
            text = f"JPEG compression has done more harm than the blur, so {WORSE}; use a less compressed copy"
            self.psf = self.psf.warned(Message("compressed", text))
            if not is_wanted:  # such a picture shows its blocks more than its kernel
                return
        may_be_turned = is_wanted or self._is_suspect() or self._seems_turned()
        if may_be_turned and self._turn():
            self.decide_curve(known_curve, may_estimate_curve)  # which the wrong kernel may have hidden
        is_still_turned = any(warning.code == "kernel_turned" for warning in self.psf.warnings)
        if not is_still_turned and (is_wanted or self._is_suspect()):
            self._narrow_and_refine(is_wanted, progress)

    def choose_ceiling(self) -> Finding[float | None]:
        """Decide on the upper bound of the scene.

        The file's white is one, unless the scene seems to pass it. If the sensor clipped there is none, unless it shows
        text: overexposed paper has one level.
        """
        literal, given, measured = self.reading, self.settings.ceiling, self.survey
        white, ceiling = self.observation.sensor.white, self.observation.sensor.ceiling
        unbounded = replace(literal, has_ceiling=False)
        source = Source.FILE if given is None else Source.GIVEN
        if given is False:
            self.reading = unbounded
        elif given is None and measured.passes_ceiling:
            self.reading, source = self.referee.best(literal, [unbounded]), Source.ESTIMATED
        elif white < ceiling and np.isfinite(measured.ceiling) and measured.likeness.text > 0.5:
            bounded = [replace(literal, clipped_level=white + n * (measured.ceiling - white)) for n in PAPER_LEVELS]
            self.reading, source = self.referee.first_ahead(literal, bounded), Source.ESTIMATED
        ceiling = min(ceiling, self.reading.clipped_level)
        return Finding(ceiling if self.reading.has_ceiling and np.isfinite(ceiling) else None, source)

    def choose_content(self) -> None:
        """Test a picture that looks like a star field against the reading that it is none."""
        measured = self.survey.likeness
        if measured.stars and self.settings.content == "auto" and not self.psf.stars:
            with_stars, without = (
                replace(self.reading, likeness=like) for like in (measured, replace(measured, stars=0))
            )
            self.reading = self.referee.best(with_stars, [without])

    def kernel_error(self) -> float:
        """From 0 to 1, the evidence that a kernel which was kept as given will ring."""
        correlated = float(np.interp(self._excess, RINGING_EXCESS, (0, 1)))
        if self.psf.origin is not Origin.GIVEN or not self.survey.is_informative or not correlated:
            return 0.0
        return min(correlated, float(np.interp(check.error, RINGING_ERROR, (0, 1)))) if (check := self.check()) else 0.0

    @property
    def _excess(self) -> float:
        """The noise over its white part. It is near 1 unless the kernel leaves a residual or noise is correlated."""
        return self.survey.noise / self.survey.white_noise

    @property
    def _leaves_residual(self) -> bool:
        """True if the residual is correlated, although neither a camera's processing nor JPEG explains that."""
        return self._excess > MIN_EXCESS and not (self.survey.decode_srgb or self.survey.block_error)

    def _is_suspect(self) -> bool:
        """True if there is a reason to propose other kernels. A user who gave curve and kernel gets no network."""
        is_all_given = self.context.kernel_is_final and self.curve.source is Source.GIVEN
        check = None if is_all_given else self.check()
        return self._leaves_residual or bool(check and check.is_doubtful(self._excess))

    def _seems_turned(self) -> bool:
        """True if there is a reason to propose the kernel turned by 180 degrees, which the check can miss."""
        return proposals.seems_turned(self.reading.kernel, self._patch, self.observation.sensor)

    def _with_similar(self, kernel: Kernel) -> Reading:
        """The present reading with a kernel that blurs about as much as its own, so both share one noise level."""
        return replace(self.reading, kernel=kernel, noise_kernel=self.reading.kernel)

    def _turn(self) -> bool:
        """Try the kernel turned and mirrored. Returns True if it was replaced."""
        with_mirrors = self._leaves_residual or self.observation.source.curve == "linear"
        turns = proposals.turns(self.reading.kernel, with_mirrors)
        turned = {self._with_similar(kernel): how for how, kernel in turns.items()}
        if (best := self.referee.best(self.reading, list(turned))) is self.reading:
            return False
        if self.may_change and self.settings.flip_kernel is None:
            text = f"the kernel was {turned[best]}, which fits the image better (--no-flip-kernel keeps it as given)"
            self.reading = replace(best, noise_kernel=None)
            self.psf = self.psf.noted(Message("kernel_turned", text), kernel=best.kernel)
            return True
        flag = "drop --flip-kernel" if self.settings.flip_kernel else "give --flip-kernel"
        advice = flag if turned[best] == proposals.HALF_TURN else "save it that way"
        text = f"the kernel fits the image better when it is {turned[best]}; {advice}"
        self.psf = self.psf.warned(Message("kernel_turned", text))
        return False

    def _narrow_and_refine(self, is_wanted: bool, progress: Progress) -> None:
        """Try the kernel narrowed, and refined from the image. Refinement that `is_wanted` needs no lead."""
        given, narrow = self.reading, self.reading
        for steps in itertools.count(1):
            narrower = self._with_similar(proposals.narrowed(given.kernel, steps))
            if moments(narrow.kernel)[1] <= 1 or self.referee.lead(narrower, narrow).effect <= 0:
                break
            narrow = narrower
        best = self.referee.best(given, [narrow] if narrow is not given else [])
        may_refine = self.may_change and self.settings.kernel_refine is not False
        if may_refine and (is_wanted or max(given.kernel.shape) <= MAX_REFINED_SIDE):
            refined = self._with_similar(self.refined(best.kernel, progress.part(0.4)))
            best = refined if is_wanted else self.referee.best(given, [refined, *[best] * (best is not given)])
        if best is given:
            return
        width = moments(best.kernel)[1] / max(moments(given.kernel)[1], 1e-9)
        if may_refine:
            how = "" if SIMILAR_WIDTHS[0] < width < SIMILAR_WIDTHS[1] else f", and is {width:.2f} times as wide"
            text = f"the kernel was refined from the image{how} (--no-kernel-refine keeps it as given)"
            self.reading = replace(best, noise_kernel=None)
            self.psf = self.psf.noted(Message("kernel_refined", text), kernel=best.kernel, origin=Origin.REFINED)
        else:
            text = (
                f"the kernel fits the image better at {width:.2f} times its width, so {WORSE}; "
                "if the image was resized, resize the kernel too, or try --kernel-refine"
            )
            self.psf = self.psf.warned(Message("kernel_too_wide", text))
