"""An image file in memory: its pages, upright, and what else it carries."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import MptvError

MAX_PAGES = 100_000
Pixels = NDArray[Any]
Voxel = tuple[float | None, float | None, float | None]  # µm along Z, Y and X, where known


@dataclass
class Picture:
    """Pages are (rows, columns), or have 2 to 4 channels last, with straight alpha as the even one out."""

    pages: list[Pixels]
    format: str = ""
    stack: tuple[int, ...] = ()  # how the pages are arranged, such as (times, depths); () for a plain sequence
    stack_axes: str = ""  # a letter for each axis of `stack`: T, Z or C, and Q where the file does not say
    voxel: Voxel = (None, None, None)
    curve: str | None = None  # "srgb" or "linear", where the file says how it is encoded
    bayer: str | None = None  # the colours of the first 2×2 pixels of a mosaic, such as "rggb"
    icc: bytes | None = None
    dpi: tuple[float, float] | None = None
    exif: bytes | None = None
    native: dict[str, Any] = field(default_factory=dict)  # what only the file's own format can hold
    notes: list[str] = field(default_factory=list)

    @property
    def axes(self) -> str:
        """A letter for each axis of `as_array`. S stands for the colour samples of a pixel."""
        count = len(self.stack) or int(len(self.pages) > 1)
        return self.stack_axes.ljust(count, "Q") + "YXS"[: self.pages[0].ndim]

    def as_array(self) -> Pixels:
        """All pages in one array, for the formats that hold just one."""
        if len({(page.shape, page.dtype) for page in self.pages}) > 1:
            raise MptvError("its pages differ in size or type, which only TIFF can hold; use --format tiff")
        if len(self.pages) == 1:
            return self.pages[0].reshape(self.stack + self.pages[0].shape)
        return np.stack(self.pages).reshape((self.stack or (-1,)) + self.pages[0].shape)

    def turn_upright(self, orientation: object) -> None:
        """Apply an EXIF orientation to the pages."""
        if orientation in (5, 6, 7, 8):
            self.pages = [page.swapaxes(0, 1) for page in self.pages]
            self.dpi = self.dpi and self.dpi[::-1]
            self.voxel = self.voxel[0], self.voxel[2], self.voxel[1]
        rows, columns = -1 if orientation in (3, 4, 7, 8) else 1, -1 if orientation in (2, 3, 6, 7) else 1
        self.pages = [page[::rows, ::columns] for page in self.pages]


def from_array(array: Pixels, page_axes: int) -> Picture:
    """A picture whose pages are the last `page_axes` axes of `array`."""
    array = np.atleast_2d(array.astype(array.dtype.newbyteorder("="), copy=False))
    if array.dtype.kind not in "buif" or not array.size:
        raise MptvError(f"it holds {array.size} values of type {array.dtype}, which is no image; save real numbers")
    return Picture(list(array.reshape(-1, *array.shape[-page_axes:])), stack=array.shape[:-page_axes])


def check_size(shape: tuple[int, ...], max_pixels: int) -> None:
    """Refuse, from a header, an image of (..., rows, columns) that is past the limits."""
    if (pages := math.prod(shape[:-2])) > MAX_PAGES:
        raise MptvError(f"its {pages} pages are past the limit of {MAX_PAGES}; split the stack")
    if (pixels := math.prod(shape)) > max_pixels:
        raise MptvError(f"its {pixels} pixels are past the limit of {max_pixels}; raise it with --max-pixels")


def to_eight_bits(pixels: Pixels, highest: int) -> Pixels:
    """Samples of fewer than 8 bits, stretched to 8."""
    return np.rint(np.arange(highest + 1) * 255 / highest).astype(np.uint8)[pixels.astype(np.uint8)]
