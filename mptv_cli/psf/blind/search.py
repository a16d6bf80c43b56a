"""The search behind `--kernel auto`: gather candidates, polish the best, and see whether the camera turned."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...image.frame import Frame
from ...messages import NO_EDGES, Message
from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.observation.survey import NOISY
from ...solver.result import BlurMap, Candidate
from ...system import resources
from ...system.progress import Progress
from ..evidence import blur_map, light, refinement, trial
from ..evidence.part import clean_part
from ..evidence.pyramid import STEP, Pyramid, shrunk, softened
from ..kernels import PATH_THICKNESS, Kernel, covariance, likeness, thickness, thinned, trim, zoomed
from ..record import NOT_FOUND, TRY, Psf, left_alone
from . import candidates, parametric, phase, varying
from .ranking import JUDGED_SIDE, Entry, Hints, Ranking

SMALLEST_PART = 32  # pixels a side, at the camera's pitch
ENLARGED = 1.25  # pitch from which a picture is shrunk for the search
MIN_CONFIDENCE = 0.1  # confidence in a trial, below which the picture is not solved in full
FREE_FORM_ERROR = 0.4  # the ringing guard of such a kernel; none or the full one costs PSNR, and on print any does
WITH_LENS, MIN_LENS_GAIN = 0.65, 0.2  # a thickness, and the decibels by which it must lead; see `Search._thin`
SLENDER = 5.0  # a kernel's variance along itself over that across, from which it is a path
SUFFICIENT_LEAD = 3.5  # log odds over no blur; until an entry has them, further free-form ones are polished
MOST_POLISHED, OTHER = 2, 0.85  # how many at the most, and the likeness below which one is worth its own turn
POLISHED_LENGTH = 130  # pixels; a longer kernel is refined in a picture that is shrunk to match
MIN_UNEVENNESS = 0.08  # see `blur_map.unevenness`: a camera that turned leaves more
DECISIVE_LEAD = 2.0  # log odds by which one entry must lead for another to be given up


@dataclass(frozen=True)
class Search:
    """A picture at the camera's pitch, and what is known of its blur."""

    pyramid: Pyramid
    sensor: Sensor
    hints: Hints
    pitch: float

    @classmethod
    def of(cls, stack: Floats, sensor: Sensor, cells: BlurMap, settings: Settings, curve: str | None) -> Search:
        """`cells` is the stack's blur map."""
        pitch = min(blur_map.typical(cells, cells.pitch), min(stack.shape[1:]) / SMALLEST_PART)
        pitch = pitch if pitch >= ENLARGED else 1.0
        longest = settings.kernel_size and max(3, round(settings.kernel_size / pitch))
        odds = {None: light.odds_by_map(cells, curve), True: math.inf, False: -math.inf}[settings.linear]
        hints = Hints(blur_map.covariance(cells) / pitch**2, odds, longest)
        return cls(Pyramid(shrunk(stack, pitch)), softened(sensor, pitch > 1), hints, pitch)

    def ranked(self, each: Callable, progress: Progress) -> tuple[Ranking, list[Entry]]:
        """The ranking and all its entries, the one to use first. `each` is `map`, or a pool's."""
        ranking, entries = candidates.gather(self.pyramid, self.sensor, self.hints, each, progress.part(0.3))
        tried: list[Entry] = []
        for rough in [entry for entry in entries if not entry.described]:
            if len(tried) == MOST_POLISHED:
                break
            is_new = all(likeness(rough.kernel, old.kernel) < OTHER for old in tried)
            if is_new and _is_promising(rough, entries[0], ranking.identity, tried):
                finished = self._finished(ranking, self._in_better_light(ranking, rough), each, progress)
                tried += [rough]
                entries = sorted([*entries, *finished], key=lambda entry: -entry.score)
        if (best := self._in_better_light(ranking, entries[0])) is not entries[0]:
            entries.insert(0, best)
        return ranking, entries

    def _in_better_light(self, ranking: Ranking, entry: Entry) -> Entry:
        if not math.isfinite(self.hints.light):
            return entry
        other = ranking.enter(entry.origin, entry.kernel, not entry.fit.linear)
        return max(entry, other, key=lambda each: each.score)

    def _finished(self, ranking: Ranking, rough: Entry, each: Callable, progress: Progress) -> list[Entry]:
        """A free-form entry, polished and thinned. A fit takes the scene's own softness for blur."""
        linear = rough.fit.linear
        polished = _polished(self.pyramid, self.sensor, rough.kernel, linear, progress)
        origin = replace(rough.origin, refined=True)
        forms = {replace(origin, name=f"{origin.name}, thinned", thinned=True): self._thin(polished, linear)}
        if not _is_path(polished):
            forms[replace(origin, name=f"{origin.name}, polished")] = polished
        return list(each(lambda form: ranking.enter(form, forms[form], linear), forms))

    def _thin(self, kernel: Kernel, linear: bool) -> Kernel:
        """A bare path, or one under a soft lens if the judge prefers that at full size."""
        own = thickness(kernel)
        bare, soft = (trim(thinned(np.pad(kernel, 2), own - left), 1e-4) for left in (PATH_THICKNESS, WITH_LENS))
        if own < (PATH_THICKNESS + WITH_LENS) / 2 or not _is_path(kernel) or max(bare.shape) > POLISHED_LENGTH:
            return bare
        part = self.pyramid.colours(0, JUDGED_SIDE)
        thin, thick = (trial.verdict(part, each, self.sensor, linear).decibels for each in (bare, soft))
        return soft if thick > thin + MIN_LENS_GAIN else bare

    def record(self, entry: Entry) -> Psf:
        """An entry's kernel, at the pitch of the picture."""
        kernel = trim(zoomed(entry.kernel, self.pitch), 1e-4) if self.pitch > 1 else entry.kernel
        found = Psf(kernel, measured=True, blind=True, linear=entry.fit.linear, pitch=self.pitch)
        error = 0.0 if entry.origin.text else FREE_FORM_ERROR
        return found if entry.described else replace(found, free_form=True, kernel_error=error)

    def candidate(self, entry: Entry, identity: Entry) -> Candidate:
        """An entry as the user sees it."""
        name = parametric.scaled(entry.origin.name, self.pitch) if entry.described else entry.origin.name
        return Candidate(name, trim(self.record(entry).kernel, 1e-3), entry.score - identity.score, entry.described)


