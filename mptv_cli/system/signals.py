"""Stopping on a signal, with every clean-up on the way out."""

from __future__ import annotations

import _thread
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

STOPPING = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name))
INSIST = 0.1  # seconds between attempts to stop


class Stopped(SystemExit):
    """Unwinds the program after signal N, and ends it with status 128 + N."""


def exit_on_signals() -> None:
    """Raise `Stopped` on a signal. A hang-up that is ignored (nohup) stays so.

    Python drops an exception that is raised in a finaliser or a callback from C, as the compiler has many.
    So it is raised again and again, until it is seen to unwind.
    """
    first: list[int] = []

    def insist(number: int) -> None:
        while True:
            time.sleep(INSIST)
            _thread.interrupt_main(signal.Signals(number))

    def stop(number: int, frame: object) -> None:
        if not first:
            first.append(number)
            sys.unraisablehook = _quietly
            threading.Thread(target=insist, args=(number,), daemon=True).start()
        if not _unwinding():  # a second signal must not cut the clean-up short
            raise Stopped(128 + first[0])

    for number in STOPPING:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)


def finish(stopped: Stopped) -> None:
    """Call when all is cleaned up. After Ctrl-C on a terminal, die by the signal: only that ends a shell's loop."""
    for number in STOPPING:
        signal.signal(number, lambda *_: None)
    if stopped.code == 128 + signal.SIGINT and sys.platform != "win32" and _on_terminal():
        with suppress(OSError):
            sys.stdout.flush()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)


def _on_terminal() -> bool:
    return any(map(os.isatty, (0, 1, 2)))


def _unwinding() -> bool:
    error = sys.exception()
    while error and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None


def _quietly(dropped: Any) -> None:
    if not isinstance(dropped.exc_value, Stopped):
        sys.__unraisablehook__(dropped)
