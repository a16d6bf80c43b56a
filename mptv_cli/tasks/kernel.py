"""Showing and estimating kernels."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import blaming
from ..files import images, kernels
from ..image.frame import Frame
from ..image.picture import Picture
from ..psf import description
from ..psf.clean import clean
from ..psf.models import make
from ..psf.prepare import prepare
from ..report import kernel_view
from ..settings import Settings


def show_kernel(source: str, settings: Settings, output: Path | None) -> list[str]:
    """Lines that describe a kernel; with `output`, its enlarged picture is saved too."""
    raw = (
        make(source)
        if description.is_description(source)
        else kernels.read(Path(source), settings.kernel_key, settings.max_pixels)
    )
    with blaming(source):
        prepared = clean(raw, settings)
    if output:
        images.save(Picture([kernel_view.enlarged(prepared.kernel)]), output)
    return kernel_view.describe(np.atleast_2d(raw).shape, prepared)


def estimate_kernel(image: Path, settings: Settings, output: Path) -> list[str]:
    """Estimate and save a kernel. Returns the messages for the user."""
    kernels.check_name(output)
    page = images.read(image, settings.max_pixels).pages[0]
    with blaming(image):
        prepared = prepare(description.AUTO, Frame(page), settings)
    notes = [f"note: {note}" for note in kernels.write(prepared.kernel, output)]
    height, width = prepared.kernel.shape
    return [
        *notes,
        *(f"warning: {image}: {text}" for text in prepared.warnings),
        f"{image} -> {output} ({width}x{height})",
    ]
