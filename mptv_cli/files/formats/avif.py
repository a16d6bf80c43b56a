"""AVIF. Pillow gives the metadata, and libavif the samples at their full depth."""

from __future__ import annotations

import struct
from pathlib import Path

import imagecodecs
from PIL import Image

from ...image.picture import Picture, check_size, to_sixteen_bits
from . import pillow

SRGB_PRIMARIES, SRGB_CURVES, LINEAR = (1, 2), (1, 2, 6, 13), 8  # codes of ITU-T H.273; 2 is "unspecified"


def read(path: Path, max_pixels: int) -> Picture:
    """Every frame, upright. Samples of 10 or 12 bits are scaled to 16."""
    with Image.open(path) as image:
        frames = getattr(image, "n_frames", 1)
        check_size((frames, image.height, image.width), max_pixels)
        data, picture = path.read_bytes(), Picture([], curve="srgb")
        orientation = pillow.take_metadata(image, picture)  # Pillow states the file's turn as EXIF
    pixels = imagecodecs.avif_decode(data)
    if pixels.dtype.itemsize > 1:
        pixels = to_sixteen_bits(pixels, 12 if data[data.index(b"av1C") + 6] & 0x20 else 10)
    picture.pages = list(pixels) if frames > 1 else [pixels]
    boxes = data[: data.find(b"mdat")]
    if (place := boxes.find(b"colrnclx")) >= 0:
        take_colours(picture, *struct.unpack_from(">HH", boxes, place + 8))
    picture.lost += ["HDR gain map"] * (b"tmap" in boxes)
    picture.turn_upright(orientation)
    return picture


def take_colours(picture: Picture, primaries: int, curve: int) -> None:
    """Keep a wide gamut or an HDR curve."""
    if not picture.icc and (primaries not in SRGB_PRIMARIES or curve not in SRGB_CURVES):
        picture.colour_chunks = [(b"cICP", bytes([primaries % 256, curve % 256, 0, 1]))]
        picture.curve = "linear" if curve == LINEAR else "srgb" if curve in SRGB_CURVES else None
