"""The one check that an input is never overwritten."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from ..errors import MptvError, UsageError
from . import stores


class Inputs:
    """Files that are read, known by identity, so that no link or other spelling of a name gets round the check."""

    def __init__(self, paths: Iterable[Path | str]) -> None:
        self._paths = set(paths)
        self._known = {_identity(path) or os.path.abspath(path) for path in self._paths}
        self._has_stores = any(map(os.path.isdir, self._paths))

    @cached_property
    def _folders(self) -> set[object]:
        """The folders that have an input somewhere inside."""
        parents = {parent for path in self._paths for parent in Path(os.path.realpath(path)).parents}
        return set(map(_identity, parents))

    def __contains__(self, path: Path) -> bool:
        return (_identity(path) or os.path.abspath(path)) in self._known

    def protect_from(self, output: Path, error: type[MptvError] = UsageError) -> None:
        """Raise `error` if writing `output` would replace or change one of them."""
        if output in self:
            raise error(f"{output}: this is an input, which is never overwritten; choose another output")
        if stores.is_store(output) and _identity(output) in self._folders:
            raise error(f"{output}: an input lies inside it, and is never overwritten; choose another output")
        if self._has_stores and any(parent in self for parent in Path(os.path.realpath(output)).parents):
            raise error(f"{output}: this lies inside an input, which is never changed; choose another output")


def _identity(path: Path | str) -> tuple[int, int] | str | None:
    """Device and inode, or the real path on a file system without inodes. None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
