"""PNG. Pixels go through libpng, because Pillow cuts 16-bit colour to 8 bits."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from ...errors import MptvError
from ...image.picture import Picture, check_size
from . import pillow

COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs", b"tEXt", b"zTXt", b"iTXt")  # still true of the result
HEADER_END = 33  # the signature and IHDR
METRES_PER_INCH = 0.0254
PngImagePlugin.MAX_TEXT_CHUNK = 16 * 2**20  # printers' profiles pass Pillow's default


def read(path: Path, max_pixels: int) -> Picture:
    """Any valid PNG, as 8 or 16 bits."""
    with Image.open(path) as image:
        check_size((image.height, image.width), max_pixels)
        if getattr(image, "n_frames", 1) > 1:
            return pillow.read(path, max_pixels)
        data = path.read_bytes()
        chunks = list(_chunks(data))
        picture = Picture([imagecodecs.png_decode(data)])
        # Told where the EXIF is, Pillow does not decode the pixels in search of it.
        image.info["exif"] = next((body for name, body in chunks if name == b"eXIf"), b"")
        orientation = pillow.take_metadata(image, picture)
    picture.curve = _curve(dict(chunks))
    upright = orientation in (None, 1)  # else XMP and the pixel shape would describe the image before its turn
    kept = [(name, body) for name, body in chunks if name in COPIED]
    picture.native["chunks"] = [(n, b) for n, b in kept if upright or not (n == b"pHYs" or b.startswith(b"XML:"))]
    picture.turn_upright(orientation)
    return picture


def write(picture: Picture, path: Path, kind: str) -> list[str]:
    """Write one page of 8 or 16 bits."""
    chunks = list(picture.native.get("chunks", []))
    if picture.icc:
        chunks = [(b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc))] + [c for c in chunks if c[0] != b"sRGB"]
    if picture.dpi and all(name != b"pHYs" for name, _ in chunks):
        per_metre = (min(round(dots / METRES_PER_INCH), 2**31 - 1) for dots in picture.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    if picture.exif:
        chunks.append((b"eXIf", pillow.bare_exif(picture.exif)))
    if description := picture.native.get("description"):
        chunks.append((b"iTXt", b"Description\0\0\0\0\0" + description.encode()))
    # Run-length coding after the Paeth filter is several times faster than zlib's default, and as small on photos.
    codec = imagecodecs.PNG
    data = imagecodecs.png_encode(
        np.ascontiguousarray(picture.pages[0]), 1, strategy=codec.STRATEGY.RLE, filter=codec.FILTER.PAETH
    )
    with path.open("wb") as file:
        file.write(data[:HEADER_END])
        for name, body in chunks:
            PngImagePlugin.putchunk(file, name, body)
        file.write(memoryview(data)[HEADER_END:])
    return []


def _curve(chunks: dict[bytes, bytes]) -> str | None:
    """ "linear" for a gamma of 1. An sRGB chunk says little, since editors put one on everything."""
    return (
        "linear" if abs(int.from_bytes(chunks.get(b"gAMA", b"")) - 100_000) < 5000 and b"sRGB" not in chunks else None
    )


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and content of every chunk but the pixels."""
    start = 8
    while start + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, start)
        if name == b"IEND":
            return
        if name != b"IDAT":
            yield name, data[start + 8 : start + 8 + length]
        start += length + 12
    raise MptvError("this PNG file is cut off; copy or save it again")
