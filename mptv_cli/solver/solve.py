"""One image through one method: survey it once, solve its tiles side by side, and sum their rounds."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import MptvError
from ..image.window import Window, extent
from ..settings import Settings
from . import tiles
from .core.compiled import Floats
from .core.grid import Grid, Sensor, lay_out
from .diagnosis import diagnose
from .methods import paper
from .methods.constants import FITTED, Constants
from .methods.plan import BRIEF, plan
from .methods.pursuit import pursue
from .methods.step import Step
from .observation.noise import photon_weights
from .observation.survey import survey
from .result import Round
from .tiles import Tile

SHRINKS = (1.0, 0.7, 0.5, 0.35, 0.25)  # of the tile's side, tried in turn until one tile fits the memory


@dataclass(frozen=True)
class Source:
    """An image that is converted to float32 stacks a window at a time."""

    read: Callable[[Window], Floats]
    channels: int
    size: tuple[int, int]
    sensor: Sensor


class Solver:
    """Everything that is decided for an image; `run` then does the work."""

    def __init__(
        self,
        source: Source,
        kernel: NDArray[np.floating],
        settings: Settings,
        region: Window,
        memory: float,
        constants: Constants = FITTED,
    ) -> None:
        """`region` is the part of the image that is wanted, and `memory` the bytes that tiles may take."""
        self.source, self.kernel, self.settings = source, kernel, settings
        self.periodic = settings.boundary == "periodic"
        self.tiles, self.room = self._cut(region, memory)
        # A baseline with its λ given is an expert's run: the survey only informs the log, and nothing is diagnosed.
        by_hand = settings.method != "mptv" and settings.lambda_ is not None
        patches = tiles.sample(source.read, source.size, kernel.shape, by_hand or settings.effort < BRIEF)
        self.found = survey(patches, kernel, source.sensor)
        self.warnings = [] if by_hand else diagnose(patches, kernel, source.sensor, self.found)
        self.plan = plan(self.found, kernel, source.channels, settings, constants)
        self.weight = self.plan.weight if settings.method == "mptv" else self.plan.uniform_weight

    def estimates(self) -> dict[str, float]:
        """The values in use, whether estimated or given."""
        found, chosen = self.found, self.plan
        shared = {"noise": chosen.noise, "lambda": self.weight, "tiles": len(self.tiles)}
        if self.settings.method != "mptv":
            return shared | paper.in_use(self.weight, found.contrast, self.settings)
        return shared | {
            "rho": chosen.penalties.rho,
            "max_rounds": chosen.rounds,
            "max_inner": chosen.inner,
            "ringing_guard": chosen.guard,
            "inactive_price": chosen.price,
            "threshold": chosen.threshold,
            "white_noise": found.white_noise * chosen.gain,
            "photon_gain": found.photon[0],
            "text_likeness": found.text,
            "shapes_likeness": found.shapes,
            "stars_likeness": found.stars,
        }

    def run(
        self,
        threads: int,
        write: Callable[[Window, Floats], None],
        watch: Callable[[int, Step, Tile], None],
        on_round: Callable[[Round], None],
        on_progress: Callable[[float], None],
    ) -> None:
        """Solve. `write` gets each tile's core, `watch` each tile's rounds, and `on_progress` each share of the
        work as it ends, all from any thread. `on_round` gets the whole image's rounds as soon as they are known.
        """
        cancelled = threading.Event()

        def solve(tile: Tile) -> list[Round]:
            rounds, left = [], 1.0
            for record, step in self._rounds(tile):
                if cancelled.is_set():
                    return []
                watch(record.iteration, step, tile)
                rounds.append(record)
                if len(self.tiles) == 1:
                    on_round(record)
                share = min(left, step.inner / self._expected_inner())
                on_progress(share / len(self.tiles))
                left -= share
            write(tile.core, step.admm.image()[:, *tile.kept])
            on_progress(left / len(self.tiles))
            return rounds

        if len(self.tiles) == 1:
            solve(self.tiles[0])
            return
        pool = ThreadPoolExecutor(min(threads, self.room))
        try:
            each = list(pool.map(solve, self.tiles))
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
        for parts in zip(*each, strict=True):
            on_round(_total(parts))

    def _cut(self, region: Window, memory: float) -> tuple[list[Tile], int]:
        """The tiles, and how many of them fit in memory at once."""
        height, width = self.source.size
        if self.periodic or self.settings.method == "paper":  # both tie every pixel to every other
            choices = [[Tile((slice(0, height), slice(0, width)), region)]]
        else:
            choices = [tiles.cut(self.source.size, region, self.kernel.shape, shrink) for shrink in SHRINKS]
        for choice in choices:
            need = tiles.working_bytes(choice, self.kernel.shape, self.source.channels)
            if need <= memory:
                return choice, int(memory // need)
        raise MptvError(f"needs {(need - memory) / 1e9:.2g} GB more memory; raise --max-memory or free some")

    def _expected_inner(self) -> int:
        if self.settings.method != "mptv":
            used = paper.in_use(self.weight, self.found.contrast, self.settings)
            return int(used["max_inner"] * used.get("max_rounds", 1))
        return (
            self.plan.opening
            + (self.plan.rounds + (3 if self.plan.guard else 0)) * self.plan.inner
            + self.plan.detail_steps
        )

    def _steps(self, tile: Tile) -> Iterator[Step]:
        def lay(sensor: Sensor) -> Grid:
            return lay_out(self.source.read(tile.window), self.kernel, sensor, self.periodic)

        if self.settings.method == "paper":
            return paper.matching_pursuit(lay(Sensor()), self.weight, self.settings)
        if self.settings.method == "tv":
            return paper.plain_tv(lay(Sensor()), self.weight, self.found.contrast, self.settings, len(self.tiles) == 1)
        grid = lay(self.source.sensor)
        photon_weights(grid, *self.found.photon)
        return pursue(grid, self.plan, self.source.sensor)

    def _rounds(self, tile: Tile) -> Iterator[tuple[Round, Step]]:
        """Each step with its record, which counts the tile's core alone."""
        before, started = np.zeros(extent(tile.core), bool), time.perf_counter()
        for number, step in enumerate(self._steps(tile), 1):
            active = step.active[tile.kept]
            misfit, variation = step.admm.terms(tile.kept)
            yield (
                Round(
                    iteration=number,
                    stage=step.stage,
                    psi=misfit + self.weight * variation,
                    activated=int(np.count_nonzero(active & ~before)),
                    released=int(np.count_nonzero(before & ~active)),
                    active=int(np.count_nonzero(active)),
                    inner=step.inner,
                    inner_stop=step.inner_stop,
                    residual=math.sqrt(misfit),
                    seconds=time.perf_counter() - started,
                    stop=step.stop,
                ),
                step,
            )
            before, started = active, time.perf_counter()


def _total(parts: tuple[Round, ...]) -> Round:
    names = ("psi", "activated", "released", "active", "seconds")
    sums = {name: sum(getattr(part, name) for part in parts) for name in names}
    return replace(parts[0], residual=math.hypot(*(part.residual for part in parts)), **sums)
