"""Locks that die with their process, and files that appear whole or not at all."""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import MptvError

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # some network file systems; writes are atomic regardless


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[int]:
    """Create `path`, hold it exclusively, and remove it at the end unless it was renamed.

    Without `wait`, raises `BlockingIOError` if another process holds it.
    """
    descriptor = _acquire(path, wait)
    try:
        yield descriptor
    finally:
        if _is_at(descriptor, path):
            path.unlink()
        os.close(descriptor)


def partial_name(path: Path) -> Path:
    """Where `path` is prepared. The name is always the same, so the next write clears what a crash left."""
    return path.with_name(f".{path.name}.part")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which takes the name `path` if the block ends well."""
    target = path.resolve() if path.is_symlink() else path
    partial = partial_name(target)
    try:
        if path.exists() and not path.is_file():  # a device or pipe, such as /dev/null, must not be replaced
            yield path
            return
        with locked(partial) as descriptor:
            os.ftruncate(descriptor, 0)
            yield partial
            os.fsync(descriptor)
            partial.replace(target)
    except OSError as error:
        raise unwritable(path, error) from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically."""
    with staged(path) as partial:
        partial.write_text(text, "utf-8", "backslashreplace", newline="")


def append_text(path: Path, text: str) -> None:
    """Add to a file that other processes may be adding to, all of `text` or none of it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab", buffering=0) as file:
            _lock(file.fileno(), wait=True)
            end, data = file.seek(0, os.SEEK_END), text.encode()
            if file.write(data) < len(data):
                file.truncate(end)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: Path, error: OSError) -> MptvError:
    """The error for a file that cannot be written."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
    advice = "free some space and run again" if full else "choose another place for it"
    return MptvError(f"{path}: cannot write: {(error.strerror or str(error)).lower()}; {advice}")


def _acquire(path: Path, wait: bool) -> int:
    while True:
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except FileNotFoundError:
            if path.parent.is_symlink():
                raise
            continue  # the last holder removed the empty folder
        try:
            _lock(descriptor, wait)
        except BaseException:
            os.close(descriptor)
            raise
        if _is_at(descriptor, path):  # else the last holder removed or renamed it while we waited
            return descriptor
        os.close(descriptor)


def _lock(descriptor: int, wait: bool) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
