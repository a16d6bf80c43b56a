"""TIFF, with ImageJ, OME, MetaMorph and Micro-Manager stacks."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ...errors import MptvError
from ...image.picture import MAX_PAGES, Picture, check_size
from . import calibration, raw, tiff_samples, tiff_tags
from .tiff_writing import write

__all__ = ["names", "read", "write"]


class _Image(NamedTuple):
    number: int  # among those that the metadata describes
    pages: list[Any]  # in the order of the axes, which need not be the file's
    leading: list[tuple[str, int]]  # the axes before a page


def names(path: Path) -> list[str]:
    """A name for each of OME's images or Micro-Manager's positions that lies wholly in this file."""
    with tifffile.TiffFile(path, _multifile=False) as file:
        given = [image.get("Name", "") for image in calibration.ome(file).findall("{*}Image")] if file.is_ome else []
        return [given[image.number] if image.number < len(given) else "" for image in _images(file)] or [""]


def read(path: Path, max_pixels: int, series: int | None = None) -> Picture:
    """Every full-size page of this one file, or those of one of its images. Thumbnails and pyramids are passed over."""
    picture = Picture([])
    with tifffile.TiffFile(path, _multifile=False) as file:
        if _is_raw(file):
            return raw.read(path, max_pixels)
        check_size((len(file.pages), 1, 1), MAX_PAGES)
        pages: list[Any] = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not page.is_reduced and not page.is_mask]
        first = pages[0] if pages else file.pages.first
        pages, whole = pages or [first], file.series[0]
        check_whole(file, pages)
        count, indexed = whole.size // first.size, whole.kind in ("ome", "mmstack")
        described = indexed and count == len(pages) and all(page is not None for page in whole.pages)
        image = _Image(0, [page for page in whole.pages if page is not None] if described else pages, _leading(whole))
        if series is not None and len(images := _images(file)) > 1:
            image, described = images[series], False
            picture.wants_ome = file.is_ome
        stored, first = [(page.aspage(), None) for page in image.pages], image.pages[0].aspage()
        check_size((sum(page.size // page.samplesperpixel for page, _ in stored),), max_pixels)
        if count > len(pages) and not indexed:  # a stack that describes its first plane only
            check_size((count, first.imagelength, first.imagewidth), max_pixels)
            stored = [(first, data) for data in whole.asarray().reshape(-1, *first.shape)]
        tiff_tags.take(file, first, picture, described and whole.kind == "ome")
        calibration.take(file, first, picture, image.number)
        for page, data in stored:
            turned = Picture(tiff_samples.decode(path, page, data, picture), dpi=picture.dpi, voxel=picture.voxel)
            turned.turn_upright(page.tags.valueof(274) if tiff_samples.is_native(page) else 1)
            picture.pages += turned.pages
        picture.dpi, picture.voxel = turned.dpi, turned.voxel
        leading = image.leading + ([("C", picture.native["samples"][0])] if "samples" in picture.native else [])
        if math.prod(n for _, n in leading) == len(picture.pages):
            picture.stack = tuple(n for _, n in leading)
            picture.stack_axes = "".join(axis if axis in "TZC" else "Q" if axis in "QI" else "R" for axis, _ in leading)
    channels = dict(zip(picture.stack_axes, picture.stack, strict=True)).get("C")
    if len(picture.channel_names) != channels or not all(picture.channel_names):
        picture.channel_names = []
    picture.notes = list(dict.fromkeys(picture.notes))
    return picture


def _leading(series: Any) -> list[tuple[str, int]]:
    return [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS"]


def _images(file: tifffile.TiffFile) -> list[_Image]:
    found: list[_Image] = []
    number = 0
    for series in (each for each in file.series if each.kind in ("ome", "mmstack")):
        leading = _leading(series)
        indices = np.arange(math.prod(n for _, n in leading)).reshape([n for _, n in leading])
        for part in np.moveaxis(indices, series.axes.index("R"), 0) if "R" in series.axes else [indices]:
            pages = [series.pages[index] for index in np.ravel(part).tolist() if index < len(series.pages)]
            if len(pages) == np.size(part) and all(page is not None for page in pages):
                found.append(_Image(number, pages, [pair for pair in leading if pair[0] != "R"]))
            number += 1
    return found


def _is_raw(file: tifffile.TiffFile) -> bool:
    """A raw file's first page is often a mere thumbnail."""
    first = file.pages.first
    sensor = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    return first.is_dng or any(page.aspage().photometric in sensor for page in [first, *(first.pages or [])])


def _is_truncated(page: Any) -> bool:
    """Did tifffile write it with one directory for all its planes?"""
    return page.is_shaped and '"truncated": true' in page.description


def check_whole(file: tifffile.TiffFile, pages: list[Any]) -> None:
    """tifffile reads what there is of a cut-off file, which would silently drop pages."""
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset or 0)
    more = any(handle.read(layout.offsetsize)) and not file.is_micromanager  # which leaves its last link dangling
    ends = (
        start + count for page in pages for start, count in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    first = file.pages.first  # a stack may have one directory, and say in its description how many planes follow
    stated = (file.imagej_metadata or {}).get("images", 0) * first.imagelength * first.imagewidth
    stated = max(stated, math.prod(json.loads(first.description)["shape"])) if _is_truncated(first) else stated
    short = stated > max(sum(page.size for page in pages), file.series[0].size) and not file.is_micromanager
    if more or short or max(ends) > handle.size:
        raise MptvError("this TIFF file is cut off; copy or save it again")
