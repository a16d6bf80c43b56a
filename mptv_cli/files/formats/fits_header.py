"""What a FITS header says of the pixels, and how it follows a crop or an enlargement."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...image.picture import Picture

PATTERNS = ("rggb", "bggr", "grbg", "gbrg")
PER_PIXEL = re.compile(r"CDELT[12][A-Z]?|CD[12]_[12][A-Z]?|[XY]PIXSZ|[XY]PIXELSZ|PIXSIZE[12]|PIXSCALE|SECPIX[12]?")


def take(picture: Picture, headers: Sequence[Mapping[str, Any]]) -> None:
    """Set the picture's row order and mosaic. The first header that has a key counts."""

    def value(key: str) -> str:
        return next((str(header[key]).strip(" '").lower() for header in headers if key in header), "")

    picture.curve, picture.bottom_up = "linear", {"bottom-up": True, "top-down": False}.get(value("ROWORDER"))
    pattern = value("BAYERPAT") or value("COLORTYP")
    if pattern in PATTERNS and len(picture.pages) == 1 and picture.pages[0].ndim == 2:
        down, across = (int(float(value(key) or 0)) for key in ("YBAYROFF", "XBAYROFF"))
        # The pattern is that of the top left corner as a viewer shows it.
        picture.bayer = _shifted(pattern, down + (len(picture.pages[0]) - 1 if picture.bottom_up else 0), across)


def reframe(header: Any, picture: Picture) -> list[str]:
    """Make the world coordinates and the mosaic true of the picture's frame. Returns notices."""
    if not picture.read_size:
        return []
    scale, corner = picture.scale, picture.corner
    if "CTYPE1" in header:  # the standard's defaults must move too
        defaults = {"CRPIX1": 0.0, "CRPIX2": 0.0} | ({} if "CD1_1" in header else {"CDELT1": 1.0, "CDELT2": 1.0})
        header.update({key: value for key, value in defaults.items() if key not in header})
    for key in set(header):
        if not isinstance(header[key], (int, float)):
            continue
        if found := re.fullmatch(r"(?:CRPIX|LTV)([12])[A-Z]?", key):
            header[key] = (header[key] - corner[int(found[1]) - 1] - 0.5) * scale + 0.5
        elif found := re.fullmatch(r"CNPIX([12])", key):  # the corner within a photographic plate
            header[key] = (header[key] + corner[int(found[1]) - 1]) * scale
        elif found := re.fullmatch(r"[AB]P?_(\d)_(\d)", key):  # a SIP distortion, in pixels
            header[key] *= float(scale) ** (1 - int(found[1]) - int(found[2]))
        elif PER_PIXEL.fullmatch(key) and scale > 1:
            header[key] /= scale
        elif re.fullmatch(r"LTM[12]_[12]", key):
            header[key] *= scale
    if (pattern := str(header.get("BAYERPAT", "")).strip().lower()) in PATTERNS:
        above = picture.read_size[0] - corner[1] - len(picture.pages[0]) if picture.bottom_up else corner[1]
        header["BAYERPAT"] = _shifted(pattern, above, corner[0]).upper()
    stale = [key for key in ("DATASEC", "TRIMSEC", "BIASSEC", "CCDSEC") if key in header]
    for key in stale:
        del header[key]
    return [f"{', '.join(stale)} described the old frame, and had to be left out"] if stale else []


def _shifted(pattern: str, down: int, across: int) -> str:
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), (down, across), (0, 1)).ravel())
