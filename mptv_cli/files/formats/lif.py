"""Leica LIF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MptvError, require
from ...image.picture import Picture, check_size, from_microscope

TOGETHER = ("T", "Z", "C", "Y", "X", "S")  # along any other axis, such as a mosaic's, each step is an image of its own


def names(path: Path) -> list[str]:
    """A name for each image."""
    with _opened(path) as file:
        return [image.name for image, _ in _images(file)]


def read(path: Path, max_pixels: int, series: int = 0) -> Picture:
    """One image. A stack of XZ scans is turned into one of XY planes; in a lone one, Z takes the place of Y."""
    with _opened(path) as file:
        if not (images := _images(file)):
            raise MptvError("it holds no image; give the file with the pixels")
        image, place = images[series]
        check_size(tuple(n for axis, n in image.sizes.items() if axis != "S" and axis not in place), max_pixels)
        pixels = np.array(image.asarray(out="memmap")[tuple(place.get(axis, slice(None)) for axis in image.sizes)])
        axes = [axis for axis in image.sizes if axis not in place]
        steps = {
            axis: 1e6 * abs(float(at[1] - at[0])) for axis, at in image.coords.items() if axis in "ZYX" and len(at) > 1
        }
    if {"Y", "X"} <= set(axes):
        order = sorted(axes, key=lambda axis: {"Y": 1, "X": 2, "S": 3}.get(axis, 0))
        pixels, axes = pixels.transpose([axes.index(axis) for axis in order]), order
    picture = from_microscope(np.ascontiguousarray(pixels), "".join(axes), [])
    down, across = ["Y", *(axis for axis in axes if axis != "S")][-2:]
    picture.voxel = steps.get("Z") if "Z" in picture.stack_axes else None, steps.get(down), steps.get(across)
    picture.axial = down == "Z"
    picture.lost.append("rest of the LIF metadata")
    return picture


def _opened(path: Path) -> Any:
    return require("liffile", "LIF", "liffile", "microscopy").LifFile(path)


def _images(file: Any) -> list[tuple[Any, dict[str, int]]]:
    found = []
    for image in file.images:
        page = [axis for axis in image.sizes if axis != "S"][-2:]
        apart = {axis: n for axis, n in image.sizes.items() if axis not in (*TOGETHER, *page)}
        found += [(image, dict(zip(apart, index, strict=True))) for index in np.ndindex(*apart.values())]
    return found
