"""The kernels that a picture may have been blurred with, and the judge's verdict on each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...image.levels import from_srgb
from ...solver.core.grid import Sensor
from ...system.progress import Tick, no_tick
from .. import description
from ..clean import Kernel, trim
from . import parametric, refinement, shake, streaks
from .curve import is_linear
from .judge import IDENTITY, Judge, Verdict
from .kernel_step import likeness, zoomed
from .pyramid import STEP, Pyramid, richest
from .spectrum import Ripples

JUDGED_SIDE = 288  # pixels of the patch that is judged
CURVE_SIDE = 200  # of the part in which the light is chosen
JUDGED_LENGTH = 30  # pixels; longer kernels are judged in a picture that is shrunk to match
STREAK_AREA = 0.75e6  # pixels of the picture in which streaks are sought
AGREEMENT = 0.93  # likeness of the first two searches, from which no further ones are run
BRIEF = refinement.Schedule(alternations=6, inner=4, price=(0.004, 0.002), threshold=0.1)
SIMPLER = 0.3  # log odds in favour of a blur of one or two numbers, which cannot have fitted the noise
UNEXPLAINED = 0.15  # of `Verdict.pattern`: a simple shape this far behind the free-form kernel is not the blur
NONE, STREAK = "none", "streak"


@dataclass(frozen=True)
class Entry:
    """A candidate. `kernel` is at the picture's own scale, and the verdict at that of the contest."""

    name: str
    kernel: Kernel
    verdict: Verdict
    evidence: float = 0.0  # log odds from beyond the judge

    @property
    def described(self) -> bool:
        """Is its name a description?"""
        return ":" in self.name

    @property
    def score(self) -> float:
        """The verdict's, with the prior."""
        return self.verdict.score + SIMPLER * self.described + self.evidence


class Contest:
    """Candidates, all judged on one patch of one level of the pyramid."""

    def __init__(self, pyramid: Pyramid, sensor: Sensor, length: float) -> None:
        """`length` is that of the kernels to be judged, in pixels of the picture."""
        self.level = int(np.clip(round(math.log(max(length, 1) / JUDGED_LENGTH, STEP)), 0, pyramid.top(200)))
        self.judge = Judge(pyramid.colours(self.level, JUDGED_SIDE), softened(sensor, self.level))
        self.alone = Entry(NONE, IDENTITY, self.judge(IDENTITY))

    def enter(self, name: str, kernel: Kernel, linear: bool, polish: bool = False) -> Entry:
        """Judge a kernel; with `polish`, after a brief refinement."""
        small = trim(zoomed(kernel, STEP**-self.level), 1e-3) if self.level else kernel
        if polish:
            small = refinement.refine(self.judge.stack, small, self.judge.sensor, linear, BRIEF)
            kernel = zoomed(small, STEP**self.level) if self.level else small
        return Entry(name, kernel, self.judge(small, linear))

    def tuned(self, entry: Entry) -> Entry:
        """A described candidate at the size that the judge likes best."""
        name, values = description.parse(entry.name)
        key, low, high, _ = description.MODELS[name][0]
        for step in (1.2, 1.09) if name == "gaussian" else (1.08, 1.04):
            for factor in (step, 1 / step):
                size = round(description.parse(entry.name)[1][key] * factor, 1)
                text = description.describe(name, values | {key: min(max(size, low), high)})
                other = self.enter(text, parametric.kernel_of(text), entry.verdict.linear)
                if other.score > entry.score:
                    entry = other
                    break
        return entry


def softened(sensor: Sensor, level: int) -> Sensor:
    """The sensor as a shrunk picture shows it: averaging moves clipped samples off white."""
    return (
        replace(sensor, white=sensor.white - 0.02 * (sensor.white - max(sensor.black, 0)))
        if level and np.isfinite(sensor.white)
        else sensor
    )


def gather(
    pyramid: Pyramid,
    sensor: Sensor,
    curve: str | None,
    linear: bool | None,
    longest: int | None,
    each: Callable,
    tick: Tick = no_tick,
) -> tuple[Contest, list[Entry]]:
    """The contest and its entries, best first. `linear` fixes the light; else `curve` is the prior on it.

    `each` is `map`, or a pool's.
    """

    def search(start: shake.Start) -> tuple[str, Kernel]:
        kernel, level = shake.descend(pyramid, start, longest)
        tick(0.6 / len(shake.STARTS))
        return start.name, zoomed(kernel, STEP**level) if level else kernel

    found = list(each(search, shake.STARTS[:2]))
    if likeness(found[0][1], found[1][1]) < AGREEMENT or found[0][1].max() > 0.05:
        found += each(search, shake.STARTS[2:])
        level = pyramid.level_within(STREAK_AREA)
        if linear is not False and curve != "linear" and not longest:
            found += [
                (STREAK, trim(zoomed(k, STEP**level))) for k in streaks.find(pyramid.whole(level).mean(axis=0), 1)
            ]
    contest = Contest(pyramid, sensor, _likely_length(pyramid, [kernel for _, kernel in found]))
    light = curve == "srgb" if linear is None else linear
    entries = list(each(lambda pair: contest.enter(pair[0], pair[1], light, polish=True), found))
    best = max(entries, key=lambda entry: entry.score)
    if (
        linear is None
        and is_linear([(richest(contest.judge.stack, CURVE_SIDE), best.verdict.kernel)], contest.judge.sensor, curve)
        != light
    ):
        light = not light
        entries = list(each(lambda pair: contest.enter(pair[0], pair[1], light, polish=True), found))
        best = max(entries, key=lambda entry: entry.score)
    tick(0.2)
    entries += [
        contest.enter(name, kernel, light) for name, kernel in found if name == STREAK
    ]  # it may be right as it is
    fine = pyramid.level_within(STREAK_AREA) if contest.level else 0
    radius, odds = parametric.disk_radius(from_srgb(pyramid.plane(fine)) if light else pyramid.plane(fine))
    texts = dict.fromkeys([f"disk:{radius * STEP**fine:.1f}", *parametric.like(best.kernel)])
    shapes = list(each(lambda text: contest.enter(text, parametric.kernel_of(text), light), texts))
    shapes[0] = replace(shapes[0], evidence=odds)
    shapes = [shape for shape in shapes if shape.verdict.pattern > best.verdict.pattern - UNEXPLAINED]
    shapes.sort(key=lambda entry: -entry.score)
    if shapes and shapes[0].score > best.score - 1 and not shapes[0].evidence:
        shapes[0] = contest.tuned(shapes[0])
    tick(0.2)
    return contest, sorted([*entries, *shapes], key=lambda entry: -entry.score)


def _likely_length(pyramid: Pyramid, kernels: list[Kernel]) -> float:
    """That of the kernel which the spectrum favours."""
    level = min(pyramid.top(300), 2)
    ripples = Ripples(pyramid.plane(level))
    return float(
        max(trim(max(kernels, key=lambda kernel: sum(ripples.match(zoomed(kernel, STEP**-level)))), 0.1).shape)
    )
