"""The kernels that a picture may have been blurred with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb
from ...solver.core.grid import Sensor
from ...system.progress import Tick, no_tick
from ..evidence.spectrum import Ripples
from ..kernels import Kernel, likeness, trim, zoomed
from ..measured import streaks
from . import parametric, shake
from .contest import Contest, Entry
from .pyramid import STEP, Pyramid

STREAK_AREA = 0.75e6  # pixels of the picture in which streaks are sought
AGREEMENT = 0.93  # likeness of the first two searches, from which no further ones are run
SAME = 0.97  # likeness from which only the first of two is refined
TRIED = 3  # free-form kernels that go before the judge
CLOSE = 1.0  # log odds; a described blur that is no further behind the best has its size tuned


@dataclass(frozen=True)
class Hints:
    """What is known before the search."""

    covariance: NDArray[np.float64]  # of the blur, by the map
    linear: bool  # the light of the blur
    encoded: bool  # the picture may have a camera's curve
    longest: int | None = None  # pixels, as the user fixed it


def gather(
    pyramid: Pyramid, sensor: Sensor, hints: Hints, each: Callable, tick: Tick = no_tick
) -> tuple[Contest, list[Entry]]:
    """The contest and its entries, best first. `each` is `map`, or a pool's."""
    found = _searched(pyramid, hints, each, tick)
    contest = Contest(pyramid, sensor, _likely_length(pyramid, list(found.values())), hints.covariance)
    linear, names = hints.linear, _distinct(found)
    named = [*zip(names, each(lambda name: contest.improved(found[name], linear), names), strict=True)]
    named += [pair for pair in found.items() if pair[0] == "streak"]  # which refining may spoil
    scores = list(each(lambda pair: contest.patch.fit(contest.shrunk(pair[1]), linear).score, named))
    named = [named[index] for index in np.argsort(scores)[::-1]]
    entries = list(each(lambda pair: contest.enter(pair[0], pair[1], linear), named[:TRIED]))
    tick(0.2)
    entries += _described(pyramid, contest, hints, max(entries, key=lambda entry: entry.score), each)
    tick(0.2)
    return contest, sorted(entries, key=lambda entry: -entry.score)


def _searched(pyramid: Pyramid, hints: Hints, each: Callable, tick: Tick) -> dict[str, Kernel]:
    """Free-form kernels, from the searches and from the streak of a lamp."""

    def search(start: shake.Start) -> tuple[str, Kernel]:
        kernel, level = shake.descend(pyramid, start, hints.longest)
        tick(0.6 / len(shake.STARTS))
        return start.name, zoomed(kernel, STEP**level) if level else kernel

    found = dict(each(search, shake.STARTS[:2]))
    first, second = found.values()
    if likeness(first, second) < AGREEMENT or first.max() > 0.05:
        found |= each(search, shake.STARTS[2:])
    level = pyramid.level_within(STREAK_AREA)
    if hints.encoded and not hints.longest:
        for kernel in streaks.find(pyramid.whole(level).mean(axis=0), 1):
            found["streak"] = trim(zoomed(kernel, STEP**level))
    return found


def _distinct(found: dict[str, Kernel]) -> list[str]:
    """The names of those that are not much the same as an earlier one."""
    names = list(found)
    return [name for n, name in enumerate(names) if all(likeness(found[name], found[old]) < SAME for old in names[:n])]


def _described(pyramid: Pyramid, contest: Contest, hints: Hints, best: Entry, each: Callable) -> list[Entry]:
    """Simple shapes: from the rings in the spectrum, from the map, and like the `best` free-form kernel."""
    linear, fine = best.fit.linear, pyramid.level_within(STREAK_AREA) if contest.level else 0
    plane = from_srgb(pyramid.plane(fine)) if linear else pyramid.plane(fine)
    radius, rings = parametric.disk_radius(plane, (2 * max(np.trace(hints.covariance), 0)) ** 0.5 / STEP**fine)
    texts = [*parametric.spreading(hints.covariance, Ripples(plane), STEP**fine), *parametric.like(best.kernel)]
    evidence = dict.fromkeys(texts, 0.0) | {f"disk:{radius * STEP**fine:.1f}": rings}
    entries = each(lambda text: contest.enter(text, parametric.trimmed_kernel(text), linear, evidence[text]), evidence)
    leader, *rest = sorted(entries, key=lambda entry: -entry.score)
    tune = leader.score > best.score - CLOSE and not leader.evidence["rings"]
    return [contest.tuned(leader) if tune else leader, *rest]


def _likely_length(pyramid: Pyramid, kernels: list[Kernel]) -> float:
    """That of the kernel which the spectrum favours."""
    level = min(pyramid.top(300), 2)
    ripples = Ripples(pyramid.plane(level))
    return float(
        max(trim(max(kernels, key=lambda kernel: sum(ripples.match(zoomed(kernel, STEP**-level)))), 0.1).shape)
    )
