"""The one check that an input is never overwritten."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import MptvError, UsageError


class Inputs:
    """Files that are read, known by identity, so that no link or other spelling of a name gets round the check."""

    def __init__(self, paths: Iterable[Path | str]) -> None:
        self._known = {_identity(path) or os.path.abspath(path) for path in set(paths)}

    def __contains__(self, path: Path) -> bool:
        return (_identity(path) or os.path.abspath(path)) in self._known

    def protect_from(self, output: Path, error: type[MptvError] = UsageError) -> None:
        """Raise `error` if writing `output` would replace one of them."""
        if output in self:
            raise error(f"{output}: this is an input, which is never overwritten; choose another output")


def _identity(path: Path | str) -> tuple[int, int] | str | None:
    """Device and inode, or the real path on a file system without inodes. None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
