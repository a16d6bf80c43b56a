"""Kernel files: images, tables of numbers and MATLAB files."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import MptvError, TooLarge, UsageError
from ..image.picture import Picture, Pixels, from_array
from ..messages import Message
from . import atomic, images, matlab, names, text

MAX_PIXELS = 300_000_000  # of the canvas, which may be as large as an image
SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
FAINT_LOSS = 1e-3  # share of the light that rounding to 16 bits may move before the user is told


def read(path: Path, key: str | None = None, max_pixels: int = MAX_PIXELS) -> Picture | Pixels:
    """The kernel as it is stored: a picture if the file knows its axes, else an array. `key` picks one of several."""
    try:
        return _read(path, key, min(max_pixels, MAX_PIXELS))
    except MptvError as error:
        if max_pixels < MAX_PIXELS or not isinstance(error.__cause__, TooLarge):
            raise
        raise MptvError(f"{path}: a kernel has at most {MAX_PIXELS} pixels; cut away its empty canvas") from error


def _read(path: Path, key: str | None, limit: int) -> Picture | Pixels:
    kind = names.by_content(path)
    if kind == "mat":
        with images.decoding(path, kind):
            array = matlab.read(path, key, limit)
            return np.moveaxis(array, 2, 0) if array.ndim == 3 and array.shape[2] > 4 else array  # its depth comes last
    if kind is None and not names.by_extension(path):
        content = text.read_text(path, text.MAX_BYTES, errors="replace")  # only titles can be in a code page
        with images.decoding(path, "text"):
            return np.array(text.parse_table(content))
    if kind == "fits" and key is not None:
        from .formats import fits

        with images.decoding(path, kind):
            return fits.read(path, limit, key)
    picture = images.read(path, limit)
    return picture.as_array() if kind == "npy" else picture


def read_for(image: Picture, path: Path, key: str | None, max_pixels: int) -> Picture | Pixels:
    """The kernel, with its rows in the order of the image's."""
    kernel = read(path, key, max_pixels)
    if not isinstance(kernel, Picture) or (turned := kernel.in_order_of(image)) is kernel:
        return kernel
    if turned.oversampling > 1:  # whose centre is its middle, whatever its size
        return turned
    # With an even height, turning would move the centre by a row.
    return replace(
        turned, pages=[np.insert(page, 0, page[0] * 0, axis=0) if len(page) % 2 == 0 else page for page in turned.pages]
    )


def as_sixteen_bits(kernel: Pixels) -> Pixels:
    """The kernel with its peak at white."""
    return np.asarray(np.rint(np.maximum(kernel, 0) / kernel.max() * 65535), np.uint16)


def check_name(path: Path) -> str:
    """The format that a kernel of this name is saved in."""
    kind = "text" if path.suffix.lower() in SEPARATORS else names.by_extension(path)
    if kind is None or kind not in ("text", "png", "tiff", "npy", "fits"):
        raise UsageError(f"{path}: a kernel cannot be saved under this name; use .png, .tif, .npy, .fits or .csv")
    return kind


def write(kernel: Pixels, path: Path, like: Picture | None = None, coloured: bool = False) -> list[Message]:
    """Save a kernel as exactly as the format of its name allows. Returns notices."""
    kind = check_name(path)
    if (
        kernel.ndim > 2
        and not (coloured and kind == "png")
        and kind not in (("npy",) if kernel.ndim == 4 else ("npy", "tiff", "fits"))
    ):
        raise UsageError(
            f"{path}: this kernel has {kernel.ndim} axes; end the name in {'.npy' if kernel.ndim == 4 else '.tif'}"
        )
    if separator := SEPARATORS.get(path.suffix.lower()):
        atomic.write_text(path, "".join(separator.join(map(repr, row)) + "\n" for row in kernel.tolist()))
        return []
    with atomic.staged(path) as partial:
        return write_to(kernel, partial, kind, like, coloured)


def write_to(
    kernel: Pixels, path: Path, kind: str, like: Picture | None = None, coloured: bool = False
) -> list[Message]:
    """Write a kernel, a volume or a field for images `like` this one, whose row order and voxel size it takes.

    A `coloured` kernel has its channels last.
    """
    stored = as_sixteen_bits(kernel) if kind == "png" else kernel.astype(np.float32 if kind == "tiff" else float)
    picture = replace(
        from_array(stored, 2 + coloured),
        stack_axes="Z" * (kernel.ndim == 3 and not coloured),
        bottom_up=like.bottom_up if like else None,
    )
    images.write(replace(picture, voxel=like.voxel) if like and kind == "tiff" else picture, path, kind)
    moved = np.abs(stored / stored.sum() - kernel / kernel.sum()).sum()
    return (
        [Message("precision_lost", f"16 bits misplace {moved:.1%} of this kernel's light; .tif or .npy would not")]
        if moved > FAINT_LOSS
        else []
    )
