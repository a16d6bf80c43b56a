"""Candidate kernels, held against one patch: by how each fits, and by what the judge says of its trial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb
from ...solver.core.grid import Sensor
from ..evidence import judge, luma, refinement, regression, trial
from ..evidence.blur_map import FLOOR
from ..evidence.fit import Fit, Patch
from ..evidence.pyramid import STEP, Pyramid, softened
from ..evidence.spectrum import SpectralPattern
from ..kernels import IDENTITY, Kernel, centred, covariance, trim, zoomed
from . import parametric

JUDGED_SIDE = 288  # pixels of the patch
JUDGED_LENGTH = 30  # pixels; longer kernels are judged in a picture that is shrunk to match
SPECTRUM_AREA = 0.75e6  # pixels of the picture in whose spectrum a long kernel's pattern is sought
BRIEF = refinement.Schedule(alternations=6, inner=4, price=(0.004, 0.002), threshold=0.1)


@dataclass(frozen=True)
class Hints:
    """What is known before the search."""

    covariance: NDArray[np.float64]  # of the blur, by the map
    light: float  # the log odds that the blur was in linear light; infinite if that is settled
    longest: int | None = None  # pixels, as the user fixed it

    @property
    def encoded(self) -> bool:
        """May the picture have a camera's curve?"""
        return self.light > -math.inf


@dataclass(frozen=True)
class Origin:
    """Where a candidate came from. Its `name` is for the user, and decides nothing."""

    name: str  # of its start, or its description
    shape: str | None = None  # of a described blur: disk, motion, gaussian or moffat
    text: bool = False  # it started from the picture taken for text
    streak: bool = False  # it started from the trail of a lamp
    rings: float = 0.0  # of a disk: how clearly the spectrum shows them, from 0 to 1
    refined: bool = False  # on a large part, after its first ranking
    thinned: bool = False

    @classmethod
    def described(cls, description: str, rings: float = 0.0) -> Origin:
        """That of a blur such as "disk:4"."""
        return cls(description, description.partition(":")[0], rings=rings)


@dataclass(frozen=True)
class Entry:
    """A candidate. `kernel` is at the picture's own scale, and the fit at that of the ranking."""

    origin: Origin
    kernel: Kernel
    fit: Fit
    planes: list[luma.Bytes]  # the patch, and its trial
    evidence: dict[str, float]  # all else that speaks for it

    @property
    def described(self) -> bool:
        """Is it a simple shape, as opposed to a free form?"""
        return self.origin.shape is not None

    @cached_property
    def verdict(self) -> judge.Verdict:
        """The judge's, on its trial."""
        return judge.compare(*self.planes)

    @cached_property
    def score(self) -> float:
        """Higher is better. A difference is the log odds that one entry gives the better picture."""
        return regression.log_odds("rank", self.evidence | self.verdict.measures())


class Ranking:
    """One patch of one level of the pyramid."""

    def __init__(self, pyramid: Pyramid, sensor: Sensor, length: float, hints: Hints) -> None:
        """`length` is that of the kernels to come."""
        self.level, self._hints = level_for(pyramid, length), hints
        self.patch = Patch(pyramid.colours(self.level, JUDGED_SIDE), softened(sensor, self.level))
        self.fine = min(self.level, pyramid.level_within(SPECTRUM_AREA))  # the level of the `plane`
        self.plane = from_srgb(pyramid.plane(self.fine)) if hints.light > 0 else pyramid.plane(self.fine)
        self.ripples, self._unblurred = SpectralPattern(self.plane, axes=False), self.patch.fit(IDENTITY)
        evidence = self._evidence(none := Origin("none"), IDENTITY, self._unblurred) | {"light": 0.0}
        self.identity = Entry(none, IDENTITY, self._unblurred, luma.of_stacks(self.patch.stack)[0] * 2, evidence)

    def improved(self, kernel: Kernel, linear: bool) -> Kernel:
        """A kernel after a brief refinement."""
        small = refinement.refine(self.patch.stack, self.shrunk(kernel), self.patch.sensor, linear, BRIEF)
        return zoomed(small, STEP**self.level) if self.level else small

    def enter(self, origin: Origin, kernel: Kernel, linear: bool) -> Entry:
        """Try a kernel.

        It is centred first: a result that is shifted misleads the judge, and doubles edges where it is blended.
        """
        kernel = trim(centred(kernel))
        fit = self.patch.fit(self.shrunk(kernel), linear)
        planes = luma.of_stacks(*trial.solved(self.patch.stack, fit.kernel, self.patch.sensor, linear))[0]
        return Entry(origin, kernel, fit, planes, self._evidence(origin, kernel, fit))

    def tuned(self, entry: Entry) -> Entry:
        """A described candidate at the size that does best."""
        for step in (1.2, 1.09) if entry.origin.shape in ("gaussian", "moffat") else (1.08, 1.04):
            for text in (parametric.scaled(entry.origin.name, factor) for factor in (step, 1 / step)):
                other = self.enter(Origin.described(text), parametric.trimmed_kernel(text), entry.fit.linear)
                if other.score > entry.score:
                    entry = other
                    break
        return entry

    def shrunk(self, kernel: Kernel) -> Kernel:
        """A kernel at the scale of the patch."""
        return trim(zoomed(kernel, STEP**-self.level), 1e-3) if self.level else kernel

    def _evidence(self, origin: Origin, kernel: Kernel, fit: Fit) -> dict[str, float]:
        gap, light = _logarithm(covariance(kernel)) - _logarithm(self._hints.covariance), self._hints.light
        pattern, explained = self.ripples.match(zoomed(kernel, STEP**-self.fine) if self.fine else kernel)
        return {f"fit_{key}": value for key, value in fit.over(self._unblurred).items()} | {
            "described": float(origin.shape is not None),
            "disk": float(origin.shape == "disk"),
            "print": float(origin.text),
            "polished": float(origin.refined),
            "polished_unseen": float(origin.refined and self.level > 0),  # a shrunk patch cannot show what that won
            "thinned": float(origin.thinned),
            "rings": origin.rings,
            "pattern": pattern,
            "explained": explained,
            "light": math.asinh(light if fit.linear else -light) if math.isfinite(light) else 0.0,
            "wider_than_map": float(np.trace(gap)),
            "unlike_map": float(np.linalg.norm(gap)),
            "unlike_map_if_long": float(np.linalg.norm(gap)) * (self.level > 0),
        }


def level_for(pyramid: Pyramid, length: float) -> int:
    """The one at which kernels of this length are judged."""
    return int(np.clip(round(math.log(max(length, 1) / JUDGED_LENGTH, STEP)), 0, pyramid.top(200)))


def _logarithm(spread: NDArray[np.float64]) -> NDArray[np.float64]:
    values, axes = np.linalg.eigh(spread)
    return np.asarray(axes * np.log(np.maximum(values, 0) + FLOOR**2) / 2 @ axes.T)
