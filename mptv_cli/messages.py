"""Notes and warnings. Code goes by a message's `code`, so its text can be reworded freely."""

from __future__ import annotations

from typing import Self

SHARP, NOT_FOUND, TOO_SMALL, NO_EDGES = "sharp", "no_blur_found", "too_small", "no_edges"
LEFT_ALONE = (SHARP, NOT_FOUND, TOO_SMALL, NO_EDGES)  # the codes of the warnings that the output is the input
UNCHANGED = "so it was left as it is"  # in the text of each of those


class Message(str):
    """A text for people, which is a plain string to whoever does not ask for more.

    Its level, note or warning, is that of the list that holds it.
    """

    code: str  # one stable word; docs/settings.md lists them

    def __new__(cls, code: str, text: str) -> Self:
        message = super().__new__(cls, text)
        message.code = code
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)
