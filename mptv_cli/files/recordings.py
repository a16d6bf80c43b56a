"""Recordings whose frames are read one at a time: SER files and videos. They are inputs only under `--burst`."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import MptvError, require
from ..image.picture import Picture, Pixels, check_size, to_sixteen_bits
from .images import decoding

SER_HEADER = struct.Struct(
    "<14s7i136x"
)  # the name, a camera's number, colours, byte order, width, height, bits, frames
SER_MOSAICS = {8: "rggb", 9: "grbg", 10: "gbrg", 11: "bggr"}
SER_GREY, SER_RGB, SER_BGR = 0, 100, 101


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
        opened = (_ser if kind == "ser" else _video)(path, max_pixels)

    def load(number: int) -> Pixels:
        with decoding(path, kind):
            return opened.load(number)

    return Recording(opened.like, opened.count, load)


def _ser(path: Path, max_pixels: int) -> Recording:
    with path.open("rb") as file:
        name, _, colours, _, width, height, bits, count = SER_HEADER.unpack(file.read(SER_HEADER.size))
    if name != b"LUCAM-RECORDER" or min(width, height) < 1 or not 0 < bits <= 16:
        raise ValueError("its header is not a SER file's")
    if colours not in (SER_GREY, SER_RGB, SER_BGR, *SER_MOSAICS):
        raise MptvError(f"its colour mosaic (number {colours}) is not of red, green and blue; save it as RGB or grey")
    check_size((height, width), max_pixels)
    shape, depth = (height, width, 3) if colours >= SER_RGB else (height, width), 1 + (bits > 8)
    length = int(np.prod(shape)) * depth
    held = (path.stat().st_size - SER_HEADER.size) // length
    if held < 1:
        raise ValueError("it holds no whole frame")

    def stored(number: int, order: str) -> Pixels:
        return np.fromfile(path, f"{order}u{depth}", length // depth, offset=SER_HEADER.size + number * length)

    # Writers disagree on what the header's flag means. Swapped bytes make a picture look like noise.
    order = min("<>", key=lambda order: np.abs(np.diff(stored(0, order)[::2].astype(float))).mean())

    def load(number: int) -> Pixels:
        pixels = stored(number, order).astype(f"u{depth}").reshape(shape)
        pixels = to_sixteen_bits(pixels, bits) if 8 < bits < 16 else pixels
        return pixels[..., ::-1] if colours == SER_BGR else pixels

    like = Picture([load(0)], "ser", curve="linear", bayer=SER_MOSAICS.get(colours))
    like.notes += [f"the file is cut off after {held} of its {count} frames"] * (held < count)
    return Recording(like, min(count, held) if count > 0 else held, load)


def _video(path: Path, max_pixels: int) -> Recording:
    """Seeking is inexact in most videos, so frames are counted and reached by decoding."""
    cv2 = require("cv2", "reading a video", "opencv-python-headless", "video")
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    capture, place = cv2.VideoCapture(), 0

    def rewind() -> None:
        nonlocal place
        place = 0
        if not capture.open(str(path.absolute()), cv2.CAP_FFMPEG):
            raise ValueError("no frames can be decoded")

    def load(number: int) -> Pixels:
        nonlocal place
        if number < place:
            rewind()
        while place <= number:
            place += 1
            capture.grab()
        return np.ascontiguousarray(capture.retrieve()[1][..., ::-1])

    rewind()
    check_size((int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)), int(capture.get(cv2.CAP_PROP_FRAME_WIDTH))), max_pixels)
    while capture.grab():
        place += 1
    count = place
    return Recording(Picture([load(0)], "video"), count, load)
