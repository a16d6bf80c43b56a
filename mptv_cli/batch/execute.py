"""One job from start to end, under its lock, on whichever machine or process it lands."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from .. import spec
from ..errors import MptvError
from ..files import atomic, names
from . import resume
from .job import BUSY, FAILED, UP_TO_DATE, Job, Outcome

if TYPE_CHECKING:
    from ..solver.rounds import Round


@dataclass(frozen=True)
class Listener:
    """Whoever shows a job as it runs."""

    on_round: Callable[[Round], None] | None = None
    on_progress: Callable[[float], None] | None = None


def already_done(job: Job) -> Outcome | None:
    """The outcome, if there is nothing to do and no crash to clear up after."""
    with suppress(MptvError, OSError):
        record = resume.load(job.stem)
        if resume.reason_to_run(job, record) is None and not os.path.exists(resume.lock_path(job.stem)):
            return _skipped(job, record)
    return None


def execute(job: Job, wait: bool = False, listener: Listener | None = None) -> Outcome:
    """Do the job unless it is up to date. Without `wait`, one that another run holds comes back as busy."""
    started = time.perf_counter()
    try:
        for path in job.sources().values():
            names.by_content(path)  # a missing source is reported before any folder is made
        with _holding(job, wait):
            record = resume.load(job.stem)
            if resume.reason_to_run(job, record) is None:
                return _skipped(job, record)
            from .process import process

            outcome = process(job, listener or Listener())
    except BlockingIOError:
        outcome = Outcome(str(job.input), BUSY)
    except MptvError as error:
        outcome = failed(job, str(error))
    except MemoryError:
        outcome = failed(job, f"{job.input}: out of memory; set --max-memory, or lower --jobs")
    except OSError as error:
        outcome = failed(job, str(atomic.unwritable(job.stem.parent, error)))
    except Exception as error:  # one image must not take the batch down
        outcome = failed(job, f"{job.input}: internal error ({type(error).__name__}: {error}); please report it")
    return replace(outcome, seconds=time.perf_counter() - started)


def failed(job: Job, message: str) -> Outcome:
    """The outcome of a job that could not be done."""
    return Outcome(str(job.input), FAILED, error=message)


def check_replaceable(job: Job, output: Path) -> None:
    """Refuse to write over an input, or over a file that we did not write and were not told to replace."""
    for path in job.sources().values():
        if output.exists() and output.samefile(path):
            raise MptvError(f"{output}: this is an input, which is never overwritten; choose another output")
    if job.overwrite or job.output:
        return
    foreign_log = not job.log_named and not resume.record_path(job.stem).exists() and job.log.exists()
    images = [output, *([job.saved_kernel] if job.kernel == spec.AUTO else [])]
    for path in [path for path in images if path.exists() and not resume.is_ours(path)] + [job.log] * foreign_log:
        raise MptvError(f"{path}: mptv did not write this file, or it was edited since; move it, or use --overwrite")


def _skipped(job: Job, record: resume.Record) -> Outcome:
    output = str(job.stem.with_name(record["output"]))
    return Outcome(str(job.input), UP_TO_DATE, output, measures=record.get("measures", {}))


@contextmanager
def _holding(job: Job, wait: bool) -> Iterator[None]:
    """Hold the job's lock and clear what a dead run left. Folders that were made for nothing are removed."""
    lock = resume.lock_path(job.stem)
    made = [lock.parent, *(folder for folder in job.stem.parents if not folder.exists())]
    with ExitStack() as stack:
        stack.callback(_remove_empty, made)
        stack.enter_context(atomic.locked(lock, wait))
        finals = [job.output_as(kind) for kind in names.EXTENSIONS] + [job.saved_kernel]
        for path in filter(None, [*finals, job.log, job.report, resume.record_path(job.stem)]):
            if atomic.partial_name(path).exists():
                with suppress(BlockingIOError), atomic.locked(atomic.partial_name(path), wait=False):
                    pass
        yield


def _remove_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()
