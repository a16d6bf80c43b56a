"""Running two independent calls in parallel, to use a core that would otherwise be idle."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The pool that holds the second thread. Other pools' threads do not inherit this variable, so tiles that are already
# solved in parallel get no second thread.
_HELPER: ContextVar[ThreadPoolExecutor | None] = ContextVar("helper", default=None)


@contextmanager
def second_thread(threads: int) -> Iterator[None]:
    """Let `both` use a second thread for the length of a `with` block.

    Args:
        threads: How many threads the run may use. With 1, `both` makes its calls one after the other.
    """
    with ThreadPoolExecutor(1) as pool:
        token = _HELPER.set(pool if threads > 1 else None)
        try:
            yield
        finally:
            _HELPER.reset(token)


def in_turn(first: Callable[[], object], second: Callable[[], object]) -> None:
    """Run two calls one after the other. It stands in for `both` where the calls are too short to share."""
    first()
    second()


def both(first: Callable[[], object], second: Callable[[], object]) -> None:
    """Run two calls, in parallel if `second_thread` has provided a second thread, and wait for both to end.

    Args:
        first: The call for the second thread. An exception in it is raised again in the calling thread.
        second: The call for the calling thread. Neither call may write data that the other reads or writes.
    """
    if (pool := _HELPER.get()) is None:
        in_turn(first, second)
        return
    future, token = pool.submit(first), _HELPER.set(None)  # the thread is taken, so calls within `second` get none
    try:
        second()
    finally:
        _HELPER.reset(token)
        wait([future])
    future.result()


def each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Return `function` of each item. They are computed two at a time if there is a second thread; see `both`."""
    if len(items) < 2:
        return [function(item) for item in items]
    waiting, outcomes = iter(range(len(items))), {}

    def work() -> None:
        for number in waiting:
            outcomes[number] = function(items[number])

    both(work, work)
    return [outcomes[number] for number in range(len(items))]
