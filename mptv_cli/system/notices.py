"""Remarks on the run as a whole, from code that prints nothing itself."""

from __future__ import annotations

from collections.abc import Callable

COMPILING = "compiling the inner loops, which takes some seconds on the first run"
listeners: list[Callable[[str, bool], None]] = []  # get the text, and whether even a quiet run should show it
_told: set[str] = set()


def tell(text: str, urgent: bool = False) -> None:
    """Pass a remark on, once."""
    if text not in _told:
        _told.add(text)
        for listener in listeners:
            listener(text, urgent)
