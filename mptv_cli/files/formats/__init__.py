"""The image formats. Each is a line of `FORMATS` and a module here that has the functions of `Codec`.

This table imports none of them, so that planning a batch stays quick.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from ...image.picture import Picture


class Codec(Protocol):
    """What a format's module provides. One that is only read leaves out `write`."""

    def read(self, path: Path, max_pixels: int) -> Picture:
        """The upright picture. A file past `max_pixels` is refused from its header."""

    def write(self, picture: Picture, path: Path, kind: str) -> list[str]:
        """Save the picture, and return a notice for each thing that was lost."""


@dataclass(frozen=True)
class Format:
    """How a format is recognised, and what it can hold."""

    module: str
    extensions: tuple[str, ...]  # outputs get the first
    signature: bytes  # a regular expression for the file's first bytes
    samples: tuple[str, ...] | None = None  # the types that are written: () for any, None for a format only read
    keeps: tuple[str, ...] = ()  # the metadata that it has room for
    pages: bool = False  # it holds several

    @property
    def codec(self) -> Codec:
        """The module, loaded on first use."""
        return cast(Codec, importlib.import_module(f"{__package__}.{self.module}"))


MAX_PIXELS = 1_000_000_000  # of a file, unless the user allows more
EIGHT, SIXTEEN, ANY = ("uint8",), ("uint8", "uint16"), ()
PHOTO = ("ICC profile", "resolution", "EXIF")
FORMATS = {
    "png": Format("png", (".png",), rb"\x89PNG", SIXTEEN, PHOTO),
    "tiff": Format("tiff", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", ANY, PHOTO, pages=True),
    "jpeg": Format("pillow", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", EIGHT, PHOTO),
    "webp": Format("pillow", (".webp",), rb"RIFF", EIGHT, ("ICC profile", "EXIF")),
    "bmp": Format("pillow", (".bmp",), rb"BM", EIGHT, ("resolution",)),
    "pnm": Format("pnm", (".pnm", ".pgm", ".ppm", ".pbm", ".pfm", ".pam"), rb"P[1-7fF]\s", SIXTEEN),
    "npy": Format("npy", (".npy",), rb"\x93NUMPY", ANY, pages=True),
    "fits": Format("fits", (".fits", ".fit", ".fts"), rb"SIMPLE  =", ANY, pages=True),
    "gif": Format("pillow", (".gif",), rb"GIF8"),
}
WRITTEN = tuple(name for name, entry in FORMATS.items() if entry.samples is not None)
