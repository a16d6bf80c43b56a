"""Jobs on a Dask cluster whose workers see the same files under the same paths."""

from __future__ import annotations

import itertools
import logging
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from typing import Any

from ...errors import MptvError, UsageError, missing_extra
from ...system import notices, resources
from ..job import Job, Listener, Outcome
from ..read import holding
from .attempt import attempt, failed

CONNECT_SECONDS = 15
QUIET_SECONDS, IDLE_SECONDS = 4, 1800  # without a worker: until the user is told, and until the run gives up
IN_FLIGHT = 1000  # jobs or tiles handed to the scheduler at a time
MOST_FRAMES = 32  # of one streamed stack that are under way at once


def run(jobs: list[Job], address: str, patient: bool, listener: Listener) -> Generator[tuple[Job, Outcome], None, None]:
    """Outcomes as they come. Dask gives the work of a lost worker to another.

    A streamed image is directed from here, and its tiles are shared out. Any other goes to one worker whole.
    """
    distributed = _distributed()
    for name in ("distributed", "distributed.client"):  # what matters of a lost worker is told by the outcomes
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"{address}: no Dask scheduler answers there; start one, or correct the address") from error
    shared = [holding.shares_tiles(job, alone=len(jobs) == 1) for job in jobs]
    with client:
        waiting = (job for job, tiled in zip(jobs, shared, strict=True) if not tiled)
        owners, finished = {}, distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in itertools.islice(waiting, count):
                alone = replace(job.settings, threads=job.settings.threads or 1)  # Dask fills the cores
                future = client.submit(attempt, replace(job, settings=alone).absolute(), patient, pure=False)
                owners[future.key] = job
                finished.add(future)

        submit(IN_FLIGHT)
        while not finished.is_empty():
            _await_outcome(client, finished, address)
            future = next(finished)
            job = owners.pop(future.key)
            try:
                outcome = replace(future.result(), input=str(job.input))
                submit(1)
            except Exception as error:  # lost workers or scheduler, or no mptv on the workers
                outcome = failed(
                    job, f"{job.input}: the cluster failed ({type(error).__name__}); see its logs, run again"
                )
            yield job, outcome
        yield from ((job, failed(job, f"{job.input}: not run, as the cluster failed; run again")) for job in waiting)
        for job in itertools.compress(jobs, shared):
            yield job, attempt(job, patient, listener, Workers(client, address))


class Workers:
    """See `streaming.Executor`."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def width(self) -> int:
        return int(min(max(1, sum(self._client.nthreads().values())), MOST_FRAMES))

    def threads_for(self, most: int) -> int:
        return 1  # Dask fills the cores

    def spread(self, function: Callable[[Any], Any], items: Iterable[Any], most: int) -> Iterator[tuple[Any, Any]]:
        import cloudpickle

        client, waiting, owners = self._client, iter(items), {}
        finished = _distributed().as_completed(loop=client.loop)
        with warnings.catch_warnings(action="ignore"):  # of its size
            sent = client.submit(cloudpickle.loads, cloudpickle.dumps(function), pure=False)  # a lost copy is remade

        def submit(count: int) -> None:
            for item in itertools.islice(waiting, count):
                future = client.submit(call, sent, item, pure=False)
                owners[future.key] = item
                finished.add(future)

        submit(IN_FLIGHT)
        try:
            while not finished.is_empty():
                _await_outcome(client, finished, self._address)
                future = next(finished)
                try:
                    result = future.result()
                    submit(1)
                except (MptvError, MemoryError, OSError):
                    raise
                except Exception as error:
                    cause = type(error).__name__
                    raise MptvError(f"the cluster failed ({cause}); see its logs, and run again to go on") from error
                yield owners.pop(future.key), result
        finally:
            finished.clear()


def call(function: Callable[[Any], Any], item: Any) -> Any:
    """What a worker does with a tile."""
    resources.keep_freed_memory()
    return function(item)


def _await_outcome(client: Any, finished: Any, address: str) -> None:
    """Wait for a job to end, and speak up if there is nobody to do it."""
    checked = manned = time.monotonic()
    while not finished.has_ready():
        time.sleep(0.02)
        if (now := time.monotonic()) - checked < QUIET_SECONDS:
            continue
        checked = now
        try:
            manned = now if client.nthreads() else manned
        except Exception:  # the scheduler is lost, which the jobs will tell
            return
        if now - manned > IDLE_SECONDS:
            raise MptvError(f"{address}: no Dask worker came in {IDLE_SECONDS} s; start one and run again")
        if manned < now:
            notices.tell(
                f"{address}: the Dask cluster has no workers; waiting up to {IDLE_SECONDS} s for one", urgent=True
            )


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise UsageError(missing_extra("--scheduler", "dask[distributed]", "cluster")) from error
    return distributed
