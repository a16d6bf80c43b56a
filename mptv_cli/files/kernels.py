"""Kernel files: images, tables of numbers and MATLAB files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import MptvError, UsageError
from ..image.picture import Picture, Pixels
from . import atomic, images, matlab, names, text

MAX_PIXELS = 300_000_000  # of the canvas, which may be as large as an image
MAX_TEXT_BYTES = 128 * 2**20
SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
FAINT_LOSS = 1e-3  # share of the light that rounding to 16 bits may move before the user is told


def read(path: Path, key: str | None = None, max_pixels: int = MAX_PIXELS) -> Pixels:
    """The kernel as it is stored. `key` picks one of a MATLAB file's."""
    kind, limit = names.by_content(path), min(max_pixels, MAX_PIXELS)
    if kind == "mat":
        with images.decoding(path, kind):
            return matlab.read(path, key, limit)
    if kind is None and not names.by_extension(path):
        content = text.read_text(path, MAX_TEXT_BYTES, errors="replace")  # only titles can be in a code page
        with images.decoding(path, "text"):
            return np.array(text.parse_table(content))
    pages = images.read(path, limit).pages
    if len(pages) > 1:
        raise MptvError(f"{path}: it has {len(pages)} pages, but a kernel is one plane; save the plane in focus")
    return pages[0]


def as_sixteen_bits(kernel: Pixels) -> Pixels:
    """The kernel with its peak at white."""
    return np.asarray(np.rint(np.maximum(kernel, 0) / kernel.max() * 65535), np.uint16)


def check_name(path: Path) -> str:
    """The format that a kernel of this name is saved in."""
    kind = "text" if path.suffix.lower() in SEPARATORS else names.by_extension(path)
    if kind is None or kind not in ("text", "png", "tiff", "npy", "fits"):
        raise UsageError(f"{path}: a kernel cannot be saved under this name; use .png, .tif, .npy, .fits or .csv")
    return kind


def write(kernel: Pixels, path: Path) -> list[str]:
    """Save a kernel as exactly as the format of its name allows. Returns notices."""
    kind = check_name(path)
    if separator := SEPARATORS.get(path.suffix.lower()):
        atomic.write_text(path, "".join(separator.join(map(repr, row)) + "\n" for row in kernel.tolist()))
        return []
    stored = as_sixteen_bits(kernel) if kind == "png" else kernel.astype(np.float32 if kind == "tiff" else float)
    with atomic.staged(path) as partial:
        images.write(Picture([stored]), partial, kind)
    moved = np.abs(stored / stored.sum() - kernel / kernel.sum()).sum()
    return (
        [f"16 bits misplace {moved:.1%} of this kernel's light; .tif or .npy would not"] if moved > FAINT_LOSS else []
    )
