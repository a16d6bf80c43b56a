"""Inspects several frames of one camera as if they were one picture, so that their evidence adds up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from ..findings import Finding, Source
from ..inspection import curve as curves
from ..inspection import proposals
from ..inspection.plane import PlaneInspection
from ..inspection.referee import Reading, Referee
from ..psf.kernels import Kernel
from ..psf.networks.kernel_check import Check
from ..solver.core.compiled import Floats
from ..solver.observation.content import Likeness
from ..solver.observation.photons import NO_PHOTONS, Photons
from ..solver.observation.survey import Survey
from ..system.progress import Tick
from . import overlap, shared_blur


@dataclass(frozen=True)
class CurveEvidence:
    """What the frames show of their tone curve, in log odds of sRGB."""

    total: float
    scenes: float  # the number of different scenes, which is fractional if frames overlap
    of_frames: list[float]  # from each frame alone


class Panel(Referee):
    """A referee that compares readings on the withheld samples of several frames together."""

    def __init__(self, referees: Sequence[Referee]) -> None:
        self._errors = {}
        self._referees = [referee for referee in referees if referee.can_decide]

    @property
    def can_decide(self) -> bool:
        """False if every patch is too small."""
        return bool(self._referees)

    def prediction_error(self, reading: Reading) -> Floats:
        """The errors in the squares of all patches; see `Referee.prediction_error`."""
        return np.concatenate([referee.prediction_error(reading) for referee in self._referees])


class PooledInspection(PlaneInspection):
    """Asks the questions of one plane's inspection, and answers each from all frames."""

    def __init__(self, planes: Sequence[PlaneInspection]) -> None:
        first, self.planes = planes[0], planes
        super().__init__(first.observation, first.psf, first.settings, first.context, first.may_change)
        self.curve_evidence: CurveEvidence | None = None  # if the curve was estimated

    @cached_property
    def referee(self) -> Referee:
        """The panel of all frames' referees."""
        return Panel([plane.referee for plane in self.planes])

    @property
    def survey(self) -> Survey:
        """The frames' measurements under the present reading, pooled."""
        return pooled([plane.survey for plane in self._at_present()])

    def check(self) -> Check | None:
        """The network's opinions of the present kernel, with their mean error."""
        checks = [check for plane in self._at_present() if (check := plane.check())]
        return replace(checks[0], error=float(np.mean([check.error for check in checks]))) if checks else None

    def estimate_curve(self, check: Check) -> Finding[str]:
        """Add up the evidence of all frames. What their files state is the same for all, so it is added only once."""
        frames, odds, priors = [], [], []
        for plane in self._at_present():
            source, own = plane.observation.source, plane.check()
            prior = curves.prior_odds(source.curve, plane.context)
            if own and math.isfinite(prior + own.linear_odds):  # a dark frame shows no curve
                frames.append(source)
                odds.append(curves.log_odds(own, source.curve, plane.context, plane.referee_of_curve))
                priors.append(prior)
        if not frames:
            return Finding("none", Source.ESTIMATED)
        weights = overlap.weights(frames)
        total = float(np.mean(priors) + weights @ np.subtract(odds, priors))
        self.curve_evidence = CurveEvidence(total, float(weights.sum()), odds)
        curve, _ = curves.from_odds(total)  # the profile says in its own words how sure this is
        return curve

    def refined(self, kernel: Kernel, tick: Tick) -> Kernel:
        """Refine the kernel on one frame, and then fit it to all."""
        decode_srgb = self.reading.decode_srgb
        kernel = proposals.refined(kernel, self.observation, decode_srgb, tick)
        return shared_blur.fitted([plane.observation for plane in self.planes], kernel, decode_srgb)

    def _at_present(self) -> Sequence[PlaneInspection]:
        """The frames' own inspections, set to the present reading. Under a field, each keeps its local kernel."""
        for plane in self.planes:
            has_own_kernel = plane.psf.kernel is not self.planes[0].psf.kernel
            plane.reading = replace(self.reading, kernel=plane.psf.kernel) if has_own_kernel else self.reading
        return self.planes


def pooled(surveys: Sequence[Survey]) -> Survey:
    """The measurements that suit all frames: the typical value of each, and a bound only if every frame has one."""

    def typical(name: str) -> float:
        return float(np.median([getattr(survey, name) for survey in surveys]))

    photons = [astuple(survey.photons) for survey in surveys if survey.photons.gain]
    lows, highs = zip(*(survey.background for survey in surveys), strict=True)
    return replace(
        surveys[0],
        noise=typical("noise"),
        white_noise=typical("white_noise"),
        contrast=typical("contrast"),
        texture=typical("texture"),
        block_error=typical("block_error"),
        lamps=typical("lamps") >= 0.5,
        likeness=Likeness(*np.mean([astuple(survey.likeness) for survey in surveys], axis=0).tolist()),
        photons=Photons(*np.median(photons, axis=0).tolist()) if 2 * len(photons) > len(surveys) else NO_PHOTONS,
        ceiling=max(survey.ceiling for survey in surveys),
        background=(min(lows), max(highs)),
    )
