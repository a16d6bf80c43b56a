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

LONGEST_HEADER, LONGEST_PROFILE = 2**27, 2**24  # bytes
CODECS = {"zlib": "zlib_decode", "lz4": "lz4_decode", "lz4hc": "lz4_decode", "zstd": "zstd_decode"}


def names(path: Path) -> list[str]:
    """A name for each image."""
    with path.open("rb") as file:
        return [image.get("id", "") for image in _images(file)]


def read(path: Path, max_pixels: int, series: int = 0) -> Picture:
    """One image of a monolithic file."""
    with path.open("rb") as file:
        image = _images(file)[series]
        *space, channels = map(int, image.attrib["geometry"].split(":"))
        shape = tuple(space[::-1])
        check_size((channels if channels > 4 else 1, *shape), max_pixels)
        order = ">" if image.get("byteOrder") == "big" else "<"
        dtype = np.dtype(image.attrib["sampleFormat"].lower()).newbyteorder(order)  # type: ignore[arg-type]
        values = np.frombuffer(_block(file, image, math.prod(shape) * channels * dtype.itemsize), dtype)
        profile = image.find("{*}ICCProfile")
        icc = None if profile is None else _block(file, profile, LONGEST_PROFILE)
    planar = image.get("pixelStorage", "Planar").lower() == "planar"
    pixels = np.moveaxis(values.reshape(channels, *shape), 0, -1) if planar else values.reshape(*shape, channels)
    if channels == 1:
        picture = from_array(pixels[..., 0], 2)
    else:
        picture = from_array(pixels, 3) if channels <= 4 else from_array(np.moveaxis(pixels, -1, 0), 2)
    keywords = {card.get("name", ""): card.get("value") for card in image.findall("{*}FITSKeyword")}
    if (mosaic := image.find("{*}ColorFilterArray")) is not None:
        keywords = {"BAYERPAT": _squared(mosaic)}
    fits_header.take(picture, [{"ROWORDER": "top-down"}, keywords])
    picture.icc, picture.lost = icc or None, ["XISF properties and FITS keywords"]
    return picture


def _squared(mosaic: ElementTree.Element) -> str:
    """The pattern, repeated until it is as high as it is wide."""
    height, width = (int(mosaic.get(side, 2)) for side in ("height", "width"))
    side = math.lcm(height, width)
    if side > fits_header.WIDEST_PATTERN:
        raise MptvError(f"its colour mosaic repeats only every {side} pixels; demosaic it first")
    pattern = np.reshape(list(mosaic.attrib["pattern"]), (height, width))
    return "".join(np.tile(pattern, (side // height, side // width)).ravel())


def _images(file: IO[bytes]) -> list[ElementTree.Element]:
    length = int.from_bytes(file.read(16)[8:12], "little")
    header = file.read(min(length, LONGEST_HEADER)).rstrip(b"\0")
    if b"<!DOCTYPE" in header:
        raise MptvError("its header declares a document type, which is not read; save it again")
    if not (images := ElementTree.fromstring(header).findall("{*}Image")):
        raise MptvError("it holds no image; give the file with the pixels")
    return images


def _block(file: IO[bytes], element: ElementTree.Element, most: int) -> bytes:
    """The data of an element, which unpacks to `most` bytes at the most."""
    place, *details = element.attrib["location"].split(":")
    holder = element.find("{*}Data") if place == "embedded" else element
    if place == "attachment":
        file.seek(int(details[0]))
        data = file.read(min(int(details[1]), 2 * most + 4096))
    elif place in ("embedded", "inline") and holder is not None:
        text = holder.text or ""
        data = bytes.fromhex(text) if "hex" in (holder.get("encoding"), *details) else base64.b64decode(text)
    else:
        raise MptvError("its pixels are in another file; save it as a monolithic XISF")
    attributes = element.attrib | ({} if holder is None else holder.attrib)
    return _unpacked(data, attributes, most) if "compression" in attributes else data


def _unpacked(data: bytes, attributes: dict[str, str], most: int) -> bytes:
    """A large block is compressed in subblocks, each given as its packed and its unpacked size."""
    codec, size, *item = attributes["compression"].split(":")
    sizes = [tuple(map(int, pair.split(","))) for pair in attributes.get("subblocks", f"{len(data)},{size}").split(":")]
    if sum(unpacked for _, unpacked in sizes) > most:
        raise ValueError("a block unpacks to more than it should hold")
    decode, parts, start = getattr(imagecodecs, CODECS[codec.removesuffix("+sh")]), [], 0
    for packed, unpacked in sizes:
        part, start = data[start : start + packed], start + packed
        parts.append(part if packed == unpacked and len(sizes) > 1 else bytes(decode(part, out=unpacked)))
    data = b"".join(parts)
    if not codec.endswith("+sh"):
        return data
    whole = len(data) // int(item[0]) * int(item[0])
    return np.frombuffer(data, np.uint8, whole).reshape(int(item[0]), -1).T.tobytes() + data[whole:]
