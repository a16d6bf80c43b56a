"""Files that appear whole or not at all."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import MptvError
from ..system.locks import locked


def partial_name(path: Path) -> Path:
    """Where `path` is prepared. The name is always the same, so the next write clears what a crash left."""
    return path.with_name(f".{path.name}.part")


def guarded(path: Path, wait: bool = True) -> AbstractContextManager[None]:
    """Keep other runs from writing `path`. The lock is a file apart, since SMB shares refuse writes to a locked one."""
    return locked(_lock_name(path), wait)


def clear_leftovers(path: Path) -> None:
    """Remove what a dead run left while it was writing `path`."""
    if partial_name(path).exists() or _lock_name(path).exists():
        with suppress(BlockingIOError), guarded(path, wait=False):
            partial_name(path).unlink(missing_ok=True)


def _lock_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which takes the name `path` if the block ends well."""
    target = path.resolve() if path.is_symlink() else path
    partial = partial_name(target)
    try:
        if path.exists() and not path.is_file():  # a device or pipe, such as /dev/null, must not be replaced
            yield path
            return
        with guarded(target):
            partial.unlink(missing_ok=True)
            try:
                partial.touch(exist_ok=False)
                yield partial
                sync(partial)
                partial.replace(target)
                sync(target.parent)
            finally:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from error


class _Writer(io.BufferedWriter):
    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def writer(path: Path) -> BinaryIO:
    """A file to hand to an encoder, which raises an error if any byte does not reach it.

    It hides its descriptor. NumPy and Pillow would write to that directly, and both overlook a write that falls short.
    """
    return _Writer(io.FileIO(path, "w"))


def sync(path: Path) -> None:
    """Have a file, or the names in a folder, on the disk before going on, so that a power cut cannot undo them."""
    if not path.is_dir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    elif sys.platform != "win32":
        with suppress(OSError):  # some network file systems cannot, and a folder may be closed to reading
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically."""
    with staged(path) as partial:
        partial.write_text(text, "utf-8", "backslashreplace", newline="")


def append_text(path: Path, text: str) -> None:
    """Add to a file that other processes may be adding to, all of `text` or none of it."""
    try:
        device = path.exists() and not path.is_file()
        with nullcontext() if device else guarded(path), path.open("ab", buffering=0) as file:
            end, data = 0 if device else file.seek(0, os.SEEK_END), text.encode()
            if file.write(data) < len(data):
                file.truncate(end)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: Path, error: OSError) -> MptvError:
    """The error for a file that cannot be written."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    advice = "free some space and run again" if full else "choose another place for it"
    return MptvError(f"{path}: cannot write: {(error.strerror or str(error)).lower()}; {advice}")
