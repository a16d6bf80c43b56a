"""The image formats. Each is a line of `FORMATS` and a module here that has the functions of `Codec`.

This table imports none of them, so that planning a batch stays quick.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol, cast

if TYPE_CHECKING:
    from ...image.picture import Picture
from ...messages import Message


class Codec(Protocol):
    """What a format's module provides. One that is only read leaves out `write`, and so does a store."""

    def read(self, path: Path, max_pixels: int, *series: int) -> Picture:
        """The upright picture. A file past `max_pixels` is refused from its header."""

    def names(self, path: Path) -> list[str]:
        """Of a format with `series`: a name, or "", for each image. `read` then takes an index among them too."""

    def write(self, picture: Picture, file: BinaryIO, kind: str) -> list[Message]:
        """Save the picture, and return a notice for each thing that was lost."""


@dataclass(frozen=True)
class Format:
    """How a format is recognised, and what it can hold."""

    module: str
    extensions: tuple[str, ...]  # outputs get the first
    signature: bytes  # a regular expression for the file's first bytes; a folder has none
    samples: tuple[str, ...] | None = None  # the types that are written: () for any, None for a format only read
    keeps: tuple[str, ...] = ()  # the metadata that it has room for
    pages: bool = False  # it holds several
    series: bool = False  # it may hold several images: scenes, series or stage positions

    @property
    def codec(self) -> Codec:
        """The module, loaded on first use."""
        return cast(Codec, importlib.import_module(f"{__package__}.{self.module}"))


MAX_PIXELS = 1_000_000_000  # of a file, unless the user allows more
EIGHT, SIXTEEN, ANY = ("uint8",), ("uint8", "uint16"), ()
PHOTO = ("ICC profile", "resolution", "EXIF", "XMP", "caption")
RAW = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw", ".kdc", ".dcr", ".3fr")
TIFF = (".tif", ".tiff", ".btf", ".stk", ".lsm")
FORMATS = {
    "png": Format("png", (".png", ".apng"), rb"\x89PNG", SIXTEEN, (*PHOTO, "pixel size", "gamma and colour chunks")),
    "tiff": Format(
        "tiff", TIFF, rb"II[*+]\0|MM\0[*+]", ANY, (*PHOTO, "IPTC", "pixel size", "channel names"), True, True
    ),
    "jpeg": Format("pillow", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", EIGHT, (*PHOTO, "IPTC")),
    "webp": Format("pillow", (".webp",), rb"RIFF", EIGHT, ("ICC profile", "EXIF", "XMP")),
    "bmp": Format("pillow", (".bmp",), rb"BM", EIGHT, ("resolution",)),
    "pnm": Format("pnm", (".pnm", ".pgm", ".ppm", ".pbm", ".pam"), rb"P[1-7]\s", SIXTEEN),
    "pfm": Format("pnm", (".pfm",), rb"P[fF]\s", ("float32",)),
    "npy": Format("npy", (".npy",), rb"\x93NUMPY", ANY, pages=True),
    "fits": Format("fits", (".fits", ".fit", ".fts"), rb"SIMPLE  =", ANY, ("colour mosaic's pattern",), pages=True),
    "zarr": Format("ome_zarr", (".ome.zarr", ".zarr"), rb"(?!)", ANY, ("pixel size", "channel names"), True, True),
    "gif": Format("pillow", (".gif",), rb"GIF8"),
    "avif": Format("avif", (".avif",), rb"....ftyp(.{4}){0,8}avi[fs]"),
    "heic": Format("heic", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)"),
    "jxl": Format("jxl", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL "),
    "raw": Format("raw", RAW, rb"....ftypcrx |FUJIFILM|IIR[OS]|MMOR|IIU\0"),
    "czi": Format("czi", (".czi",), rb"ZISRAWFILE", series=True),
    "nd2": Format("nd2", (".nd2",), rb"\xda\xce\xbe\x0a", series=True),
    "lif": Format("lif", (".lif",), rb"p\0\0\0....\*", series=True),
    "xisf": Format("xisf", (".xisf",), rb"XISF0100", series=True),
}
WRITTEN = tuple(name for name, entry in FORMATS.items() if entry.samples is not None)
