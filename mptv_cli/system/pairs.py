"""Two pieces of work side by side, where a core would otherwise be idle."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar

# The threads of a pool do not inherit it, so tiles that already fill the cores get no helper.
_HELPER: ContextVar[ThreadPoolExecutor | None] = ContextVar("helper", default=None)


@contextmanager
def helped(threads: int) -> Iterator[None]:
    """Give `both` a second thread, if there is more than one to use."""
    with ThreadPoolExecutor(1) as pool:
        token = _HELPER.set(pool if threads > 1 else None)
        try:
            yield
        finally:
            _HELPER.reset(token)


def both(first: Callable[[], object], second: Callable[[], object]) -> None:
    """Run two calls of which neither writes what the other uses."""
    if (pool := _HELPER.get()) is None:
        first()
        second()
        return
    started = pool.submit(first)
    try:
        second()
    finally:
        wait([started])
    started.result()
