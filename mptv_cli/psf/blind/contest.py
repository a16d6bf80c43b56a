"""Candidate kernels, held against one patch: by how each fits, and by what the judge says of its trial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...solver.core.grid import Sensor
from ..evidence import judge, luma, refinement, regression, trial
from ..evidence.blur_map import FLOOR
from ..evidence.fit import Fit, Patch
from ..kernels import IDENTITY, Kernel, covariance, trim, zoomed
from . import parametric
from .pyramid import STEP, Pyramid, softened

JUDGED_SIDE = 288  # pixels of the patch
JUDGED_LENGTH = 30  # pixels; longer kernels are judged in a picture that is shrunk to match
# A wide free-form kernel can flatter itself with its many unknowns, so a disk of so many pixels gets these log odds.
WIDE_DISK, SIMPLER = 8, 1.0
MAPPED_LENGTH, DOUBTED = 48, 0.3  # the map was trained on no longer shake, so its objection to one counts this much
BRIEF = refinement.Schedule(alternations=6, inner=4, price=(0.004, 0.002), threshold=0.1)


@dataclass(frozen=True)
class Entry:
    """A candidate. `kernel` is at the picture's own scale, and the fit at that of the contest."""

    name: str
    kernel: Kernel
    fit: Fit
    planes: list[luma.Bytes]  # the patch, and its trial
    evidence: dict[str, float]  # all else that speaks for it
    least: float = -math.inf  # a score that it inherits

    @property
    def described(self) -> bool:
        """Is its name a description?"""
        return ":" in self.name

    @cached_property
    def verdict(self) -> judge.Verdict:
        """The judge's, on its trial."""
        return judge.compare(*self.planes)

    @cached_property
    def score(self) -> float:
        """Higher is better. A difference is the log odds that one entry gives the better picture."""
        wide_disk = self.name.startswith("disk") and len(self.kernel) > WIDE_DISK
        own = regression.log_odds("rank", self.evidence | self.verdict.measures()) + SIMPLER * wide_disk
        return max(own, self.least)


class Contest:
    """One patch of one level of the pyramid."""

    def __init__(self, pyramid: Pyramid, sensor: Sensor, length: float, expected: NDArray[np.float64]) -> None:
        """`length` is that of the kernels to come, and `expected` their covariance by the blur map."""
        self.level = level_for(pyramid, length)
        self._long = length > MAPPED_LENGTH
        self.patch = Patch(pyramid.colours(self.level, JUDGED_SIDE), softened(sensor, self.level))
        self._expected, self._unblurred = _logarithm(expected), self.patch.fit(IDENTITY)
        planes = luma.of_stacks(self.patch.stack)[0] * 2
        self.alone = Entry(
            "none", IDENTITY, self._unblurred, planes, self._evidence("none", IDENTITY, self._unblurred, 0)
        )

    def improved(self, kernel: Kernel, linear: bool) -> Kernel:
        """A kernel after a brief refinement."""
        small = refinement.refine(self.patch.stack, self.shrunk(kernel), self.patch.sensor, linear, BRIEF)
        return zoomed(small, STEP**self.level) if self.level else small

    def enter(self, name: str, kernel: Kernel, linear: bool, rings: float = 0.0) -> Entry:
        """Try a kernel. `rings` is how clearly the spectrum shows those of such a disk."""
        fit = self.patch.fit(self.shrunk(kernel), linear)
        planes = luma.of_stacks(*trial.solved(self.patch.stack, fit.kernel, self.patch.sensor, linear))[0]
        return Entry(name, kernel, fit, planes, self._evidence(name, kernel, fit, rings))

    def tuned(self, entry: Entry) -> Entry:
        """A described candidate at the size that does best."""
        for step in (1.2, 1.09) if entry.name.startswith(("gaussian", "moffat")) else (1.08, 1.04):
            for text in (parametric.scaled(entry.name, factor) for factor in (step, 1 / step)):
                other = self.enter(text, parametric.trimmed_kernel(text), entry.fit.linear)
                if other.score > entry.score:
                    entry = other
                    break
        return entry

    def shrunk(self, kernel: Kernel) -> Kernel:
        """A kernel at the scale of the patch."""
        return trim(zoomed(kernel, STEP**-self.level), 1e-3) if self.level else kernel

    def _evidence(self, name: str, kernel: Kernel, fit: Fit, rings: float) -> dict[str, float]:
        gap = _logarithm(covariance(kernel)) - self._expected
        gap *= DOUBTED if self._long and max(trim(kernel, 0.04).shape) > MAPPED_LENGTH else 1
        return {f"fit_{key}": value for key, value in fit.over(self._unblurred).items()} | {
            "described": float(":" in name),
            "rings": rings,
            "wider_than_map": float(np.trace(gap)),
            "unlike_map": float(np.linalg.norm(gap)),
        }


def level_for(pyramid: Pyramid, length: float) -> int:
    """The one at which kernels of this length are judged."""
    return int(np.clip(round(math.log(max(length, 1) / JUDGED_LENGTH, STEP)), 0, pyramid.top(200)))


def _logarithm(spread: NDArray[np.float64]) -> NDArray[np.float64]:
    values, axes = np.linalg.eigh(spread)
    return np.asarray(axes * np.log(np.maximum(values, 0) + FLOOR**2) / 2 @ axes.T)
