"""A contact sheet of one image deblurred in several ways."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..errors import blaming
from ..files import atomic, images, kernels, names
from ..image.frame import Frame
from ..image.patches import ranked_windows
from ..psf.models import description
from ..psf.prepare import prepare
from ..report import sheet
from ..restore.options import Options
from ..restore.stack import restore_picture
from ..settings import Settings

SWEEP_SIDE = 480  # pixels of the part that a sweep shows by default


def sweep(image: Path, trials: dict[str, tuple[Path | str, Settings]], output: Path) -> None:
    """Deblur one part of an image in each of the labelled ways, and draw them side by side."""
    names.check_figure(output)
    source, settings = next(iter(trials.values()))
    picture = images.read(image, settings.max_pixels)
    picture = replace(picture, pages=[picture.pages[len(picture.pages) // 2]], stack=(), stack_axes="")
    shared = (
        kernels.read_for(picture, source, settings.kernel_key, settings.max_pixels)
        if isinstance(source, Path)
        else None
    )
    with blaming(image, source):
        frame, results = Frame(page := picture.pages[0]), {}
        if source in description.ESTIMATED:
            shared = prepare(str(source), frame, settings, picture.curve).kernel
        rows, columns = ranked_windows(frame.read, frame.size, SWEEP_SIDE)[-1]
        crop = settings.crop or f"{columns.start},{rows.start},{columns.stop - columns.start},{rows.stop - rows.start}"
        for label, (kernel, each) in trials.items():
            fixed = replace(
                each, crop=crop, kernel_refine=bool(each.kernel_refine)
            )  # or a sweep of the width would show one
            results[label] = restore_picture(
                picture, str(kernel) if shared is None else shared, None, fixed, Options(), [None]
            ).results[0]
    with atomic.staged(output) as partial:
        sheet.save(sheet.contact(page, results), partial, output)
