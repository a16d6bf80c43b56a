"""Tiled TIFFs that are too large to hold: read through zarr as they are needed, and written tile by tile."""

from __future__ import annotations

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import PHOTOMETRIC

from ...image import lazy
from ...image.picture import Picture, from_lazy
from . import calibration, tiff_samples, tiff_tags, tiff_writing
from .chunked import Chunked, library

TILE_UNIT = 16  # pixels, of which the sides of a TIFF's tiles are multiples


class _Tiles(Chunked):
    @cached_property
    def array(self) -> Any:
        return library().open_array(tifffile.TiffFile(self.path, _multifile=False).series[0].aszarr(level=0), mode="r")

    def _name(self, place: tuple[int, ...]) -> str:
        return f"its tile at {tuple(n * step for n, step in zip(place, self.chunks, strict=True))}"


def extent(path: Path) -> tuple[int, int] | None:
    """The pixels and the bytes of a file that can be streamed: one upright image, tiled, in plain grey or RGB."""
    with tifffile.TiffFile(path, _multifile=False) as file:
        page = file.pages.first
        if not page.is_tiled or not tiff_samples.is_native(page) or page.tags.valueof(274, 1) != 1 or page.is_dng:
            return None
        series, plain = file.series[0], page.photometric not in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MINISWHITE)
        colours = 1 if page.photometric == PHOTOMETRIC.MINISBLACK else 3
        simple = (
            plain and page.bitspersample % 8 == 0 and page.samplesperpixel == colours + list(page.extrasamples).count(2)
        )
        several = file.is_ome and len(file.series) > 1
        return (series.size // page.samplesperpixel, series.nbytes) if simple and not several else None


def open(path: Path) -> Picture:
    """The file's first image, with lazy pages."""
    with tifffile.TiffFile(path, _multifile=False) as file:
        letters = "".join(axis if axis in "TZCYXS" else "Q" for axis in file.series[0].axes)
        picture = from_lazy(lazy.Lazy.of(_Tiles(path)), letters)
        tiff_tags.take(file, file.pages.first, picture, file.is_ome)
        calibration.take(file, file.pages.first, picture, 0)
    channels = dict(zip(picture.stack_axes, picture.stack, strict=True)).get("C")
    picture.channel_names = picture.channel_names if len(picture.channel_names) == channels else []
    return picture


def write(picture: Picture, path: Path, tile: tuple[int, ...]) -> list[str]:
    """A compressed BigTIFF of lazy pages. It is read fastest in tiles of the shape `tile`."""
    first, exif = picture.pages[0], Image.Exif()
    exif.load(picture.exif or b"")
    step = [TILE_UNIT * math.ceil(n / TILE_UNIT) for n in tile]
    tiles = (np.asarray(page[window]) for page in picture.pages for window in lazy.windows(first.shape[:2], step))
    stack = picture.stack or (len(picture.pages),) * (len(picture.pages) > 1)
    options = tiff_writing.layout(first)
    options.update(iccprofile=picture.icc, extratags=tiff_tags.plain(picture, exif))
    options |= {"resolution": picture.dpi, "resolutionunit": 2} if picture.dpi else {}
    described = bool("ome" in picture.native or picture.voxel[2] or picture.channel_names)
    if "ome" in picture.native:
        options |= {"description": tiff_writing.updated_ome(picture.native["ome"], picture), "metadata": None}
    else:
        options["metadata"] = tiff_writing.new_ome(picture) if described else {"axes": picture.axes}
    with tifffile.TiffWriter(path, bigtiff=True, ome=described and "ome" not in picture.native) as file:
        file.write(
            tiles, shape=stack + first.shape, dtype=first.dtype, tile=step, compression="zlib", maxworkers=1, **options
        )
    lost = picture.exif or picture.caption or "imagej" in picture.native
    return [
        "of its captions, EXIF and ImageJ's metadata, a streamed TIFF keeps only the camera, date and rights"
    ] * bool(lost)
