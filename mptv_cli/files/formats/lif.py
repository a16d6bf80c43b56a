"""Leica LIF."""

from __future__ import annotations

from pathlib import Path

from ...errors import MptvError, require
from ...image.picture import Picture, check_size, from_microscope


def read(path: Path, max_pixels: int) -> Picture:
    """The first of the file's images. In an XZ scan, Z takes the place of Y."""
    with require("liffile", "LIF", "liffile", "microscopy").LifFile(path) as file:
        if not len(file.images):
            raise MptvError("it holds no image; give the file with the pixels")
        image = file.images[0]
        check_size(tuple(n for axis, n in image.sizes.items() if axis != "S"), max_pixels)
        axes = [axis[0] for axis in image.sizes]
        picture = from_microscope(image.asarray(), "".join(axes), [])
        steps = {
            axis: 1e6 * abs(float(places[1] - places[0]))
            for axis, places in image.coords.items()
            if axis in "ZYX" and len(places) > 1
        }
        down, across = [axis for axis in axes if axis != "S"][-2:]
        picture.voxel = steps.get("Z") if "Z" in picture.stack_axes else None, steps.get(down), steps.get(across)
        picture.lost.append("rest of the LIF metadata")
        if len(file.images) > 1:
            picture.notes.append(f"of its {len(file.images)} images, only the first ({image.name}) is used")
    return picture
