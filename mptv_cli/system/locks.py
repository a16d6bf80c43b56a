"""Locks that die with their process. Each is an empty file of its own, which nobody writes to."""

from __future__ import annotations

import errno
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # some network file systems; writes are atomic regardless


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Create `path`, hold it exclusively, and remove it at the end.

    Without `wait`, raises `BlockingIOError` if another process holds it.
    """
    with (_flock if importlib.util.find_spec("fcntl") else _portable)(path, wait):
        yield


@contextmanager
def _portable(path: Path, wait: bool) -> Iterator[None]:
    """filelock takes a tenth of a short run to import, so it serves only where `flock` is lacking."""
    import filelock

    lock = filelock.FileLock(path)
    try:
        lock.acquire(blocking=wait)
    except filelock.Timeout as error:
        raise BlockingIOError(errno.EAGAIN, "locked") from error
    try:
        yield
    finally:
        lock.release()
        if sys.platform == "win32":
            with suppress(OSError):  # Windows refuses while another process has it open, which makes this safe
                path.unlink()


@contextmanager
def _flock(path: Path, wait: bool) -> Iterator[None]:
    while True:
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except FileNotFoundError:
            if path.parent.is_symlink():
                raise
            continue  # the last holder removed the empty folder
        try:
            _take(descriptor, wait)
            if _is_at(descriptor, path):  # else the last holder removed it while we waited
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return
        finally:
            os.close(descriptor)


def _take(descriptor: int, wait: bool) -> None:
    if sys.platform != "win32":
        import fcntl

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
