"""File formats by extension and by content."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import MptvError, UsageError
from .formats import FORMATS, WRITTEN

MATLAB = b"MATLAB"  # such a file holds kernels, not images
FIGURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_BY_EXTENSION = {extension: name for name, entry in FORMATS.items() for extension in entry.extensions}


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
    if start.startswith(MATLAB):
        return "mat"
    return next((name for name, entry in FORMATS.items() if re.match(entry.signature, start, re.DOTALL)), None)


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
    if kind is None or kind not in WRITTEN:
        raise UsageError(f"{path}: cannot write this type; end the name in .png or .tif")
    return kind
