"""All that the observation decides for one image, and the data term of any window of it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...image.levels import to_srgb
from ...image.window import Window, extent, whole
from ..core.admm import Admm
from ..core.compiled import Floats
from ..core.grid import Grid, Sensor
from . import light, samples
from .damage import Damage
from .recording import Recording
from .sampling import Sampling
from .survey import Survey

POINT = 0.98  # share of the light in one pixel, from which a kernel is no blur


@dataclass(frozen=True)
class Problem:
    """A recording with its blur and its measures. `size` and `kernel` are on the grid that is solved."""

    recording: Recording
    survey: Survey
    kernel: NDArray[np.float64]
    size: tuple[int, ...]
    sampling: Sampling = field(default_factory=Sampling)
    doubt: float = 0.0  # from 0 to 1: the evidence that this kernel will ring
    spare: bool = False  # where the kernel is a single point, the input is handed back untouched

    @property
    def channels(self) -> int:
        """How many are solved together."""
        return self.sampling.channels(self.recording.source.channels)

    @property
    def sensor(self) -> Sensor:
        """The sensor's limits in the light of the solve."""
        return light.decoded(self.recording.sensor) if self.survey.linear else self.recording.sensor

    def view(self, window: Window, periodic: bool = False) -> View:
        """One window, ready to be solved."""
        stack, damage = self.recording.read(self.sampling.recorded(window))
        stack = self.sampling.spread(stack)[:, *whole(extent(window))]
        if self.recording.literal:
            grid = samples.lay(stack, self.kernel, Sensor(), self.survey.linear, periodic=periodic)
            grid = replace(grid, m=(grid.m > 0).astype(np.float32))
        else:
            found = self.survey
            grid = samples.lay(stack, self.kernel, self.recording.sensor, found.linear, found.photons, periodic)
        return View(self, window, grid, damage, self.spare and self.kernel.max() > POINT and self.sampling.factor == 1)


@dataclass(frozen=True)
class View:
    """A window of a problem."""

    problem: Problem
    window: Window
    grid: Grid
    damage: Damage
    untouched: bool = False

    def picture(self, admm: Admm) -> Floats:
        """The estimate as it is handed back: encoded like the input, with borders and captions as they were."""
        sampling, inside = self.problem.sampling, whole(extent(self.window))
        image = sampling.gather(to_srgb(admm.image()) if self.problem.survey.linear else admm.image())
        if self.damage.kept is None and not self.untouched:
            return image
        recorded = sampling.shown(self.problem.recording.source.read(sampling.recorded(self.window)))[:, *inside]
        kept = True if self.untouched or self.damage.kept is None else sampling.repeat(self.damage.kept)[inside]
        return np.where(kept & np.isfinite(recorded), recorded, image)