def best_kernel(
    frame: Frame, cells: BlurMap, settings: Settings, curve: str | None, progress: Progress, single: bool
) -> Psf:
    """The kernel or field of a frame that the map `cells` shows to be blurred. With `single` it is never a field."""
    stack, sensor = clean_part(frame)
    known = stack[np.isfinite(stack)]
    if (
        min(stack.shape[1:]) < SMALLEST_PART
        or not known.size
        or not np.ptp(known)
        or refinement.relative_noise(stack) >= NOISY
    ):
        return left_alone(Message(NO_EDGES, "the image has no edges to estimate a kernel from"))
    curve = "linear" if settings.linear is False else light.curve_of(frame, curve)
    search = Search.of(stack, sensor, cells, settings, curve)
    with ThreadPoolExecutor(settings.threads or resources.cores()) as pool:
        ranking, entries = search.ranked(pool.map, progress)
        whole = not single and search.pyramid.size == frame.size and blur_map.unevenness(cells) > MIN_UNEVENNESS
        turned = varying.field(search.pyramid, sensor, curve, entries[0], pool.map, progress) if whole else None
    best, listed = entries[0], [search.candidate(each, ranking.identity) for each in [*entries, ranking.identity]]
    psf = replace(search.record(best), candidates=tuple(sorted(listed, key=lambda each: -each.score)))
    if turned:
        kernel, linear, confidence = turned  # no path is exact, hence the error
        return replace(psf, kernel=kernel, linear=linear, confidence=confidence, free_form=True, kernel_error=1.0)
    confidence = best.verdict.confidence(best.verdict.shares, best.score - ranking.identity.score)
    if confidence < MIN_CONFIDENCE or best.score < ranking.identity.score or psf.leaves_alone:
        return left_alone(NOT_FOUND, TRY, confidence=confidence, candidates=psf.candidates)
    return replace(psf, confidence=confidence)


def _is_promising(rough: Entry, leader: Entry, identity: Entry, tried: list[Entry]) -> bool:
    """May `rough` come to lead if it is polished, as those `tried` were?

    A line that leads is only the first sign of a shake. The spectrum shows a kernel that is too rough for the judge.
    """
    if rough.evidence["pattern"] > max(leader.evidence["pattern"], candidates.MIN_PATTERN):
        return True
    if tried:
        return leader.score < identity.score + SUFFICIENT_LEAD or rough.score > tried[0].score - candidates.MAX_LAG
    return not leader.described or leader.origin.shape == "motion" or leader.score < rough.score + DECISIVE_LEAD


def _is_path(kernel: Kernel) -> bool:
    """Is it much longer than it is thick?"""
    return bool(np.linalg.eigvalsh(covariance(kernel))[1] > SLENDER * max(thickness(kernel), 1.0))


def _polished(pyramid: Pyramid, sensor: Sensor, kernel: Kernel, linear: bool, progress: Progress) -> Kernel:
    kernel = trim(kernel, 1e-3)
    level = max(0, math.ceil(math.log(max(kernel.shape) / POLISHED_LENGTH, STEP)))
    kernel = zoomed(kernel, STEP**-level) if level else kernel
    if not level:
        kernel = phase.in_phase(pyramid.colours(0, phase.SIDE), kernel, sensor, linear)
    *_, kernel = refinement.stages(
        partial(pyramid.colours, level), kernel, softened(sensor, level), linear, progress.part(0.3)
    )
    return zoomed(kernel, STEP**level) if level else kernel
