"""PBM, PGM, PPM, PAM and PFM."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any, BinaryIO

import netpbmfile
import numpy as np

from ...errors import MptvError
from ...image.picture import Picture, Pixels, check_size, from_array, to_eight_bits
from ...messages import Message

LONGEST_HEADER = 2**16


def read(path: Path, max_pixels: int) -> Picture:
    """Any of the family, at full depth. A file may hold several images, each with its own header."""
    picture, rest, pixels = Picture([]), memoryview(path.read_bytes()), 0
    while rest:
        with netpbmfile.NetpbmFile(io.BytesIO(rest[:LONGEST_HEADER])) as header:
            count, kind = header.height * header.width, header.magicnumber
            check_size((len(picture.pages) + 1, 1, 1), max_pixels)
            check_size((pixels := pixels + count,), max_pixels)
            size = (
                header.height * -(-header.width // 8) if kind == "P4" else count * header.depth * header.dtype.itemsize
            )
            end = len(rest) if kind in ("P1", "P2", "P3") else header.dataoffset + size
        if end > len(rest):
            raise MptvError("this PNM file is cut off; copy or save it again")
        following = re.match(rb"\s*(?=P[1-7fF]\s)", rest[end : end + 64])
        if not following and len(rest) - end >= size > 0:  # planes follow with no header of their own
            check_size((len(rest) // size, count, 1), max_pixels)
            end = len(rest)
        picture.pages += _pages(rest[:end], picture)
        rest = rest[end + following.end() if following else len(rest) :]
    picture.notes = list(dict.fromkeys(picture.notes))
    return picture


def _pages(content: memoryview, picture: Picture) -> list[Pixels]:
    with netpbmfile.NetpbmFile(io.BytesIO(content)) as file:
        data, kind, highest = file.asarray(), file.magicnumber, int(file.maxval)
        axes = 3 if file.depth > 1 else 2
    if kind in ("Pf", "PF"):
        data = np.flip(data, -axes)  # stored from the bottom up
    elif kind in ("P1", "P4"):
        data = to_eight_bits(data == 0, 1)  # 1 is ink
    elif highest < 1:
        raise MptvError("its header gives no maximum value; save it again")
    elif highest < 255:
        data = to_eight_bits(data, highest)
    elif highest not in (255, 65535):
        picture.notes.append(
            Message("bit_depth", f"its values up to {highest} are kept as they are, in 16-bit samples")
        )
    return from_array(data, axes).pages


def write(picture: Picture, file: BinaryIO, kind: str) -> list[Message]:
    """Write one page, as the member of the family that the name asks for."""
    page, suffix = np.atleast_3d(picture.pages[0]), Path(str(file.name).removesuffix(".part")).suffix.lower()
    channels = page.shape[2]
    if suffix == ".pbm" or (suffix == ".pgm" and channels > 2):
        raise MptvError(f"a {suffix} file cannot hold this image; end the name in .pnm")
    dropped = channels % 2 == 0 and (kind == "pfm" or suffix in (".pgm", ".ppm"))
    page = page[..., : channels - dropped]
    page = page.repeat(3, axis=2) if suffix == ".ppm" and page.shape[2] == 1 else page
    if kind == "pfm":
        header = b"P%c\n%d %d\n-1.0\n" % (b"f" if page.shape[2] == 1 else b"F", page.shape[1], page.shape[0])
        file.write(header + page[::-1].astype("<f4").tobytes())
    else:
        magic: Any = "P7" if suffix == ".pam" else {1: "P5", 3: "P6"}.get(page.shape[2], "P7")
        netpbmfile.imwrite(
            file, page[..., 0] if page.shape[2] == 1 else page, magicnumber=magic, maxval=np.iinfo(page.dtype).max
        )
    return [Message("metadata_lost", "this kind of file has no room for the alpha channel")] * dropped
