"""File formats by extension and by content."""

from __future__ import annotations

from pathlib import Path

from ..errors import MptvError, UsageError

# The first extension of each format is the one that outputs get.
EXTENSIONS = {
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "webp": (".webp",),
    "bmp": (".bmp",),
    "pnm": (".pnm", ".pgm", ".ppm", ".pbm", ".pfm", ".pam"),
    "npy": (".npy",),
    "fits": (".fits", ".fit", ".fts"),
    "gif": (".gif",),
}
SIGNATURES = {
    "png": (b"\x89PNG",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "jpeg": (b"\xff\xd8\xff",),
    "webp": (b"RIFF",),
    "bmp": (b"BM",),
    "pnm": tuple(b"P%c%c" % (kind, space) for kind in b"1234567fF" for space in b" \t\r\n"),
    "npy": (b"\x93NUMPY",),
    "fits": (b"SIMPLE  =",),
    "gif": (b"GIF8",),
    "mat": (b"MATLAB",),
}
FIGURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_BY_EXTENSION = {extension: name for name, extensions in EXTENSIONS.items() for extension in extensions}


def by_extension(path: Path) -> str | None:
    """The image format that a name suggests."""
    return _BY_EXTENSION.get(path.suffix.lower())


def by_content(path: Path) -> str | None:
    """The format that a file's first bytes declare, whatever its name."""
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise unreadable(path, error) from error
    if not start:
        raise MptvError(f"{path}: the file is empty; copy or save it again")
    return next((name for name, signatures in SIGNATURES.items() if start.startswith(signatures)), None)


def check_figure(path: Path) -> None:
    """Refuse a name that a report or contact sheet cannot have."""
    if path.suffix.lower() not in FIGURES:
        raise UsageError(f"{path}: a sheet cannot be saved under this name; end it in one of {', '.join(FIGURES)}")


def unreadable(path: Path, error: OSError) -> MptvError:
    """The error for a file that cannot be opened."""
    advice = "check its permissions" if isinstance(error, PermissionError) else "check the path"
    return MptvError(f"{path}: {(error.strerror or str(error)).lower()}; {advice}")
