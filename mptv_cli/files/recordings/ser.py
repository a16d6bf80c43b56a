"""SER, in which astronomers' cameras record: a header, and plain frames."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import MptvError
from ...image.picture import Picture, Pixels, check_size, to_sixteen_bits
from ...messages import Message

HEADER = struct.Struct("<14s7i136x")  # a name, a camera's number, colours, byte order, width, height, bits, frames
MOSAICS = {8: "rggb", 9: "grbg", 10: "gbrg", 11: "bggr"}
GREY, RGB, BGR = 0, 100, 101
SAMPLED = 5  # frames, from the first to the last, that show the byte order and the depth


def open(path: Path, max_pixels: int) -> tuple[Picture, int, Callable[[int], Pixels]]:
    """The first frame, the number of frames, and a function that reads one."""
    with path.open("rb") as file:
        _, _, colours, flag, width, height, bits, count = HEADER.unpack(file.read(HEADER.size))
    if min(width, height) < 1 or not 0 < bits <= 16:
        raise ValueError("its header is not a SER file's")
    if colours not in (GREY, RGB, BGR, *MOSAICS):
        raise MptvError(f"its colour mosaic (number {colours}) is not of red, green and blue; save it as RGB or grey")
    check_size((height, width), max_pixels)
    shape, depth = (height, width, 3) if colours >= RGB else (height, width), 1 + (bits > 8)
    length = math.prod(shape) * depth
    held = (path.stat().st_size - HEADER.size) // length
    if held < 1:
        raise ValueError("it holds no whole frame")
    notes = [Message("cut_off", f"the file is cut off after {held} of its {count} frames")] * (held < count)
    count = min(count, held) if count > 0 else held

    def stored(number: int) -> Pixels:
        return np.fromfile(path, f"<u{depth}", length // depth, offset=HEADER.size + number * length).reshape(shape)

    sample = np.array([stored(number) for number in np.unique(np.linspace(0, count - 1, SAMPLED, dtype=int))])
    swapped = depth == 2 and _is_big_endian(sample, flag)
    if depth == 2 and (sample.byteswap() if swapped else sample).max() >= 2**bits:
        notes.append(Message("bit_depth", f"its header says {bits} bits, but its values fill 16, and were read so"))
        bits = 16
    elif 8 < bits < 16:
        notes.append(
            Message("rescaled", f"its {bits}-bit values were multiplied by {65535 / (2**bits - 1):.5g} to fill 16 bits")
        )

    def load(number: int) -> Pixels:
        pixels = (stored(number).byteswap() if swapped else stored(number)).astype(f"u{depth}")
        if 8 < bits < 16:
            if pixels.max() >= 2**bits:
                raise ValueError(f"frame {number + 1} has more than the {bits} bits that the header states")
            pixels = to_sixteen_bits(pixels, bits)
        return pixels[..., ::-1] if colours == BGR else pixels

    return Picture([load(0)], "ser", curve="linear", bayer=MOSAICS.get(colours), notes=notes), count, load


def _is_big_endian(frames: Pixels, flag: int) -> bool:
    """Of frames that were read as little-endian, which nearly all are.

    Writers disagree on what the header's flag means, but swapped bytes make a picture look like noise. Where one byte
    of each pair is empty, both orders look alike; then a set flag is taken to put the other byte high.
    """
    if frames.max() < 2**8:
        return bool(flag)
    return _roughness(frames.byteswap()) < _roughness(frames) / 2


def _roughness(frames: Pixels) -> float:
    """The difference between neighbours of the same colour, over the spread of the values. Noise has about 1."""
    sites = frames[:, ::2, ::2].astype(np.float32)
    steps, spread = np.abs(np.diff(sites, axis=2)), np.abs(sites - sites.mean(axis=(1, 2), keepdims=True))
    return float(steps.sum() / (spread.sum() + 1))
