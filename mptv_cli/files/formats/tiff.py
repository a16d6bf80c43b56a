"""TIFF, with ImageJ, OME, MetaMorph and Micro-Manager stacks."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import tifffile
from tifffile import PHOTOMETRIC

from ...errors import MptvError
from ...image.picture import MAX_PAGES, Picture, check_size
from . import raw, tiff_samples, tiff_tags
from .tiff_writing import write

__all__ = ["read", "write"]


def read(path: Path, max_pixels: int) -> Picture:
    """Every full-size page of this one file; thumbnails and pyramid levels are passed over."""
    picture = Picture([])
    with tifffile.TiffFile(path, _multifile=False) as file:
        if _is_raw(file):
            return raw.read(path, max_pixels)
        check_size((len(file.pages), 1, 1), MAX_PAGES)
        pages: list[Any] = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not page.is_reduced and not page.is_mask]
        first = pages[0] if pages else file.pages.first
        pages, series = pages or [first], file.series[0]
        check_size((sum(page.size // page.samplesperpixel for page in pages),), max_pixels)
        _check_whole(file, pages)
        count, stored = series.size // first.size, [(page, None) for page in pages]
        indexed = series.kind in ("ome", "mmstack")
        described = indexed and count == len(pages) and all(page is not None for page in series.pages)
        if described:  # in the order of the axes, which need not be the file's
            stored = [(page.aspage(), None) for page in series.pages if page is not None]
        elif count > len(pages) and not indexed:  # a stack that describes its first plane only
            check_size((count, first.imagelength, first.imagewidth), max_pixels)
            stored = [(first, data) for data in series.asarray().reshape(-1, *first.shape)]
        tiff_tags.take(file, first, picture, described and series.kind == "ome")
        for page, data in stored:
            turned = Picture(tiff_samples.decode(path, page, data, picture), dpi=picture.dpi, voxel=picture.voxel)
            turned.turn_upright(page.tags.valueof(274) if tiff_samples.is_native(page) else 1)
            picture.pages += turned.pages
        picture.dpi, picture.voxel = turned.dpi, turned.voxel
        leading = [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS"]
        leading += [("C", picture.native["samples"][0])] if "samples" in picture.native else []
        if math.prod(n for _, n in leading) == len(picture.pages):
            picture.stack = tuple(n for _, n in leading)
            picture.stack_axes = "".join(axis if axis in "TZC" else "Q" if axis in "QI" else "R" for axis, _ in leading)
    picture.notes = list(dict.fromkeys(picture.notes))
    return picture


def _is_raw(file: tifffile.TiffFile) -> bool:
    """A raw file's first page is often a mere thumbnail."""
    first = file.pages.first
    sensor = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    return first.is_dng or any(page.aspage().photometric in sensor for page in [first, *(first.pages or [])])


def _check_whole(file: tifffile.TiffFile, pages: list[Any]) -> None:
    """tifffile reads what there is of a cut-off file, which would silently drop pages."""
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset or 0)
    more = any(handle.read(layout.offsetsize)) and not file.is_micromanager  # which leaves its last link dangling
    ends = (
        start + count for page in pages for start, count in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    if more or max(ends) > handle.size:
        raise MptvError("this TIFF file is cut off; copy or save it again")
