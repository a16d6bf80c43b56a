"""What a FITS header says of the pixels, and how it follows a crop or an enlargement."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...image.picture import Picture
from ...messages import Message

OVERSAMPLING = ("OVERSAMP", "OVERSMP", "OVERSAMPLE", "SUBSAMP")  # as the programs that model a PSF state it
WIDEST_PATTERN = 12  # pixels a side of a colour mosaic's
PER_ANGLE = re.compile(
    r"sr\b|arcsec|arcmin|deg|beam|^m?k(_\w+)?$|rayleigh|mag|m/s", re.IGNORECASE
)  # and other intensive units
PER_PIXEL = re.compile(r"CDELT[12][A-Z]?|CD\d_[12][A-Z]?|[XY]PIXSZ|[XY]PIXELSZ|PIXSIZE[12]|PIXSCALE|SECPIX[12]?")


def take(picture: Picture, headers: Sequence[Mapping[str, Any]]) -> None:
    """Set the picture's row order and mosaic. The first header that has a key counts."""

    def value(key: str) -> str:
        return next((str(header[key]).strip(" '").lower() for header in headers if key in header), "")

    picture.curve, picture.bottom_up = "linear", {"bottom-up": True, "top-down": False}.get(value("ROWORDER"))
    stated = [headers[0][key] for key in OVERSAMPLING if isinstance(headers[0].get(key), (int, float))]
    picture.oversampling = max(1, stated[0]) if stated else 1
    pattern = value("BAYERPAT") or value("COLORTYP")
    if _is_pattern(pattern) and len(picture.pages) == 1 and picture.pages[0].ndim == 2:
        down, across = (int(float(value(key) or 0)) for key in ("YBAYROFF", "XBAYROFF"))
        # The pattern is that of the top left corner as a viewer shows it.
        picture.bayer = _shifted(pattern, down + (len(picture.pages[0]) if picture.bottom_up else 0), across)
        if picture.bottom_up:
            picture.bayer = "".join(np.reshape(list(picture.bayer), (math.isqrt(len(pattern)), -1))[::-1].ravel())


def reframe(header: Any, picture: Picture) -> list[Message]:
    """Make the world coordinates and the mosaic true of the picture's frame. Returns notices."""
    if not picture.read_size:
        return []
    scale, corner = picture.scale, picture.corner
    systems = {found[1] for key in header if (found := re.fullmatch(r"(?:CTYPE|CRVAL|CRPIX)[12]([A-Z]?)", key))}
    for letter in systems:  # the standard's defaults must move too
        matrix = any(re.fullmatch(rf"CD\d_\d{letter}", key) for key in header)
        defaults = {"CRPIX1": 0.0, "CRPIX2": 0.0} | ({} if matrix else {"CDELT1": 1.0, "CDELT2": 1.0})
        header.update({key + letter: value for key, value in defaults.items() if key + letter not in header})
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
        elif re.fullmatch(r"LTM[12]_[12]|[AB]_DMAX|(CPERR|D2IMERR)[12]?", key):
            header[key] *= scale
    if (pattern := str(header.get("BAYERPAT", "")).strip().lower()) and _is_pattern(pattern):
        above = picture.read_size[0] - corner[1] - len(picture.pages[0]) if picture.bottom_up else corner[1]
        header["BAYERPAT"] = _shifted(pattern, above, corner[0]).upper()
    stale = [key for key in ("DATASEC", "TRIMSEC", "BIASSEC", "CCDSEC") if key in header]
    for key in stale:
        del header[key]
    text = f"{', '.join(stale)} described the old frame, and had to be left out"
    return [Message("metadata_lost", text)] if stale else []


def distortion_tables(header: Any) -> dict[tuple[str, int], list[int]]:
    """The name and version of each unit that holds a lookup table, and the image's axes that its own stand for."""
    tables = {}
    for name, prefix in (("WCSDVARR", "DP1"), ("WCSDVARR", "DP2"), ("D2IMARR", "D2IM1"), ("D2IMARR", "D2IM2")):
        if f"{prefix}.EXTVER" in header:
            axes = [int(header.get(f"{prefix}.AXIS.{n}", n)) for n in (1, 2)]
            tables[name, int(header[f"{prefix}.EXTVER"])] = axes
    return tables


def reframe_table(header: Any, axes: list[int], picture: Picture) -> None:
    """Move a lookup table's samples, whose world coordinates are the image's pixels, to the picture's frame."""
    for own, axis in enumerate(axes[: header["NAXIS"]], 1):
        header[f"CRVAL{own}"] = (header.get(f"CRVAL{own}", 0.0) - picture.corner[axis - 1] - 0.5) * picture.scale + 0.5
        header[f"CDELT{own}"] = header.get(f"CDELT{own}", 1.0) * picture.scale


def flux_share(header: Any, scale: int) -> float:
    """What a pixel's value is multiplied by when it is split: flux is shared out, and surface brightness is not."""
    return 1.0 if PER_ANGLE.search(str(header.get("BUNIT", "")).strip()) else scale**-2.0


def _is_pattern(text: str) -> bool:
    side = math.isqrt(len(text))
    return side**2 == len(text) and 1 < side <= WIDEST_PATTERN and len(set(text)) > 1 and set(text) <= set("rgbwcmy")


def _shifted(pattern: str, down: int, across: int) -> str:
    return "".join(np.roll(np.reshape(list(pattern), (math.isqrt(len(pattern)), -1)), (-down, -across), (0, 1)).ravel())
