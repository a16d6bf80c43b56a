"""Jobs on a Dask cluster whose workers see the same files under the same paths."""

from __future__ import annotations

import itertools
import logging
import time
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from ..errors import MptvError, UsageError, missing_extra
from ..system import notices
from .attempt import attempt, failed
from .job import Job, Outcome

CONNECT_SECONDS = 15
QUIET_SECONDS, IDLE_SECONDS = 4, 1800  # without a worker: until the user is told, and until the run gives up
IN_FLIGHT = 1000  # jobs handed to the scheduler at a time


def run(jobs: list[Job], address: str, patient: bool) -> Generator[tuple[Job, Outcome], None, None]:
    """Outcomes as they come. Dask gives the job of a lost worker to another."""
    distributed = _distributed()
    for name in ("distributed", "distributed.client"):  # what matters of a lost worker is told by the outcomes
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"{address}: no Dask scheduler answers there; start one, or correct the address") from error
    with client:
        waiting, owners, finished = iter(jobs), {}, distributed.as_completed(loop=client.loop)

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
