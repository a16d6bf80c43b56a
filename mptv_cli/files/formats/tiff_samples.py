"""From what a TIFF page stores to grey or RGB pages."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ...errors import MptvError
from ...image.picture import Picture, Pixels, to_eight_bits, unpremultiply
from ...messages import Message
from . import pillow

ROUGH_TABLE = 4  # mean step between neighbours in a table of 8-bit colours; a display table is smoother


def decode(path: Path, page: Any, data: Pixels | None, picture: Picture) -> list[Pixels]:
    """The pages that one TIFF page holds: several if its samples are separate channels."""
    if not is_native(page):
        if page.bitspersample > 8:
            raise MptvError("CMYK, Lab and YCbCr are read at 8 bits only; save it as RGB")
        with path.open("rb") as file, Image.open(file) as image:  # given a name, Pillow scrambles a turned page
            image.seek(page.index)
            return [pillow.as_pixels(image, picture)]
    planes, depth, height, width, samples = page.shaped
    data = (page.asarray() if data is None else data).reshape(page.shaped)
    data = np.moveaxis(data, 0, -1).reshape(depth, height, width, planes * samples)
    colours = 3 if page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) else 1
    extras, measured = list(page.extrasamples), page.parent.is_imagej
    if page.photometric == PHOTOMETRIC.PALETTE and not (measured and _is_display_table(page.colormap)):
        data, colours = _look_up(data, page.colormap), 3
    elif data.dtype.kind in "bu" and page.bitspersample < 8:
        data = to_eight_bits(data, 2**page.bitspersample - 1)
    elif page.bitspersample % 8:
        picture.notes.append(
            Message("bit_depth", f"its {page.bitspersample}-bit values are kept as they are, in a wider sample")
        )
    if measured and colours == 1 and page.photometric != PHOTOMETRIC.MINISBLACK:  # ImageJ's only colours the display
        picture.lost.append("display table (LUT)")
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        white = 1 if data.dtype.kind == "f" else -1 if data.dtype.kind == "i" else 2 ** max(page.bitspersample, 8) - 1
        data[..., 0] = white - data[..., 0]
    if extras[:1] == [EXTRASAMPLE.ASSOCALPHA]:
        unpremultiply(data[..., :colours], data[..., colours : colours + 1])
    has_alpha = data.shape[-1] == colours + 1 and (any(extras) or (colours == 3 and not extras))
    if data.shape[-1] > 1 and (data.shape[-1] == colours or has_alpha):
        return list(data)
    if data.shape[-1] > 1:
        layout = {
            "photometric": "rgb" if colours == 3 else "minisblack",
            "planarconfig": "separate" if planes > 1 else "contig",
        }
        picture.native["samples"] = data.shape[-1], {**layout, "extrasamples": [0] * (data.shape[-1] - colours)}
    return list(np.moveaxis(data, -1, 1).reshape(-1, height, width))


def _is_display_table(colormap: Pixels) -> bool:
    """Is it a ramp over measurements, and not the palette of a picture that was reduced to 256 colours?"""
    table = (colormap >> 8 if colormap.max() > 255 else colormap).astype(int)
    used = table[:, : np.flatnonzero(table.any(axis=0)).max(initial=1) + 1]
    return bool(np.abs(np.diff(used)).mean() < ROUGH_TABLE)


def is_native(page: Any) -> bool:
    """Does tifffile give grey, RGB or palette samples? Pillow converts the rest, and turns them upright itself."""
    plain = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
    return page.photometric in plain or (page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG)


def _look_up(data: Pixels, colormap: Pixels) -> Pixels:
    """Palette colours at 8 bits. Tables are 16-bit by the standard, though some writers fill them with 8."""
    table = (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8)
    return np.concatenate([table.T[data[..., 0].astype(np.intp)], data[..., 1:].astype(np.uint8)], axis=-1)
