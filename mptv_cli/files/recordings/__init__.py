"""Recordings whose frames are read one at a time: SER files and videos. They are inputs only under `--burst`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...image.picture import Picture, Pixels
from ..images import decoding
from . import ser, video


@dataclass(frozen=True)
class Recording:
    """`like` has the first frame, and all that is known of the others."""

    like: Picture
    count: int
    load: Callable[[int], Pixels]


def read(path: Path, max_pixels: int) -> Recording:
    """`max_pixels` limits one frame."""
    kind = "ser" if path.suffix.lower() == ".ser" else "video"
    with decoding(path, kind):
        like, count, decode = (ser if kind == "ser" else video).open(path, max_pixels)

    def load(number: int) -> Pixels:
        with decoding(path, kind):
            return decode(number)

    return Recording(like, count, load)
