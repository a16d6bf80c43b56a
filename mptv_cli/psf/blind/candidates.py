"""The kernels that a picture may have been blurred with."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...solver.core.grid import Sensor
from ...system.progress import Tick, no_tick
from ..evidence.pyramid import STEP, Pyramid
from ..evidence.spectrum import SpectralPattern
from ..kernels import Kernel, likeness, trim, zoomed
from ..measured import streaks
from . import parametric, shake, two_tone
from .ranking import SPECTRUM_AREA, Entry, Hints, Origin, Ranking, level_for

SUFFICIENT_LEAD = 4.0  # log odds over no blur, from which the first three searches are enough
MAX_LIKENESS = 0.97  # likeness from which only the first of two is refined
MAX_TRIED = 2  # free-form kernels of each round of searches that go before the judge, and described ones that are tuned
MIN_PATTERN = 0.35  # the correlation of a kernel's pattern with the spectrum, from which it is more than chance
FREE = (50, 0.3)  # a kernel beyond so many pixels can imitate the scene; it needs more, by this power of its length
MAX_LAG = 1.0  # log odds; a described blur that is no further behind the best has its size tuned


def gather(
    pyramid: Pyramid, sensor: Sensor, hints: Hints, each: Callable, tick: Tick = no_tick
) -> tuple[Ranking, list[Entry]]:
    """The ranking and its entries, best first. `each` is `map`, or a pool's."""
    found = _searched(pyramid, (*shake.STARTS[:2], None), hints, each, tick) | _streak(pyramid, hints)
    ranking = Ranking(pyramid, sensor, _likely_length(pyramid, found), hints)
    entries = _entered(ranking, _distinct(found), hints.light > 0, each)
    if max(entry.score for entry in entries) < ranking.identity.score + SUFFICIENT_LEAD:
        more = _distinct(found | _searched(pyramid, shake.STARTS[2:], hints, each, tick))
        if level_for(pyramid, length := _likely_length(pyramid, more)) > ranking.level:
            ranking, entries, found = Ranking(pyramid, sensor, length, hints), [], {}
        entries += _entered(ranking, {name: more[name] for name in more if name not in found}, hints.light > 0, each)
    tick(0.2)
    entries += _described(ranking, hints, max(entries, key=lambda entry: entry.score), each)
    tick(0.2)
    return ranking, sorted(entries, key=lambda entry: -entry.score)


def _searched(
    pyramid: Pyramid, starts: tuple[shake.Start | None, ...], hints: Hints, each: Callable, tick: Tick
) -> dict[Origin, Kernel]:
    """The kernel from each start. None stands for the search that takes the picture for print."""

    def search(start: shake.Start | None) -> tuple[Origin, Kernel]:
        if start:
            kernel, level = shake.descend(pyramid, start, hints.longest)
        else:
            kernel, level = two_tone.descend(pyramid, hints.encoded, hints.longest)
        tick(0.6 / (len(shake.STARTS) + 1))
        return Origin(start.name) if start else Origin("print", text=True), zoomed(
            kernel, STEP**level
        ) if level else kernel

    return dict(each(search, starts))


def _streak(pyramid: Pyramid, hints: Hints) -> dict[Origin, Kernel]:
    """The trail that a small lamp drew, which is a picture of the kernel. Empty if the picture has none."""
    level = pyramid.level_within(SPECTRUM_AREA)
    found = streaks.find(pyramid.whole(level).mean(axis=0), 1) if hints.encoded and not hints.longest else []
    return {Origin("streak", streak=True): trim(zoomed(found[0], STEP**level))} if found else {}


def _distinct(found: dict[Origin, Kernel]) -> dict[Origin, Kernel]:
    """Those that are not much the same as an earlier one."""
    kernels = list(found.values())
    return {
        name: kernel
        for n, (name, kernel) in enumerate(found.items())
        if all(likeness(kernel, old) < MAX_LIKENESS for old in kernels[:n])
    }


def _entered(ranking: Ranking, found: dict[Origin, Kernel], linear: bool, each: Callable) -> list[Entry]:
    """Of free-form kernels, those that fit best after a brief refinement."""
    named = [*zip(found, each(lambda kernel: ranking.improved(kernel, linear), found.values()), strict=True)]
    if len(named) > MAX_TRIED:
        scores = list(each(lambda pair: ranking.patch.fit(ranking.shrunk(pair[1]), linear).score, named))
        named = [named[index] for index in np.argsort(scores)[::-1][:MAX_TRIED]]
    named += [pair for pair in found.items() if pair[0].streak]  # which refining may spoil, and a fit underrates
    return list(each(lambda pair: ranking.enter(pair[0], pair[1], linear), named))


def _described(ranking: Ranking, hints: Hints, best: Entry, each: Callable) -> list[Entry]:
    """Simple shapes: from the rings in the spectrum, from the map, and like the `best` free-form kernel."""
    linear, fine = best.fit.linear, ranking.fine
    radius, rings = parametric.disk_radius(ranking.plane, (2 * max(np.trace(hints.covariance), 0)) ** 0.5 / STEP**fine)
    texts = [*parametric.spreading(hints.covariance, ranking.ripples, STEP**fine), *parametric.like(best.kernel)]
    evidence = dict.fromkeys(texts, 0.0) | {f"disk:{radius * STEP**fine:.1f}": rings}
    origins = [Origin.described(text, shown) for text, shown in evidence.items()]
    entries = each(lambda origin: ranking.enter(origin, parametric.trimmed_kernel(origin.name), linear), origins)
    ranked = sorted(entries, key=lambda entry: -entry.score)
    least = math.inf if ranked[0].origin.rings else max(best.score, ranked[0].score) - MAX_LAG
    close = [entry for entry in ranked[:MAX_TRIED] if entry.score > least and not entry.origin.rings]
    return [*each(ranking.tuned, close), *(entry for entry in ranked if all(entry is not other for other in close))]


def _likely_length(pyramid: Pyramid, found: dict[Origin, Kernel]) -> float:
    """That of the kernel which the spectrum favours. If it shows none, a long one is most often a failed search."""
    level = min(pyramid.top(300), 2)
    ripples = SpectralPattern(pyramid.plane(level), axes=False)
    matches = {name: ripples.match(zoomed(kernel, STEP**-level)) for name, kernel in found.items()}
    lengths = {name: max(trim(kernel, 0.04).shape) for name, kernel in found.items()}
    shown = [name for name in found if matches[name][0] > MIN_PATTERN * max(1, lengths[name] / FREE[0]) ** FREE[1]]
    return float(lengths[max(shown, key=lambda name: sum(matches[name]))] if shown else min(lengths.values()))
