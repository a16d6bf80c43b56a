"""File formats by extension and by content."""

from __future__ import annotations

import re
import zlib
from contextlib import suppress
from pathlib import Path

from ..errors import MptvError, UsageError
from . import stores
from .formats import FORMATS, WRITTEN

GZIP = b"\x1f\x8b"
MATLAB = b"MATLAB", b"# Created by Octave", b"# name: "  # such a file holds kernels, not images
SNIFFED = 4096  # bytes
FIGURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
RECORDINGS = (".ser", ".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".mts")
_BY_EXTENSION = {extension: name for name, entry in FORMATS.items() for extension in entry.extensions}


def by_extension(path: Path) -> str | None:
    """The image format that a name suggests."""
    return "fits" if is_packed(path) else _BY_EXTENSION.get(path.suffix.lower())


def is_recording(path: Path) -> bool:
    """Is this the name of a SER file or a video?"""
    return path.suffix.lower() in RECORDINGS


def is_packed(path: Path) -> bool:
    """Is this the name of a compressed FITS file?"""
    return path.suffix.lower() in (".gz", ".fz") and Path(path.stem).suffix.lower() in FORMATS["fits"].extensions


def stem(path: Path) -> str:
    """The name without its extension; a compressed FITS file and OME-Zarr have two."""
    return Path(path.stem).stem if is_packed(path) or path.name.lower().endswith(".ome.zarr") else path.stem


def bare(path: Path) -> Path:
    """The path without its extension."""
    return path.with_name(stem(path))


def by_content(path: Path) -> str | None:
    """The format that a file's first bytes declare, whatever its name."""
    if stores.is_store(path):
        return "zarr"
    try:
        with path.open("rb") as file:
            start = file.read(48)
            if start.startswith(GZIP):
                with suppress(zlib.error):
                    inside = zlib.decompressobj(31).decompress(start + file.read(4096), 16)
                    start = inside if inside.startswith(b"SIMPLE") else start
    except OSError as error:
        raise unreadable(path, error) from error
    if not start:
        raise MptvError(f"{path}: the file is empty; copy or save it again")
    if start.startswith(MATLAB):
        return "mat"
    if by_extension(path) == "raw" and re.match(FORMATS["tiff"].signature, start):  # most raw files are TIFFs inside
        return "raw"
    return next((name for name, entry in FORMATS.items() if re.match(entry.signature, start, re.DOTALL)), None)


def may_hold_series(path: Path, kind: str) -> bool:
    """Is it worth opening to count its images? Of TIFFs only OME's are, whose XML lies near one end."""
    if kind != "tiff":
        return kind in FORMATS and FORMATS[kind].series
    with suppress(OSError), path.open("rb") as file:
        start = file.read(SNIFFED)
        file.seek(max(0, file.seek(0, 2) - SNIFFED))
        return ".ome." in path.name.lower() or bool(re.search(rb"[</:]OME[ >]", start + file.read()))
    return False


def check_figure(path: Path) -> None:
    """Refuse a name that a report or contact sheet cannot have."""
    if path.suffix.lower() not in FIGURES:
        raise UsageError(f"{path}: a sheet cannot be saved under this name; end it in one of {', '.join(FIGURES)}")


def unreadable(path: Path, error: OSError) -> MptvError:
    """The error for a file that cannot be opened."""
    advice = "check its permissions" if isinstance(error, PermissionError) else "check the path"
    return MptvError(f"{path}: {(error.strerror or str(error)).lower()}; {advice}")


def written_format(path: Path) -> str:
    """The format that an image of this name is saved in."""
    kind = by_extension(path)
    if kind is None or kind not in WRITTEN or is_packed(path):
        raise UsageError(f"{path}: cannot write this type; end the name in .png or .tif")
    return kind
