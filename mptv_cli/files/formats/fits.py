"""FITS, through the optional astropy. Rows are taken in the order in which they are stored."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MptvError, missing_extra
from ...image.picture import Picture, check_size, from_array

STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")  # true of the old data only


def read(path: Path, max_pixels: int) -> Picture:
    """The unit named SCI, or else the first that holds an image. The others are carried along unchanged."""
    with _astropy().open(path, memmap=False) as units:
        images = [index for index, unit in enumerate(units) if unit.is_image and len(unit.shape) > 0]
        if not images:
            raise MptvError("it holds no image, only tables or headers; give the file with the pixels")
        index = next((index for index in images if units[index].name == "SCI"), images[0])
        check_size(units[index].shape, max_pixels)
        data = units[index].data
        picture = from_array(data, 2)
        picture.native = {"header": units[index].header.copy(), "index": index}
        picture.native["others"] = [unit.copy() for number, unit in enumerate(units) if number != index]
        picture.curve, picture.bayer = "linear", _bayer(units[index].header) if data.ndim == 2 else None
        if len(images) > 1:
            picture.notes.append(f"of its {len(images)} images, unit {index} ({units[index].name}) is the one used")
    return picture


def write(picture: Picture, path: Path, kind: str) -> list[str]:
    """Write the pages as one unit. Channels become planes."""
    fits, native = _astropy(), picture.native
    data = np.moveaxis(picture.as_array(), -1, -3) if picture.pages[0].ndim == 3 else picture.as_array()
    header = native.get("header", fits.Header()).copy()
    for key in STALE:
        header.remove(key, ignore_missing=True)
    header.add_history("Deconvolved with mptv")
    index, units = native.get("index", 0), list(native.get("others", []))
    with warnings.catch_warnings(), path.open("wb") as file:
        warnings.simplefilter("ignore")
        unit = fits.ImageHDU if index else fits.PrimaryHDU
        units.insert(index, unit(data.astype(np.float32) if data.dtype == np.float16 else data, header))
        fits.HDUList(units).writeto(file, output_verify="silentfix+ignore")
    return []


def _bayer(header: Any) -> str | None:
    """The mosaic's pattern at the first stored pixel."""
    pattern = str(header.get("BAYERPAT", header.get("COLORTYP", ""))).strip().lower()
    if pattern not in ("rggb", "bggr", "grbg", "gbrg"):
        return None
    shift = [int(header.get(key) or 0) for key in ("YBAYROFF", "XBAYROFF")]
    return "".join(np.roll(np.reshape(list(pattern), (2, 2)), shift, (0, 1)).ravel())


def _astropy() -> Any:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise MptvError(missing_extra("FITS", "astropy", "fits")) from error
    return fits
