"""How well a kernel explains a patch.

A short pursuit is run with a ninth of the pixels withheld, in small blocks. The right kernel predicts those blocks
best, since it knows where else their light fell, and it leaves the sparsest edges. Its pattern also shows in the
spectrum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image.levels import to_srgb
from ...solver.core import steps
from ...solver.core.admm import Admm, Penalties
from ...solver.core.compiled import Floats, Mask
from ...solver.core.grid import Sensor, fill_holes
from ...solver.core.operators import gradient_norm, laplacian, smooth
from ...solver.core.reweighting import Pursuit, Weights
from ...solver.observation import samples
from ..kernels import Kernel, moments
from .spectrum import SpectralPattern

BLOCK = 5  # pixels a side
PENALTY, THRESHOLD, ACTIVE = 0.004, 0.1, 0.05  # as in `alternation.Schedule`
ROUNDS = (6, 5, 5)  # ADMM iterations
RIM = 4  # pixels along the border that do not count


@dataclass(frozen=True)
class Fit:
    """One kernel on one patch, in one light."""

    kernel: Kernel
    linear: bool
    measures: dict[str, float]

    @property
    def coarse_error(self) -> float:
        """The logarithm of the error on withheld blocks, without its finest grain."""
        return self.measures["coarse_error"]

    def over(self, other: Fit) -> dict[str, float]:
        """By how much each measure is above another fit's, and the logarithm of the count of the kernel's pieces."""
        ours, theirs = (fit.measures | {"pieces": _pieces(fit.kernel)} for fit in (self, other))
        return {name: value - theirs[name] for name, value in ours.items()}


class Patch:
    """A part of a picture that kernels are held against."""

    def __init__(self, stack: Floats, sensor: Sensor) -> None:
        self.stack, self.sensor, self.contrast = stack, sensor, np.float32(samples.contrast(stack))
        self.pattern = SpectralPattern(stack.mean(axis=0))
        self._inside = tuple(slice(RIM, n - RIM) if n > 4 * RIM else slice(0, n) for n in stack.shape[1:])

    def fit(self, kernel: Kernel, linear: bool = False) -> Fit:
        """Measure one kernel."""
        grid = samples.lay_grey(self.stack, kernel, self.sensor, linear)
        held = _blocks(grid.y.shape[1:]) & (grid.m[0] > 0)
        grid.m[0][held] = 0
        start = fill_holes(np.where(held, np.float32(np.nan), grid.y[0]))[None]
        admm = self._pursue(Admm(grid, start, Penalties(0.15, 6 * PENALTY, 2 * PENALTY)), linear)
        shown = to_srgb if linear else np.asarray
        gap = shown(grid.y[0]) - shown(admm.ax[0])
        error = gap * (held & (grid.side[0] * gap >= 0)) / self.contrast
        slopes = gradient_norm(np.minimum(shown(admm.x), self.sensor.white))[self._inside] / self.contrast
        gain = grid.blur.gain
        passed = gain / (gain + 0.01 * laplacian(held.shape) + 1e-6)
        means = {
            "coarse_error": smooth(error, 1.0)[self._inside] ** 2,
            "error": error[self._inside] ** 2,
            "edges": np.sqrt(slopes),
            "steepness": slopes**2,
            "passed": passed,
            "radius": 1 + moments(kernel)[1],
        }
        measures = {name: float(np.log(np.mean(values) + 1e-12)) for name, values in means.items()}
        measures["pattern"], measures["explained"] = map(float, self.pattern.match(kernel))
        return Fit(kernel, linear, measures)

    def _pursue(self, admm: Admm, linear: bool) -> Admm:
        floor, ceiling = np.full_like(admm.x, self.sensor.floor), np.full_like(admm.x[0], np.inf)
        pursuit = Pursuit(admm, 0.4, linear, prox=lambda x: steps.clip(x, floor, ceiling))
        for count in ROUNDS:
            pursuit.round(Weights(*(self.contrast * np.array([ACTIVE * PENALTY, PENALTY, THRESHOLD]))), count)
        return admm


def _pieces(kernel: Kernel) -> float:
    from scipy import ndimage

    return float(np.log(ndimage.label(kernel > 0.05 * kernel.max(), np.ones((3, 3)))[1]))


def _blocks(shape: tuple[int, ...]) -> Mask:
    """One block in nine, each row of them shifted by half a period."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    period = 3 * BLOCK
    return (rows % period < BLOCK) & ((columns + rows // period * (period // 2)) % period < BLOCK)
