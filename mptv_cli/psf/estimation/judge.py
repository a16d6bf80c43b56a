"""The one judge between kernels, between curves, and between deblurring and leaving alone.

A short pursuit is run with a ninth of the pixels withheld, in small blocks. The right kernel predicts those blocks
best, since it knows where else their light fell, and it leaves the sparsest edges. Its pattern
also shows in the spectrum, and it is in few pieces. `fitting/judge.py` finds how much each measure
counts, and writes `judge.json`.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy  # which loads its parts on first use: an exact kernel needs none of them
from numpy.typing import NDArray

from ...image.levels import to_srgb
from ...solver.core import steps
from ...solver.core.admm import Admm, Penalties
from ...solver.core.compiled import Floats, Mask
from ...solver.core.grid import Sensor, fill_holes
from ...solver.core.operators import gradient_norm, laplacian, smooth
from ...solver.observation import light, samples
from ..clean import Kernel, moments
from .spectrum import Ripples

PATH = Path(__file__).with_name("judge.json")
FITTED = json.loads(PATH.read_text("utf-8"))
IDENTITY = np.ones((1, 1))
LIKELY = 0.67  # confidence; with less, one kernel is used with a warning, and a field not at all
TRACE = 0.15  # of `Verdict.pattern`; a sharp photo shows less of any kernel
BLOCK = 5  # pixels a side
PRICE, THRESHOLD, ACTIVE = 0.004, 0.1, 0.05  # as in `refinement.Schedule`
ROUNDS = (6, 5, 5)  # ADMM iterations
RIM = 4  # pixels along the border that do not count


@dataclass(frozen=True)
class Verdict:
    """What the judge found for one kernel in one light."""

    kernel: Kernel
    linear: bool
    solved: NDArray[np.float64]  # the measures of the short pursuit
    spectral: tuple[float, float]  # see `Ripples.match`

    @cached_property
    def measures(self) -> NDArray[np.float64]:
        """All that the judge weighs."""
        pieces = scipy.ndimage.label(self.kernel > 0.05 * self.kernel.max(), np.ones((3, 3)))[1]
        return np.array([*self.solved, *np.log([pieces, 1 + moments(self.kernel)[1]]), *self.spectral, self.linear])

    @property
    def score(self) -> float:
        """Higher is better. A difference is the log odds that one verdict on a patch gives the better picture."""
        return float(self.measures @ FITTED["score"])

    @property
    def coarse_error(self) -> float:
        """The logarithm of the error on withheld blocks, without its finest grain."""
        return float(self.solved[0])

    @property
    def pattern(self) -> float:
        """The correlation of the kernel's pattern with the patch's spectrum."""
        return self.spectral[0]

    def confidence(self, alone: Verdict, evidence: float = 0.0) -> float:
        """The chance that deblurring beats leaving the picture `alone`. `evidence` is further log odds.

        The light does not count: the fit met wrong ones as often as right ones, but here it was chosen.
        """
        odds = np.append((self.measures - alone.measures)[:-1], [0, 1]) @ FITTED["confidence"] + evidence
        return float(1 / (1 + np.exp(-np.clip(odds, -30, 30))))


class Judge:
    """Verdicts on one patch."""

    def __init__(self, stack: Floats, sensor: Sensor) -> None:
        self.stack, self.sensor, self.contrast = stack, sensor, np.float32(samples.contrast(stack))
        self.ripples = Ripples(stack.mean(axis=0))
        self._inside = tuple(slice(RIM, n - RIM) if n > 4 * RIM else slice(0, n) for n in stack.shape[1:])

    def __call__(self, kernel: Kernel, linear: bool = False) -> Verdict:
        grid = samples.lay_grey(self.stack, kernel, self.sensor, linear)
        held = _blocks(grid.y.shape[1:]) & (grid.m[0] > 0)
        grid.m[0][held] = 0
        start = fill_holes(np.where(held, np.float32(np.nan), grid.y[0]))[None]
        admm = self._pursue(Admm(grid, start, Penalties(0.15, 6 * PRICE, 2 * PRICE)), linear)
        shown = to_srgb if linear else np.asarray
        gap = shown(grid.y[0]) - shown(admm.ax[0])
        error = gap * (held & (grid.side[0] * gap >= 0)) / self.contrast
        slopes = gradient_norm(np.minimum(shown(admm.x), self.sensor.white))[self._inside] / self.contrast
        gain = grid.k.real**2 + grid.k.imag**2
        passed = gain / (gain + 0.01 * laplacian(held.shape) + 1e-6)
        values = (smooth(error, 1.0)[self._inside] ** 2, error[self._inside] ** 2, np.sqrt(slopes), slopes**2, passed)
        return Verdict(
            kernel, linear, np.log([float(each.mean()) + 1e-12 for each in values]), self.ripples.match(kernel)
        )

    def _pursue(self, admm: Admm, linear: bool) -> Admm:
        floor, ceiling = np.full_like(admm.x, self.sensor.floor), np.full_like(admm.x[0], np.inf)
        inactive = np.full_like(ceiling, 0.4)
        for number, count in enumerate(ROUNDS):
            slope = light.slope_of(admm.x, linear)
            if number:
                inactive = 1 / (1 + (gradient_norm(admm.x) * (slope / self.contrast / np.float32(THRESHOLD))) ** 2)
            w = np.float32(PRICE) * self.contrast * slope * (inactive + np.float32(ACTIVE))
            for _ in range(count):
                admm.step(w, lambda x: steps.clip(x, floor, ceiling))
        return admm


def _blocks(shape: tuple[int, ...]) -> Mask:
    """One block in nine, each row of them shifted by half a period."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    period = 3 * BLOCK
    return (rows % period < BLOCK) & ((columns + rows // period * (period // 2)) % period < BLOCK)
