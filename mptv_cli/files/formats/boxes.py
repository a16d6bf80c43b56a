"""The boxes that AVIF, JPEG XL and MP4 files are made of."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from mmap import mmap


def boxes(data: bytes | bytearray | mmap, within: slice = slice(0, None)) -> Iterator[tuple[bytes, slice]]:
    """The name of each, and where its content lies."""
    place, end, _ = within.indices(len(data))
    while place + 8 <= end:
        (length, name), start = struct.unpack_from(">I4s", data, place), place + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        place = place + length if length >= 8 else end
        yield name, slice(start, place)


def first_of_each(data: bytes | bytearray | mmap, within: slice = slice(0, None)) -> dict[bytes, slice]:
    """The first box of each name."""
    return dict(reversed(list(boxes(data, within))))
