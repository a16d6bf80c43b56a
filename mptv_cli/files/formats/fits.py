"""FITS, through the optional astropy. Rows are kept in the order in which they are stored."""

from __future__ import annotations

import gzip
import io
import re
import warnings
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from ...errors import MptvError, missing_extra
from ...image.picture import Picture, Pixels, check_size, from_array
from ...messages import Message
from . import fits_header

STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")  # true of the old data only
LEVELS = ("SATURATE", "SATLEVEL", "PEDESTAL")  # in the unit of the data
POWERS = {
    "SCI|ERR|SIG|UNC|RMS|BKG|SKY": 1,
    "VAR": 2,
    "IVAR|INVVAR|WHT|WEIGHT": -2,
}  # of that unit, by a companion's name
BYTES_PER_PIXEL = 32  # that a gzipped file may unpack to, with all its units
BLOCK = 2880  # bytes; an empty primary unit is one


def read(path: Path, max_pixels: int, key: str | None = None) -> Picture:
    """The unit that `key` names, or SCI, or else the first image. The others are carried along as bytes."""
    fits = _astropy()
    with _opened(path, max_pixels) as file, fits.open(file, memmap=False) as units:
        images = [index for index, unit in enumerate(units) if unit.is_image and len(unit.shape) > 0]
        if not images:
            raise MptvError("it holds no image, only tables or headers; give the file with the pixels")
        index = next((index for index in images if units[index].name == "SCI"), images[0])
        if key is not None:
            named = [n for n in images if key.upper() in (units[n].name, str(n))]
            if not named:
                listed = ", ".join(f"{n} ({units[n].name})" for n in images)
                raise MptvError(
                    f"it has no image {key[:60]!r}; give --kernel-key the number or name of one of {listed}"
                )
            index = named[0]
        check_size(units[index].shape, max_pixels)
        places, others = [unit.fileinfo() for unit in units], []
        picture, header = from_array(units[index].data, 2), units[index].header.copy()
        fits_header.take(picture, [header, units[0].header])
        for number, place in enumerate(places):
            length = 0 if number == index else place["datLoc"] + place["datSpan"] - place["hdrLoc"]
            file.seek(place["hdrLoc"])
            others.append(file.read(length))
            if len(others[-1]) <= length - BLOCK:
                raise MptvError("this FITS file is cut off; copy or save it again")
            others[-1] = others[-1].ljust(length, b"\0")
        known = fits_header.distortion_tables(header)
        tables = {n: known[name] for n in images if (name := (units[n].name, units[n].ver)) in known}
        alike = [n for n in images if n != index and units[n].shape[-2:] == units[index].shape[-2:]]
        picture.native = {"header": header, "index": index, "others": others, "tables": tables}
        picture.native["companions"] = [n for n in alike if n not in tables]
        picture.own = ["FITS header"] + ["other units"] * (len(units) > 1 + bool(index))
        if len(images) - len(tables) > 1:
            picture.notes.append(
                Message("series", f"of its {len(images)} images, unit {index} ({units[index].name}) is the one used")
            )
    return picture


def write(picture: Picture, file: BinaryIO, kind: str) -> list[Message]:
    """Write the pages as one unit. Channels become planes."""
    fits, native = _astropy(), picture.native
    data = np.moveaxis(picture.as_array(), -1, -3) if picture.pages[0].ndim == 3 else picture.as_array()
    header, index, others = (
        native.get("header", fits.Header()).copy(),
        native.get("index", 0),
        native.get("others", [b""]),
    )
    header.add_history(f"Deconvolved with {picture.history}" if picture.history else "Written by mptv")
    if "header" not in native and picture.bottom_up is not None:
        header["ROWORDER"] = "BOTTOM-UP" if picture.bottom_up else "TOP-DOWN"
    if "header" not in native and picture.bayer:
        header["BAYERPAT"] = picture.bayer.upper()
    share = fits_header.flux_share(header, picture.scale) if "header" in native else 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        notices = fits_header.reframe(header, picture)
        new = {index: _unit(data.astype(np.float32) if data.dtype == np.float16 else data, header, index, share)}
        for number in [*native.get("companions", []), *native.get("tables", {})] if picture.read_size else []:
            with fits.open(io.BytesIO((_unit(None, fits.Header(), 0) if number else b"") + others[number])) as units:
                pixels, own = units[-1].data, units[-1].header.copy()
                if number in native["tables"]:
                    fits_header.reframe_table(own, native["tables"][number], picture)
                    new[number] = _unit(pixels, own, number, picture.scale)
                else:
                    fits_header.reframe(own, picture)
                    power = next((p for name, p in POWERS.items() if re.match(name, units[-1].name)), 0)
                    new[number] = _unit(_followed(pixels, picture), own, number, share**power)
    if share != 1:
        notices.append(
            Message("flux_shared", f"each pixel's flux was shared among the {picture.scale**2} that took its place")
        )
    file.writelines(new.get(number, content) for number, content in enumerate(others))
    return notices


def _unit(data: Pixels | None, header: Any, index: int, factor: float = 1.0) -> bytes:
    """One unit as it stands in a file, with its values multiplied. Short integers get a BSCALE, and lose nothing."""
    fits, buffer = _astropy(), io.BytesIO()
    for key in STALE:
        header.remove(key, ignore_missing=True)
    stored = None if data is None or factor == 1 else data.dtype
    if data is not None and stored:
        data = np.multiply(data, factor, dtype=data.dtype.name if stored.kind == "f" else float)
        header.update({key: header[key] * factor for key in LEVELS if isinstance(header.get(key), (int, float))})
    units = [fits.PrimaryHDU(), fits.ImageHDU(data, header)] if index else [fits.PrimaryHDU(data, header)]
    if stored and stored.name in ("uint8", "int16", "uint16"):
        zero = 2**15 * factor * (stored.name == "uint16")
        units[-1].scale(stored.name.replace("uint16", "int16"), bscale=factor, bzero=zero)
    units[0].header.set("EXTEND", True, after=f"NAXIS{units[0].header['NAXIS'] or ''}")
    fits.HDUList(units).writeto(buffer, output_verify="silentfix+ignore")
    return buffer.getvalue()[BLOCK * bool(index) :]


def _followed(data: Pixels, picture: Picture) -> Pixels:
    """A companion, such as a map of errors, on the picture's new frame."""
    spans = zip(picture.corner[::-1], picture.pages[0].shape, strict=False)
    rows, columns = (start + np.arange(length) // picture.scale for start, length in spans)
    return data[..., rows[:, None], columns]


def _opened(path: Path, max_pixels: int) -> IO[bytes]:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path.open("rb")
    with gzip.open(path) as packed:
        header = _astropy().Header.fromfile(packed)
        check_size(tuple(header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1)), max_pixels)
        packed.seek(0)
        content = io.BytesIO()
        while block := packed.read(2**24):
            if content.tell() + content.write(block) > BYTES_PER_PIXEL * max_pixels + 2**20:
                raise MptvError(f"it unpacks to more than the limit of {max_pixels} pixels; raise it with --max-pixels")
    content.seek(0)
    return content


def _astropy() -> Any:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise MptvError(missing_extra("FITS", "astropy", "fits")) from error
    return fits
