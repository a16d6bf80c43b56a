"""A contact sheet of one image deblurred in several ways."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..api import deblur
from ..errors import blaming
from ..files import atomic, images, kernels, names
from ..image.frame import Frame
from ..image.patches import ranked_windows
from ..psf import description
from ..psf.prepare import prepare
from ..report import sheet
from ..settings import Settings

SWEEP_SIDE = 480  # pixels of the part that a sweep shows by default


def sweep(image: Path, trials: dict[str, tuple[Path | str, Settings]], output: Path) -> None:
    """Deblur one part of an image in each of the labelled ways, and draw them side by side."""
    names.check_figure(output)
    source, settings = next(iter(trials.values()))
    page = images.read(image, settings.max_pixels).pages[0]
    shared = kernels.read(source, settings.kernel_key, settings.max_pixels) if isinstance(source, Path) else None
    with blaming(image, source):
        frame = Frame(page)
        if source == description.AUTO:
            shared = prepare(description.AUTO, frame, settings).kernel
        rows, columns = ranked_windows(frame.read, frame.size, SWEEP_SIDE)[-1]
        crop = settings.crop or f"{columns.start},{rows.start},{columns.stop - columns.start},{rows.stop - rows.start}"
        results = {
            label: deblur(page, str(kernel) if shared is None else shared, **replace(each, crop=crop).as_dict())
            for label, (kernel, each) in trials.items()
        }
    with atomic.staged(output) as partial:
        sheet.save(sheet.contact(page, results), partial, output)
