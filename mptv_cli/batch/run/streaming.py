"""An output that is written as its tiles are solved, here or on a cluster, and that survives a killed run."""

from __future__ import annotations

import itertools
import math
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...files import atomic, images, stores
from ...files.formats import tiff_streaming
from ...files.formats.ome_zarr_writing import Store
from ...image import lazy
from ...image.lazy import Lazy
from ...image.picture import Picture
from ...image.window import Window, extent
from ...messages import Message
from ...restore.blocks import Block, Tally, Total, Work
from ...system import pairs, resources
from ..job import Job, Listener
from ..record import resume
from ..record.journal import Journal


class Executor(Protocol):
    """Whoever does the blocks."""

    def spread(self, function: Callable[[Any], Any], items: Iterable[Any], most: int) -> Iterator[tuple[Any, Any]]:
        """Each item with its result, as they end. One machine has memory for `most` at a time."""

    def width(self) -> int:
        """How many frames of a stack should be under way at once."""

    def threads_for(self, most: int) -> int:
        """How many each block may use, if `most` fit in memory."""


class Threads:
    """This machine's cores."""

    def __init__(self, count: int) -> None:
        self._count = count

    def width(self) -> int:
        return 1

    def threads_for(self, most: int) -> int:
        return max(1, self._count // most)

    def spread(self, function: Callable[[Any], Any], items: Iterable[Any], most: int) -> Iterator[tuple[Any, Any]]:
        waiting, count = iter(items), max(1, min(self._count, most))
        pool = ThreadPoolExecutor(count)
        try:
            running = {pool.submit(function, item): item for item in itertools.islice(waiting, count)}
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                    running |= {pool.submit(function, item): item for item in itertools.islice(waiting, 1)}
        finally:
            pool.shutdown(wait=False)


class Stream:
    """Takes the frames of one picture; see `restore.options.Stream`."""

    def __init__(
        self,
        job: Job,
        picture: Picture,
        kind: str,
        sources: dict[str, Any],
        listener: Listener,
        executor: Executor | None,
    ) -> None:
        """`sources` are the fingerprints of what the job reads."""
        self._picture, self._kind, self._listener = picture, kind, listener
        self._executor = executor or Threads(job.settings.threads or resources.cores())
        self._dtype = images.stored_type(picture, 0, kind, job.settings.bit_depth)[0]
        self._output, self._lock, self._done = job.output_as(kind), threading.Lock(), 0
        digests = {role: known["sha256"] for role, known in sources.items()}
        self._key = {"settings": resume.recipe(job), "sources": digests, "series": job.series}
        self._store: Store | None = None

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """A temporary path that gets the output's name at the end. The blocks are kept if the run fails."""
        with (
            stores.staged(self._output, resumable=True) if self._kind == "zarr" else atomic.staged(self._output) as made
        ):
            self._folder = made.parent if self._kind == "zarr" else stores.workshop(self._output)
            self._journal = Journal(self._folder, self._key)
            yield made
        shutil.rmtree(self._folder, ignore_errors=True)

    def width(self) -> int:
        return self._executor.width()

    def fill(self, unit: tuple[int, ...], work: Work) -> tuple[Lazy, Total]:
        store, step = self._opened(work)
        pages = [store.pages[index] for index in unit]
        target = lazy.stacked(pages) if len(work.wanted) == 3 else pages[0]
        size, total = extent(work.wanted), Total(len(work.solvers))
        count = math.prod(-(-n // side) for n, side in zip(size, step, strict=True)) * len(store.pages) // len(unit)

        def name(window: Window) -> str:
            return f"{unit[0]}:{_corner(window)}"

        done = 0
        for window in lazy.windows(size, step):
            if name(window) in self._journal:
                total.add(self._journal[name(window)])
                done += 1
        self._tell(done, count, resumed=True)
        left = (work.block(window) for window in lazy.windows(size, step) if name(window) not in self._journal)
        room = min((solver.room for _, solver in work.solvers), default=resources.cores())
        store_block = partial(_store_block, work.without_tiles(), target, self._executor.threads_for(room))
        for block, tally in self._executor.spread(store_block, left, room):
            self._journal[name(block.window)] = tally
            total.add(tally)
            self._tell(1, count, resumed=False)
        return target, total

    def finish(self, picture: Picture, made: Path) -> list[Message]:
        """Complete the output, whose pages are those of `picture`. Returns notices of what it cannot hold."""
        assert self._store
        picture, notices = images.fitted_to(picture, self._kind)
        if self._kind == "tiff":
            return notices + tiff_streaming.write(picture, made, self._journal["step"][-2:])

        def spread(level: int, halve: Callable[[Window], None], blocks: Iterable[Window]) -> None:
            left = (block for block in blocks if f"level {level}:{_corner(block)}" not in self._journal)
            for block, _ in self._executor.spread(halve, left, resources.cores()):
                self._journal[f"level {level}:{_corner(block)}"] = None

        self._store.finish(picture, spread)
        return notices

    def _opened(self, work: Work) -> tuple[Store, tuple[int, ...]]:
        """The first frame decides the blocks of all. A block is whole chunks, so no two workers write the same one."""
        with self._lock:
            begun = "step" in self._journal
            step = tuple(self._journal["step"]) if begun else work.step
            chunk, size = step if self._kind == "zarr" else step[-2:], extent(work.wanted)[-2:]
            self._store = self._store or Store.prepared(self._folder / "store", self._picture, size, self._dtype, chunk)
            if not begun:
                stores.sync(self._folder)
                self._journal["step"] = step
        return self._store, step

    def _tell(self, more: int, count: int, resumed: bool) -> None:
        with self._lock:
            self._done += more
            if self._listener.on_tiles:
                self._listener.on_tiles(self._done, count, more if resumed else 0)


def _store_block(work: Work, target: Lazy, threads: int, block: Block) -> Tally:
    with pairs.helped(threads):
        values, tally = work(block)
    target[block.window].write(np.asarray(values))
    return tally


def _corner(window: Window) -> str:
    return ",".join(str(span.start) for span in window)
