"""The pictures of a summary page. They are made from the files, so a page can be asked for after the work is done."""

from __future__ import annotations

import hashlib
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...files import atomic
from ...settings import region
from ..job import Job
from . import resume

if TYPE_CHECKING:
    from PIL import Image

    from ...image.picture import Picture

FOLDER = "_files"  # after the page's own name
QUALITY = {"": 85, "_crop": 97}
_NAME = re.compile(r"[0-9a-f]{20}\.(json|kernel\.png|(before|after)(_crop)?\.jpg)")


def folder_of(page: Path) -> Path:
    """Where a page keeps them."""
    return page.with_name(page.stem + FOLDER)


def is_preview(path: Path) -> bool:
    """Is it one of them?"""
    return path.parent.name.endswith(FOLDER) and bool(_NAME.fullmatch(path.name))


def known(job: Job, record: resume.Record) -> dict[str, Any] | None:
    """What the page needs to know of a finished job's pictures, if they are there."""
    try:
        told = dict(json.loads(_path(job, record, "json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
    endings = [f"{side}{part}.jpg" for side in ("before", "after") for part in QUALITY]
    endings += ["kernel.png"] if told.get("kernel") else []
    return told if all(_path(job, record, ending).exists() for ending in endings) else None


def make(job: Job, record: resume.Record) -> dict[str, Any]:
    """Write them, and last what `known` reads."""
    from ...files import images
    from ...report import previews
    from ..read import frames, holding

    settings, output = job.settings, job.stem.with_name(record["output"])
    before = frames.opened(job)[0] if settings.burst else holding.read_input(job)
    after = images.read(output, settings.scale**2 * settings.max_pixels, lazy=holding.is_streamed(job, output))
    corner = region(settings.crop)[:2] if settings.crop else (0, 0)
    if not images.needs_curve(before, after.format, after.pages[0].dtype):
        after.curve = before.curve  # which its file may have no way to say
    drawn, brightened = previews.draw(before, after.in_order_of(before), corner, settings.scale)
    for name, image in drawn.items():
        quality = QUALITY[name.removeprefix("before").removeprefix("after")]
        with atomic.staged(_path(job, record, f"{name}.jpg")) as partial, atomic.writer(partial) as file:
            image.save(file, "JPEG", quality=quality, subsampling=0, icc_profile=image.info.get("icc_profile"))
    if kernel := _kernel(job, record, before):
        with atomic.staged(_path(job, record, "kernel.png")) as partial, atomic.writer(partial) as file:
            kernel.save(file, "PNG")
    cut = (before.is_lazy or after.is_lazy) and max(after.pages[0].shape[:2]) > previews.PART
    view = ["the brightest of its planes"] * (len(after.pages) > 1) + ["a part of it"] * cut
    words = "; ".join(filter(None, [", in ".join(view), "brightened to be seen" * brightened]))
    told = {"name": _path(job, record, "json").stem, "kernel": bool(kernel), "view": words, "whole": not settings.crop}
    atomic.write_text(_path(job, record, "json"), json.dumps(told))
    return told


def remove(folder: Path, names: set[str]) -> None:
    """Delete those that a page no longer shows."""
    for path in folder.iterdir() if names and folder.is_dir() else ():
        if is_preview(path) and path.name.partition(".")[0] in names:
            path.unlink(missing_ok=True)


def _path(job: Job, record: resume.Record, ending: str) -> Path:
    assert job.previews
    made = [record["output"], record["result"]["sha256"], *(known["sha256"] for known in record["sources"].values())]
    return job.previews / f"{hashlib.sha256(json.dumps(made).encode()).hexdigest()[:20]}.{ending}"


def _kernel(job: Job, record: resume.Record, picture: Picture) -> Image.Image | None:
    """The one that was saved, or else the one that was given; of several channels, the first."""
    import numpy as np
    from PIL import Image

    from ...psf.given.clean import clean
    from ...psf.models import description, shapes
    from ...report import kernel_view
    from ...restore.layout import arrange
    from ...settings import Settings
    from ..read.kernel_source import kernel_for

    saved = [job.stem.with_name(name) for name in record.get("companions", [])]
    settings = Settings() if saved else job.settings
    stored = kernel_for(picture, saved[0] if saved else job.kernel, settings)
    if job.settings.burst and isinstance(stored, np.ndarray) and stored.ndim == 3:
        return Image.fromarray(kernel_view.enlarged(kernel_view.in_rows(stored)))
    if settings.axes and not job.settings.burst:
        picture.name_axes(settings.axes)
    layout = arrange(picture, stored, settings)
    if isinstance(kernel := layout.kernels[0], str):
        return (
            None if kernel in description.ESTIMATED else Image.fromarray(kernel_view.enlarged(shapes.kernel_of(kernel)))
        )
    return Image.fromarray(
        kernel_view.enlarged(kernel if layout.volume else clean(kernel, settings).kernel, layout.volume)
    )
