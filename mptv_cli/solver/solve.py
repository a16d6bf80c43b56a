"""One image through one method: solve its tiles side by side, and sum their rounds."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import KernelError, MptvError
from ..image.window import Window, extent, whole
from ..settings import Settings
from ..system.progress import Tick, no_tick
from . import tiles
from .blending import Blender
from .core import field
from .core.compiled import Floats
from .core.vectors import SIZE
from .methods import content, paper, volume
from .methods.constants import FITTED, Constants
from .methods.plan import Plan, plan
from .methods.pursuit import pursue, untouched
from .methods.step import Step
from .observation import samples
from .observation.problem import Problem, View
from .result import Round
from .tiles import Tile

SPARSE_EFFORT = 0.75  # power of the pixels for each sample: the gaps between samples fill slowly
# For a field that is wholly in doubt: more iterations only fit its errors, which are this share of the contrast.
INEXACT_EFFORT, INEXACT_NOISE = 0.3, 0.02
VOLUME_BYTES = 3e9  # that the tiles of a volume take at once, at the most
SHRINKS = (1.0, 0.7, 0.5, 0.35, 0.25)  # of the tile's side, tried in turn until one tile fits the memory


class Solver:
    """Everything that is decided for an image; `run` then does the work."""

    def __init__(
        self, problem: Problem, settings: Settings, region: Window, memory: float, constants: Constants = FITTED
    ) -> None:
        """`region` is the part of the image that is wanted, and `memory` the bytes that tiles may take."""
        effort, found = settings.effort * problem.sampling.sparseness**SPARSE_EFFORT, problem.survey
        if field.is_field(problem.kernel):
            kernel_error = problem.kernel_error if settings.ringing_guard is None else settings.ringing_guard
            effort, more = (
                effort * INEXACT_EFFORT**kernel_error,
                max(1, INEXACT_NOISE * kernel_error * found.contrast / found.noise),
            )
            found = replace(found, noise=more * found.noise, white_noise=more * found.white_noise)
        settings = replace(settings, effort=min(effort, 20))
        self.problem, self.settings, self.found = problem, settings, found
        self.periodic, self._constants = settings.boundary == "periodic", constants
        if field.is_field(problem.kernel) and (self.periodic or settings.method == "paper"):
            raise KernelError("a field of kernels is solved in tiles; drop --method paper and --boundary periodic")
        self._deep = len(problem.size) == 3
        self.tiles, self.room = self._cut(region, memory)
        self.plan = self._plan(problem.overall_kernel)
        self.weight = self.plan.weight if settings.method == "mptv" else self.plan.uniform_weight
        if self._deep and settings.method == "mptv":
            self._noise = settings.strength * (found.noise if settings.noise is None else max(settings.noise, 1e-9))
            terms = volume.terms_of(self._noise, found.texture, problem.kernel)
            self.volume_plan = volume.VolumePlan.of(self._noise, terms, settings, volume.LAWS)
            self.weight = self.volume_plan.weight
        self.damage: Counter[str] = Counter()  # what `run` left out
        self.misfits: list[float] = []  # of a volume's tiles: see `samples.coarse_misfit`; 1 is the noise's

    def estimates(self) -> dict[str, float]:
        """The values in use, whether estimated or given."""
        found, chosen = self.found, self.plan
        shared = {"noise": chosen.noise, "lambda": self.weight, "linear": found.linear, "tiles": len(self.tiles)}
        if self.settings.method != "mptv":
            return shared | paper.in_use(self.weight, found.contrast, self.settings)
        if self._deep:
            return shared | self.volume_plan.in_use() | {"noise": self._noise, "photon_gain": found.photons.dark_gain}
        return shared | {
            "rho": chosen.penalties.rho,
            "max_rounds": chosen.rounds,
            "max_inner": chosen.inner,
            "ringing_guard": chosen.guard,
            "inactive_price": chosen.price,
            "threshold": chosen.threshold,
            "white_noise": found.white_noise * chosen.gain,
            "photon_gain": found.photons.dark_gain,
            **{f"{name}_likeness": value for name, value in content.likeness(found).items()},
        }

    def run(
        self,
        threads: int,
        write: Callable[[Window, Floats], None],
        watch: Callable[[int, Step, Tile, Callable[[], Floats]], None] = lambda *_: None,
        on_round: Callable[[Round], None] = lambda _: None,
        on_progress: Tick = no_tick,
    ) -> None:
        """Solve. `write` gets each tile's core, `watch` each tile's rounds, and `on_progress` each share of the
        work as it ends, all from any thread. `on_round` gets the whole image's rounds as soon as they are known.
        """
        cancelled, lock, blender = threading.Event(), threading.Lock(), Blender(self.tiles, write)

        def solve(number: int) -> list[Round]:
            tile, rounds, left = self.tiles[number], [], 1.0
            view = self.problem.view(tile.window, self.periodic, tile.anchor)
            for record, step in self._rounds(tile, view):
                if cancelled.is_set():
                    return []
                watch(record.iteration, step, tile, partial(view.picture, step.admm))
                rounds.append(record)
                if len(self.tiles) == 1:
                    on_round(record)
                share = min(left, step.inner / self._expected_inner())
                on_progress(share / len(self.tiles))
                left -= share
            blender.add(number, view.picture(step.admm))
            if self._deep and self.settings.method == "mptv":
                self.misfits.append(samples.coarse_misfit(step.admm) / max(self._noise, self.found.noise) ** 2)
            with lock:
                self.damage += (
                    Counter() if view.untouched else view.damage.count(self.problem.sampling.recorded(tile.kept))
                )
            on_progress(left / len(self.tiles))
            return rounds

        if len(self.tiles) == 1:
            solve(0)
            return
        pool = ThreadPoolExecutor(min(threads, self.room))
        try:
            each = list(pool.map(solve, range(len(self.tiles))))
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
        for parts in zip(*each, strict=True):
            on_round(_total(parts))

    def _plan(self, kernel: NDArray[np.float64]) -> Plan:
        kernel = kernel[len(kernel) // 2] / kernel[len(kernel) // 2].sum() if kernel.ndim == 3 else kernel
        return plan(
            self.found, kernel, self.problem.channels, self.problem.kernel_error, self.settings, self._constants
        )

    def _cut(self, region: Window, memory: float) -> tuple[list[Tile], int]:
        """The tiles, and how many of them fit in memory at once."""
        size, kernel, lattice = self.problem.size, self.problem.kernel, math.lcm(SIZE, self.problem.sampling.factor)
        if field.is_field(kernel):
            choices = (tiles.cut_field(size, region, kernel, shrink, lattice) for shrink in SHRINKS)
        elif self.periodic or self.settings.method == "paper":  # both tie every pixel to every other
            choices = ([Tile(whole(size), region)] for _ in range(1))
        else:
            choices = (tiles.cut(size, region, kernel.shape, shrink, lattice) for shrink in SHRINKS)
        for choice in choices:
            need = tiles.working_bytes(choice, field.span(kernel), self.problem.channels, len(self.problem.others))
            if need <= memory:
                return choice, max(1, int(min(memory, VOLUME_BYTES if self._deep else memory) // need))
        raise MptvError(f"needs {(need - memory) / 1e9:.2g} GB more memory; raise --max-memory or free some")

    def _expected_inner(self) -> int:
        if self.settings.method != "mptv" or self._deep:
            used = self.estimates()
            return int(used["max_inner"] * used.get("max_rounds", 1))
        return (
            self.plan.opening
            + (self.plan.rounds + (3 if self.plan.guard else 0)) * self.plan.inner
            + self.plan.detail_steps
            + self.plan.low_rank_steps
        )

    def _steps(self, view: View) -> Iterator[Step]:
        grid = view.grid
        if view.untouched and (self.settings.method == "mptv" or self.problem.kernel.size == 1):
            return untouched(grid, self.plan)
        if self.settings.method == "paper":
            return paper.matching_pursuit(grid, self.weight, self.settings)
        if self.settings.method == "tv":
            return paper.plain_tv(grid, self.weight, self.found.contrast, self.settings, len(self.tiles) == 1)
        if self._deep:
            return volume.pursue_volume(grid, self.volume_plan, self.problem.sensor, view.correction())
        return pursue(
            grid,
            self._plan(view.kernel) if field.is_field(self.problem.kernel) else self.plan,
            self.problem.sensor,
            view.correction(),
        )

    def _rounds(self, tile: Tile, view: View) -> Iterator[tuple[Round, Step]]:
        """Each step with its record, which counts the tile's core alone."""
        before, started = np.zeros(extent(tile.core), bool), time.perf_counter()
        for number, step in enumerate(self._steps(view), 1):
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
    sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in names}
    return replace(parts[0], residual=math.hypot(*(part.residual for part in parts)), **sums)
