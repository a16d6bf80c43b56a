"""A list of jobs to their outcomes, here or on a cluster."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing

from ...errors import MptvError
from ...files import names
from ..job import BUSY, Job, Listener, Outcome
from ..read import holding
from ..record import resume
from ..record.replacing import check_replaceable
from . import workers
from .attempt import already_done


def run(
    jobs: list[Job], count: int | None, scheduler: str | None, listener: Listener
) -> Generator[Outcome, None, None]:
    """Skip what is up to date, do what is free, and last wait for what other runs hold."""
    pending = []
    for job in jobs:
        if outcome := already_done(job):
            yield outcome
        else:
            pending.append(job)
    for patient in (False, True):
        if not pending:
            return
        if scheduler:
            from . import cluster

            outcomes = cluster.run(pending, scheduler, patient, listener)
        else:
            outcomes = workers.run(pending, workers.worker_count(pending, count), patient, listener)
        pending = []
        with closing(outcomes):
            for job, outcome in outcomes:
                if outcome.status == BUSY:
                    pending.append(job)
                else:
                    yield outcome


def foresee(jobs: list[Job]) -> Iterator[str]:
    """What `run` would do with each job, and why. Nothing is written."""
    for job in jobs:
        try:
            kinds = [names.by_content(path) for path in job.sources().values()]
            if reason := resume.reason_to_run(job, resume.load(job.stem)):
                if job.refusal:
                    raise MptvError(job.refusal)
                streamed = holding.is_streamed(job, job.input)
                output = job.output_as(
                    kind := job.settings.format or (streamed and kinds[0]) or _output_format(job, kinds[0])
                )
                check_replaceable(job, output)
                needs = _needs(job, kind) if streamed else ""
                yield f"deblur {job.input} -> {output} ({reason}){needs}"
            else:
                yield f"skip   {job.input} (up to date)"
        except MptvError as error:
            yield f"fail   {job.input} ({error})"


def _needs(job: Job, kind: str) -> str:
    from ...files import images
    from .forecast import forecast

    return ": " + forecast(job, images.read(job.input, job.settings.max_pixels, job.series, lazy=True), kind)


def _output_format(job: Job, kind: str | None) -> str:
    is_integer = job.settings.bit_depth not in ("float", "counts")
    if is_integer and (kind in ("png", "jpeg", "bmp") or names.is_recording(job.input)):
        return "png"
    from ...files import images

    picture = images.read(job.input, job.settings.max_pixels, job.series)
    picture.pages = picture.pages[:1] if job.settings.burst else picture.pages
    return images.natural_format(picture, job.settings.bit_depth)
