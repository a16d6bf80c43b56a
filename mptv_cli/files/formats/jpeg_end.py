"""A JPEG without its end marker, as some phones write it: whole, or cut off?"""

from __future__ import annotations

import io
import re

from PIL import Image

END = b"\xff\xd9"
PROGRESSIVE, SCAN = 0xC2, 0xDA
MARKER = re.compile(rb"\xff([^\x00\xff\xd0-\xd8])")


def completed(data: bytes) -> bytes | None:
    """The file with its marker, if no pixel depends on what follows the data; else None."""

    def decoded(filler: bytes) -> bytes:
        restarts = b"".join(bytes([0xFF, 0xD0 + number]) + filler for number in range(8))
        with Image.open(io.BytesIO(data + filler + restarts + END)) as image:
            return image.tobytes()

    data = data.removesuffix(b"\xff")
    try:
        return data + END if _has_every_scan(data) and decoded(b"\x00" * 64) == decoded(b"\xb6\x5d" * 32) else None
    except (OSError, IndexError):
        return None


def _has_every_scan(data: bytes) -> bool:
    """Does each component have all 64 frequencies, down to their last bit?"""
    wanted, place = set[tuple[int, int]](), 2
    while found := MARKER.search(data, place):
        code, length = found[1][0], int.from_bytes(data[found.end() : found.end() + 2])
        body, place = data[found.end() + 2 : found.end() + length], found.end() + length
        if 0xC0 <= code <= PROGRESSIVE:
            wanted = {(component, n) for component in body[6::3] for n in range(64)}
        elif code == SCAN and not body[-1] & 15:
            wanted -= {(component, n) for component in body[1:-3:2] for n in range(body[-3], body[-2] + 1)}
    return not wanted
