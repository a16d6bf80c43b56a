"""The kernels that a picture may have been blurred with."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...solver.core.grid import Sensor
from ...system.progress import Tick, no_tick
from ..evidence.spectrum import Ripples
from ..kernels import Kernel, likeness, trim, zoomed
from ..measured import streaks
from . import ink, parametric, shake
from .contest import SPECTRUM_AREA, Contest, Entry, Hints, level_for
from .pyramid import STEP, Pyramid

PLAIN = 4.0  # log odds over no blur, from which the first three searches are enough
SAME = 0.97  # likeness from which only the first of two is refined
TRIED = 2  # free-form kernels of each round of searches that go before the judge, and described ones that are tuned
SHOWN = 0.35  # the correlation of a kernel's pattern with the spectrum, from which it is more than chance
FREE = (50, 0.3)  # a kernel beyond so many pixels can imitate the scene; it needs more, by this power of its length
CLOSE = 1.0  # log odds; a described blur that is no further behind the best has its size tuned


def gather(
    pyramid: Pyramid, sensor: Sensor, hints: Hints, each: Callable, tick: Tick = no_tick
) -> tuple[Contest, list[Entry]]:
    """The contest and its entries, best first. `each` is `map`, or a pool's."""
    found = _searched(pyramid, (*shake.STARTS[:2], None), hints, each, tick) | _streak(pyramid, hints)
    contest = Contest(pyramid, sensor, _likely_length(pyramid, found), hints)
    entries = _entered(contest, _distinct(found), hints.light > 0, each)
    if max(entry.score for entry in entries) < contest.alone.score + PLAIN:
        more = _distinct(found | _searched(pyramid, shake.STARTS[2:], hints, each, tick))
        if level_for(pyramid, length := _likely_length(pyramid, more)) > contest.level:
            contest, entries, found = Contest(pyramid, sensor, length, hints), [], {}
        entries += _entered(contest, {name: more[name] for name in more if name not in found}, hints.light > 0, each)
    tick(0.2)
    entries += _described(contest, hints, max(entries, key=lambda entry: entry.score), each)
    tick(0.2)
    return contest, sorted(entries, key=lambda entry: -entry.score)


def _searched(
    pyramid: Pyramid, starts: tuple[shake.Start | None, ...], hints: Hints, each: Callable, tick: Tick
) -> dict[str, Kernel]:
    """The kernel from each start. None stands for the search that takes the picture for print."""

    def search(start: shake.Start | None) -> tuple[str, Kernel]:
        if start:
            kernel, level = shake.descend(pyramid, start, hints.longest)
        else:
            kernel, level = ink.descend(pyramid, hints.encoded, hints.longest)
        tick(0.6 / (len(shake.STARTS) + 1))
        return start.name if start else "print", zoomed(kernel, STEP**level) if level else kernel

    return dict(each(search, starts))


def _streak(pyramid: Pyramid, hints: Hints) -> dict[str, Kernel]:
    """That of a lamp, if there is one."""
    level = pyramid.level_within(SPECTRUM_AREA)
    found = streaks.find(pyramid.whole(level).mean(axis=0), 1) if hints.encoded and not hints.longest else []
    return {"streak": trim(zoomed(found[0], STEP**level))} if found else {}


def _distinct(found: dict[str, Kernel]) -> dict[str, Kernel]:
    """Those that are not much the same as an earlier one."""
    kernels = list(found.values())
    return {
        name: kernel
        for n, (name, kernel) in enumerate(found.items())
        if all(likeness(kernel, old) < SAME for old in kernels[:n])
    }


def _entered(contest: Contest, found: dict[str, Kernel], linear: bool, each: Callable) -> list[Entry]:
    """Of free-form kernels, those that fit best after a brief refinement."""
    named = [*zip(found, each(lambda kernel: contest.improved(kernel, linear), found.values()), strict=True)]
    if len(named) > TRIED:
        scores = list(each(lambda pair: contest.patch.fit(contest.shrunk(pair[1]), linear).score, named))
        named = [named[index] for index in np.argsort(scores)[::-1][:TRIED]]
    named += [pair for pair in found.items() if pair[0] == "streak"]  # which refining may spoil, and a fit underrates
    return list(each(lambda pair: contest.enter(pair[0], pair[1], linear), named))


def _described(contest: Contest, hints: Hints, best: Entry, each: Callable) -> list[Entry]:
    """Simple shapes: from the rings in the spectrum, from the map, and like the `best` free-form kernel."""
    linear, fine = best.fit.linear, contest.fine
    radius, rings = parametric.disk_radius(contest.plane, (2 * max(np.trace(hints.covariance), 0)) ** 0.5 / STEP**fine)
    texts = [*parametric.spreading(hints.covariance, contest.ripples, STEP**fine), *parametric.like(best.kernel)]
    evidence = dict.fromkeys(texts, 0.0) | {f"disk:{radius * STEP**fine:.1f}": rings}
    entries = each(lambda text: contest.enter(text, parametric.trimmed_kernel(text), linear, evidence[text]), evidence)
    ranked = sorted(entries, key=lambda entry: -entry.score)
    least = math.inf if ranked[0].evidence["rings"] else max(best.score, ranked[0].score) - CLOSE
    close = [entry for entry in ranked[:TRIED] if entry.score > least and not entry.evidence["rings"]]
    return [*each(contest.tuned, close), *(entry for entry in ranked if all(entry is not other for other in close))]


def _likely_length(pyramid: Pyramid, found: dict[str, Kernel]) -> float:
    """That of the kernel which the spectrum favours. If it shows none, a long one is most often a failed search."""
    level = min(pyramid.top(300), 2)
    ripples = Ripples(pyramid.plane(level), axes=False)
    matches = {name: ripples.match(zoomed(kernel, STEP**-level)) for name, kernel in found.items()}
    lengths = {name: max(trim(kernel, 0.04).shape) for name, kernel in found.items()}
    shown = [name for name in found if matches[name][0] > SHOWN * max(1, lengths[name] / FREE[0]) ** FREE[1]]
    return float(lengths[max(shown, key=lambda name: sum(matches[name]))] if shown else min(lengths.values()))
