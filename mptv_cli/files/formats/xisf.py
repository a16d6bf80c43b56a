"""XISF 1.0, PixInsight's format. It is read here because the library for it is under the GPL."""

from __future__ import annotations

import base64
import math
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from ...errors import MptvError
from ...image.picture import Picture, check_size, from_array
from . import fits_header

LONGEST_HEADER = 2**27
CODECS = {"zlib": "zlib_decode", "lz4": "lz4_decode", "lz4hc": "lz4_decode", "zstd": "zstd_decode"}


def read(path: Path, max_pixels: int) -> Picture:
    """The first image of a monolithic file."""
    with path.open("rb") as file:
        length = int.from_bytes(file.read(16)[8:12], "little")
        header = file.read(min(length, LONGEST_HEADER)).rstrip(b"\0")
        if b"<!DOCTYPE" in header:
            raise MptvError("its header declares a document type, which is not read; save it again")
        images = ElementTree.fromstring(header).findall("{*}Image")
        if not images:
            raise MptvError("it holds no image; give the file with the pixels")
        image = images[0]
        *space, channels = map(int, image.attrib["geometry"].split(":"))
        shape = tuple(space[::-1])
        check_size((channels if channels > 4 else 1, *shape), max_pixels)
        dtype = np.dtype(image.attrib["sampleFormat"].lower()).newbyteorder(
            ">" if image.get("byteOrder") == "big" else "<"
        )
        values = np.frombuffer(_block(file, image, math.prod(shape) * channels * dtype.itemsize), dtype)
    planar = image.get("pixelStorage", "Planar").lower() == "planar"
    pixels = np.moveaxis(values.reshape(channels, *shape), 0, -1) if planar else values.reshape(*shape, channels)
    if channels == 1:
        picture = from_array(pixels[..., 0], 2)
    else:
        picture = from_array(pixels, 3) if channels <= 4 else from_array(np.moveaxis(pixels, -1, 0), 2)
    keywords = {card.get("name", ""): card.get("value") for card in image.findall("{*}FITSKeyword")}
    if (mosaic := image.find("{*}ColorFilterArray")) is not None:
        keywords["BAYERPAT"] = mosaic.get("pattern")
    fits_header.take(picture, [{"ROWORDER": "top-down"}, keywords])
    picture.lost += ["XISF properties and FITS keywords"] + [f"other {len(images) - 1} image(s) in the file"] * (
        len(images) > 1
    )
    return picture


def _block(file: IO[bytes], image: ElementTree.Element, size: int) -> bytes:
    place, *details = image.attrib["location"].split(":")
    holder = image.find("{*}Data") if place == "embedded" else image
    if place == "attachment":
        file.seek(int(details[0]))
        data = file.read(min(int(details[1]), 2 * size + 4096))
    elif place in ("embedded", "inline") and holder is not None:
        text = holder.text or ""
        data = bytes.fromhex(text) if "hex" in (holder.get("encoding"), *details) else base64.b64decode(text)
    else:
        raise MptvError("its pixels are in another file; save it as a monolithic XISF")
    if not (compression := image.get("compression") or (holder is not None and holder.get("compression"))):
        return data
    codec, _, *item = compression.split(":")
    data = bytes(getattr(imagecodecs, CODECS[codec.removesuffix("+sh")])(data, out=size))
    return np.frombuffer(data, np.uint8).reshape(int(item[0]), -1).T.tobytes() if codec.endswith("+sh") else data
