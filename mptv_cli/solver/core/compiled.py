"""How inner loops are compiled and cached, and the array types they share."""

from __future__ import annotations

import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ...system import notices

Floats = NDArray[Any]  # float32; NumPy's stubs would widen it at every product with a Python float
Mask = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])
TINY = np.float32(1e-30)

# Reordering lets sums vectorise. "No infinities" is left out: an infinite weight is a hard constraint.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,  # no reference counts, and so no arrays made inside a loop: see `pointers`
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "nnan"},
}


def loop(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code wherever there is a safe place for it."""
    for _ in range(2):
        try:
            compiled = numba.njit(cache=True, **_OPTIONS)(function)
            _make_lenient(compiled._cache)
            return cast(Function, compiled)
        except RuntimeError:  # neither the install nor the home folder is writable
            numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
    return cast(Function, numba.njit(**_OPTIONS)(function))


def _make_lenient(cache: Any) -> None:
    """A cache that is full, read-only or damaged only costs time."""
    # `load_overload` would first import all of the compiler, which takes longer than solving a small image.
    load, save = getattr(cache, "_load_overload", cache.load_overload), cache.save_overload

    def lenient_load(signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling raises all sorts
            if (found := load(signature, context)) is not None:
                return found
        notices.tell(notices.COMPILING)
        return None

    def lenient_save(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = lenient_load, lenient_save


def _private_folder() -> str:
    """A temporary folder that only this user can write to, or "". Cached code is run, so no other will do."""
    if sys.platform == "win32":  # its temporary folder is the user's own
        return str(Path(tempfile.gettempdir(), "mptv-cache"))
    try:
        folder = Path(tempfile.gettempdir(), f"mptv-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return ""
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return str(folder) if private else ""
