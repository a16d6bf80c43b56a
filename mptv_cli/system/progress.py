"""Progress as shares of the work, which sum to 1."""

from __future__ import annotations

import threading
from collections.abc import Callable

Tick = Callable[[float], None]  # called, from any thread, with each share of the work as it ends


def no_tick(share: float) -> None:
    """For a caller who shows no progress."""


class Progress:
    """Hands out parts of what is left, so that the total is 1 however many optional steps run."""

    def __init__(self, tick: Tick) -> None:
        self._tick, self._left, self._lock = tick, 1.0, threading.Lock()

    def part(self, share: float) -> Tick:
        """The tick of a step that takes `share` of the remaining work."""
        size = share * self._left

        def tick(done: float) -> None:
            with self._lock:
                step = min(done * size, self._left)
                self._left -= step
            self._tick(step)

        return tick
