"""JPEG XL, through libjxl. The size and the bit depth come from the codestream's header."""

from __future__ import annotations

import struct
from pathlib import Path

import imagecodecs

from ...image.picture import Picture, check_size, to_eight_bits, to_sixteen_bits

RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))  # of the width to the height


class _Bits:
    """The codestream's first bits, least significant first."""

    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data[2:128], "little")

    def take(self, count: int = 1) -> int:
        value, self._rest = self._rest & (2**count - 1), self._rest >> count
        return int(value)

    def choice(self, *options: tuple[int, int]) -> int:
        """One of four encodings, each an offset and a number of bits."""
        offset, count = options[self.take(2)]
        return offset + self.take(count)

    def size(self) -> tuple[int, int]:
        small = self.take()

        def side() -> int:
            return 8 * (1 + self.take(5)) if small else self.choice((1, 9), (1, 13), (1, 18), (1, 30))

        height, ratio = side(), self.take(3)
        return height, height * RATIOS[ratio - 1][0] // RATIOS[ratio - 1][1] if ratio else side()

    def skip_extra_fields(self) -> bool:
        """Pass the orientation, the intrinsic size, the preview and the animation. Is there an animation?"""
        self.take(3)
        if self.take():
            self.size()
        if self.take():
            options = ((16, 0), (32, 0), (1, 5), (33, 9)) if self.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
            self.choice(*options)
            if not self.take(3):
                self.choice(*options)
        if animated := bool(self.take()):
            self.choice((100, 0), (1000, 0), (1, 10), (1, 30))
            self.choice((1, 0), (1001, 0), (1, 8), (1, 10))
            self.choice((0, 0), (0, 3), (0, 16), (0, 32))
            self.take()
        return animated


def read(path: Path, max_pixels: int) -> Picture:
    """Every frame, which libjxl turns upright. Integer samples are scaled to 8 or 16 bits."""
    data = path.read_bytes()
    boxes = _boxes(data)
    bits = _Bits(boxes.get(b"jxlc") or boxes.get(b"jxlp", b"")[4:] or data)
    check_size(size := bits.size(), max_pixels)
    depth, animated, srgb = 8, False, bool(bits.take())
    if not srgb:
        animated = bool(bits.take()) and bits.skip_extra_fields()
        depth = 32 if bits.take() else bits.choice((8, 0), (10, 0), (12, 0), (1, 6))
        bits.take()
        if depth < 32 and not bits.choice((0, 0), (1, 0), (2, 4), (1, 12)):  # no further channels: the colours follow
            srgb = bool(bits.take(2) >> 1)
    pixels = imagecodecs.jpegxl_decode(data)
    if pixels.dtype.kind == "u" and depth % 8 and pixels.max() < 2**depth:
        pixels = to_sixteen_bits(pixels, depth) if depth > 8 else to_eight_bits(pixels, 2**depth - 1)
    pages = list(pixels) if animated and sorted(pixels.shape[1:3]) == sorted(size) else [pixels]
    check_size((len(pages), *size), max_pixels)
    exif = boxes.get(b"Exif", b"")
    picture = Picture(
        pages, curve="srgb" if srgb else None, exif=exif[4 + int.from_bytes(exif[:4]) :] or None, xmp=boxes.get(b"xml ")
    )
    picture.lost += ["colour profile, if it is not sRGB,"] * (not srgb) + ["HDR gain map"] * (b"jhgm" in boxes)
    picture.lost += ["compressed EXIF or XMP"] * (b"brob" in boxes)
    return picture


def _boxes(data: bytes) -> dict[bytes, bytes]:
    """The first box of each type in a container; of the codestream, only the start."""
    boxes: dict[bytes, bytes] = {}
    place = 0
    while data[4:8] == b"JXL " and place + 8 <= len(data):
        (length, name), start = struct.unpack_from(">I4s", data, place), place + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = place + length if length >= 8 else len(data)
        boxes.setdefault(name, data[start : min(end, start + 256) if name.startswith(b"jxl") else end])
        place = end
    return boxes
