"""PBM, PGM, PPM, PAM and PFM."""

from __future__ import annotations

from pathlib import Path

import netpbmfile
import numpy as np

from ...image.picture import Picture, check_size, from_array, to_eight_bits


def read(path: Path, max_pixels: int) -> Picture:
    """Any of the family, at full depth."""
    with netpbmfile.NetpbmFile(path) as file:
        check_size((file.frames, file.height, file.width), max_pixels)
        data, kind, highest = file.asarray(), file.magicnumber, int(file.maxval)
        axes = 3 if file.depth > 1 else 2
    notes = []
    if kind in ("Pf", "PF"):
        data = np.flip(data, -axes)  # stored from the bottom up
    elif kind in ("P1", "P4"):
        data = to_eight_bits(data == 0, 1)  # 1 is ink
    elif highest < 255:
        data = to_eight_bits(data, highest)
    elif highest not in (255, 65535):
        notes.append(f"its values up to {highest} are kept as they are, in 16-bit samples")
    picture = from_array(data, axes)
    picture.notes = notes
    return picture


def write(picture: Picture, path: Path, kind: str) -> list[str]:
    """Write one page of 8 or 16 bits; with alpha it is a PAM."""
    page = picture.pages[0]
    magic = {1: "P5", 3: "P6"}.get(np.atleast_3d(page).shape[2], "P7")
    netpbmfile.imwrite(path, page, magicnumber=magic, maxval=np.iinfo(page.dtype).max)  # type: ignore[arg-type]
    return []
