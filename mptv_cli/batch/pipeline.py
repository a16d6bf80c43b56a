"""The one path that every image takes: read, solve page by page, write."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ..api import Result, deblur
from ..errors import MptvError, blaming
from ..files import atomic, images, kernels
from ..image.picture import Picture, Pixels
from ..psf import description
from . import log, resume
from .job import DONE, Job, Listener, Outcome


def deblur_file(job: Job, listener: Listener) -> Outcome:
    """Deblur one file. The output takes its name last, so its presence means that all else is there."""
    started = time.perf_counter()
    sources = {role: resume.fingerprint(path) for role, path in job.sources().items()}
    picture = images.read(job.input, job.settings.max_pixels)
    kind = job.settings.format or images.natural_format(picture, job.settings.bit_depth)
    output = job.output_as(kind)
    resume.check_replaceable(job, output)
    results = _solve(job, picture, kind, listener)
    for role, path in job.sources().items():
        if not resume.matches(path, sources[role]):
            raise MptvError(f"{path}: it changed while it was being read; run again once it is complete")

    warnings = list(dict.fromkeys(warning for result in results for warning in result.warnings))
    notes = list(dict.fromkeys(picture.notes + [note for result in results for note in result.notes]))
    with atomic.staged(output) as partial:
        with blaming(job.input):
            notes += images.write(replace(picture, pages=[result.image for result in results]), partial, kind)
        companions = _write_pictures(job, picture, results)
        if companions:
            notes.append(f"the estimated kernel is in {job.stem.with_name(companions[0])}")
        seconds = time.perf_counter() - started
        outcome = Outcome(str(job.input), DONE, str(output), seconds, log.measures(results), None, warnings, notes)
        resume.claim(
            output,
            partial,
            sources=sources,
            settings=resume.recipe(job),
            measures=outcome.measures,
            extras=resume.extras(job),
            companions=companions,
        )
        (atomic.append_text if job.log_shared else atomic.write_text)(job.log, log.text(job, results, outcome))
    return outcome


def _solve(job: Job, picture: Picture, kind: str, listener: Listener) -> list[Result]:
    settings, count = replace(job.settings, bayer=job.settings.bayer or picture.bayer), len(picture.pages)
    kernel: Pixels | str = (
        job.kernel
        if isinstance(job.kernel, str)
        else kernels.read(job.kernel, settings.kernel_key, settings.max_pixels)
    )
    truths = job.ground_truth and images.read_truth(job.ground_truth, count, settings.max_pixels)
    results: list[Result] = []
    for number, page in enumerate(picture.pages):
        with blaming(job.input, job.kernel, job.ground_truth):
            dtype, notices = images.stored_type(picture, number, kind, settings.bit_depth)
            result = deblur(
                page,
                kernel,
                ground_truth=truths[number] if truths else None,
                dtype=dtype,
                curve=picture.curve,
                keep_rounds=bool(job.iterations or (job.report and number == 0)),
                on_round=listener.on_round,
                on_progress=lambda share: listener.on_progress(share / count) if listener.on_progress else None,
                **settings.as_dict(),
            )
        result.notes += notices
        results.append(result)
        if job.kernel == description.AUTO:  # the first page's estimate serves the whole stack
            kernel, settings = result.kernel, replace(settings, flip_kernel=False, kernel_origin="centre")
    return results


def _write_pictures(job: Job, picture: Picture, results: list[Result]) -> list[str]:
    """Write the report, the rounds and an estimated kernel. Returns the names of files that lie beside the output."""
    if job.report:
        from ..report import sheet

        with _claimed(job.report) as partial:
            sheet.save(sheet.draw(picture.pages[0], results[0], job.input.name), partial, job.report)
    for page, result in enumerate(results if job.iterations else [], 1):
        for entry, snapshot in zip(result.rounds, result.snapshots, strict=True):
            name = job.stem.name + (f"_page{page}" if len(results) > 1 else "")
            name += f"_{'rgb'[entry.channel]}" if entry.channel is not None else ""
            for part, pixels in (("image", snapshot.image), ("mask", snapshot.active * snapshot.image.dtype.type(255))):
                with _claimed(Path(job.iterations or "", f"{name}_{entry.iteration:02}_{part}.png")) as partial:
                    images.write(Picture([pixels]), partial, "png")
    if job.kernel != description.AUTO:
        return []
    path = job.saved_kernel
    with _claimed(path) as partial:
        images.write(Picture([kernels.as_sixteen_bits(results[0].kernel)]), partial, "png")
    return [path.name]


@contextmanager
def _claimed(path: Path) -> Iterator[Path]:
    """Stage a picture and record it as ours, so that no later run takes it for an input."""
    with atomic.staged(path) as partial:
        yield partial
        resume.claim(path, partial)
