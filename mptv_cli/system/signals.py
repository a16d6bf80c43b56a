"""Stopping on a signal, with every clean-up on the way out."""

from __future__ import annotations

import signal

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def exit_on_signals() -> None:
    """Make signal N unwind the program and end it with status 128 + N. One that is ignored (nohup) stays so."""

    def stop(number: int, frame: object) -> None:
        for other in STOPPING:
            signal.signal(other, signal.SIG_IGN)  # a second signal must not cut the clean-up short
        raise SystemExit(128 + number)

    for number in STOPPING:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
