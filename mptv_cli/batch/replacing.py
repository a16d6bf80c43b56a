"""Which files a job may write over."""

from __future__ import annotations

from pathlib import Path

from ..errors import MptvError
from ..files import stores
from ..files.protection import Inputs
from . import resume
from .job import Job


def check_replaceable(job: Job, output: Path) -> None:
    """Refuse to write over an input; or, unless told to, over another input's result or a file that is not ours."""
    Inputs(job.sources().values()).protect_from(output, MptvError)
    if output.is_dir() or output.suffix.lower() == ".zarr":
        stores.check_replaceable(output)
    if job.overwrite or job.output_named:
        return
    if other := resume.other_input(job, resume.load(job.stem)):
        raise MptvError(
            f"{output}: this is the result of {other}, not of {job.input}; choose another output, or use --overwrite"
        )
    foreign_log = not job.log_named and not resume.record_path(job.stem).exists() and job.log.exists()
    for path in [] if job.output else [output] * _is_foreign(output) + [job.log] * foreign_log:
        raise _not_ours(path)


def kernel_place(job: Job, several: bool) -> Path:
    """A free name for the kernel that was used."""
    inputs, names = Inputs(job.sources().values()), job.saved_kernels(several)
    for path in names:
        if path not in inputs and (job.overwrite or not _is_foreign(path)):
            return path
    raise _not_ours(names[0])


def _is_foreign(path: Path) -> bool:
    return path.exists() and not resume.is_ours(path)


def _not_ours(path: Path) -> MptvError:
    return MptvError(f"{path}: mptv did not write this file, or it was edited since; move it, or use --overwrite")
