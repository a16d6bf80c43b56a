"""Jobs on this machine's cores."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import wait
from typing import Any

from ...system import resources, signals
from ..job import Job, Listener, Outcome
from .attempt import attempt, failed

WORKER_BYTES = 0.6e9  # the runtime and one colour tile
BYTES_PER_FILE_BYTE = 20  # a JPEG grows about tenfold in memory, and the output is as large
MOST_ON_WINDOWS = 61  # it can wait on 63 handles, and takes some for itself
GRACE = 3.0  # seconds that a worker gets to clean up before it is killed


def worker_count(jobs: list[Job], asked: int | None) -> int:
    """The number of workers: as many as there are cores, jobs and memory for."""
    most = MOST_ON_WINDOWS if sys.platform == "win32" else len(jobs)
    if asked:
        return min(asked, len(jobs), most)
    largest = max((os.path.getsize(job.input) for job in jobs if os.path.exists(job.input)), default=0)
    limits = [job.settings.max_memory * resources.GB for job in jobs if job.settings.max_memory]
    room = min([resources.memory(), *limits]) // (WORKER_BYTES + BYTES_PER_FILE_BYTE * largest)
    return max(1, min(resources.cores(), len(jobs), most, int(room)))


def run(jobs: list[Job], workers: int, patient: bool, listener: Listener) -> Generator[tuple[Job, Outcome], None, None]:
    """Outcomes as they come. Closing the generator stops all work."""
    if workers <= 1:
        yield from ((job, attempt(job, patient, listener)) for job in jobs)
        return
    waiting, idle = deque(jobs), list[_Worker]()
    busy: dict[Any, tuple[_Worker, Job]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker, job = idle.pop() if idle else _Worker(), waiting.popleft()
                busy[worker.pipe] = worker, job
                with suppress(OSError):  # a dead worker shows below
                    worker.pipe.send((_with_share(job, workers), patient))
            pipe = wait(list(busy))[0]
            worker, job = busy[pipe]
            try:
                outcome = worker.pipe.recv()
                idle.append(worker)
            except (EOFError, OSError):
                worker.process.join()
                outcome = failed(
                    job, f"{job.input}: its worker was killed, perhaps for memory; run again, or lower --jobs"
                )
            del busy[pipe]
            yield job, outcome
    finally:
        _stop([worker.process for worker in idle + [worker for worker, _ in busy.values()]])


def _with_share(job: Job, workers: int) -> Job:
    """The job with its share of the cores and of the memory limit."""
    settings = job.settings
    threads = settings.threads or max(1, resources.cores() // workers)
    memory = settings.max_memory and max(0.25, settings.max_memory / workers)
    return replace(job, settings=replace(settings, threads=threads, max_memory=memory))


class _Worker:
    """A process with a pipe of its own, so that its death is pinned on the right job and harms no other."""

    def __init__(self) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()


def _serve(pipe: Any) -> None:
    signals.exit_on_signals()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    threading.Thread(target=_die_with_parent, daemon=True).start()
    try:
        with suppress(EOFError, BrokenPipeError):
            while True:
                pipe.send(attempt(*pipe.recv()))
    except signals.Stopped as stopped:
        signals.finish(stopped)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _stop(processes: list[multiprocessing.process.BaseProcess]) -> None:
    for process in processes:
        process.terminate()
    for process in processes:
        process.join(GRACE)
        process.kill()
        process.join()
