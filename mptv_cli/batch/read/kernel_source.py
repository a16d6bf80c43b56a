"""A job's kernel, as it lies in the picture that it goes with."""

from __future__ import annotations

from pathlib import Path

from ...files import kernels
from ...image.picture import Picture, Pixels
from ...psf.models import description
from ...settings import Settings


def kernel_for(picture: Picture, source: Path | str, settings: Settings) -> Picture | Pixels | str:
    """`source` is a file or a description."""
    if isinstance(source, Path):
        return kernels.read_for(picture, source, settings.kernel_key, settings.max_pixels)
    if picture.bottom_up and source.lower().startswith("motion"):
        name, values = description.parse(source)  # its angle is meant as a viewer shows the image
        return description.describe(name, values | {"angle": -values["angle"]})
    return source
