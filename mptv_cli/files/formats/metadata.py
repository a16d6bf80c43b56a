"""EXIF and XMP, kept true of an image that was turned, cropped or enlarged.

EXIF is patched where it stands, so that text, maker notes and odd tags stay byte for byte.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ...image.picture import Picture

MARKER = b"Exif\0\0"
ORIENTATION, EXIF_FOLDER, THUMBNAIL, THUMBNAIL_LENGTH = 274, 34665, 513, 514
WIDTHS, HEIGHTS = (256, 40962), (257, 40963)
RESOLUTIONS = (282, 283, 41486, 41487)  # of the print, and in the focal plane
SHORT, LONG, RATIONAL = 3, 4, 5
XMP_WIDTH, XMP_HEIGHT = rb"tiff:ImageWidth|exif:PixelXDimension", rb"tiff:ImageLength|exif:PixelYDimension"
# These point at images that were appended to the old file.
APPENDED = re.compile(rb"""<(G?Container):Directory\b.*?</\1:Directory>|\shdrgm:\w+=("[^"]*"|'[^']*')""", re.DOTALL)


class _Exif:
    """The entries of the main and the EXIF folder, by tag."""

    def __init__(self, data: bytes) -> None:
        self.data = bytearray(data.removeprefix(MARKER))
        self.order = "<" if self.data[:2] == b"II" else ">"
        self.places: dict[int, int] = {}
        self.link = 0  # where the offset of the thumbnail's folder stands
        with suppress(struct.error):
            first = self.number(4)
            self.places.update(self.entries(first))
            self.link = first + 2 + 12 * self.number(first, "H")
            if EXIF_FOLDER in self.places:
                self.places.update(self.entries(self.number(self.places[EXIF_FOLDER] + 8)))

    def number(self, place: int, kind: str = "I") -> int:
        return int(struct.unpack_from(self.order + kind, self.data, place)[0])

    def entries(self, folder: int) -> Iterator[tuple[int, int]]:
        end = min(folder + 2 + 12 * self.number(folder, "H"), len(self.data) - 11)
        return ((self.number(place, "H"), place) for place in range(folder + 2, end, 12))

    def get(self, tag: int) -> int | None:
        if (place := self.places.get(tag)) is None:
            return None
        return self.number(place + 8, "H" if self.number(place + 2, "H") == SHORT else "I")

    def set(self, tag: int, value: int) -> None:
        if (place := self.places.get(tag)) is not None:
            layout, kind = ("HIH2x", SHORT) if value < 2**16 else ("HII", LONG)
            struct.pack_into(self.order + layout, self.data, place + 2, kind, 1, value)

    def multiply(self, tag: int, factor: int) -> None:
        with suppress(KeyError, struct.error):
            if self.number(self.places[tag] + 2, "H") == RATIONAL:
                place = self.number(self.places[tag] + 8)
                self.data[place : place + 4] = struct.pack(self.order + "I", self.number(place) * factor)

    def drop_thumbnail(self) -> bool:
        """Unlink it and blank it, since it shows what a crop left out. Was there one?"""
        with suppress(struct.error):
            if self.link and (folder := self.number(self.link)):
                self.data[self.link : self.link + 4] = bytes(4)
                with suppress(KeyError, struct.error):
                    places = dict(self.entries(folder))
                    start, length = (self.number(places[tag] + 8) for tag in (THUMBNAIL, THUMBNAIL_LENGTH))
                    self.data[start : start + length] = bytes(len(self.data[start : start + length]))
                return True
        return False


def orientation(picture: Picture) -> int | None:
    """The orientation that the EXIF states, or else the XMP."""
    stated = re.search(rb"""tiff:Orientation(?:=["']|>)(\d)""", picture.xmp or b"")
    return _Exif(picture.exif or b"").get(ORIENTATION) or (int(stated[1]) if stated else None)


def true_of_frame(picture: Picture) -> Picture:
    """The picture with an upright orientation, and with the sizes of its pages, in its EXIF and XMP."""
    exif, (height, width) = _Exif(picture.exif or b""), picture.pages[0].shape[:2]
    lost, xmp = list(picture.lost), picture.xmp and APPENDED.sub(b"", picture.xmp)
    if picture.read_size or exif.get(ORIENTATION) not in (None, 1):
        for tag, value in ((ORIENTATION, 1), *((tag, width) for tag in WIDTHS), *((tag, height) for tag in HEIGHTS)):
            exif.set(tag, value)
        for tag in RESOLUTIONS:
            exif.multiply(tag, picture.scale)
        lost += ["EXIF thumbnail"] * exif.drop_thumbnail()
    for names, value in ((rb"tiff:Orientation", 1), (XMP_WIDTH, width), (XMP_HEIGHT, height)):
        xmp = xmp and re.sub(rb"""((?:%s)(?:=["']|>))\d+""" % names, rb"\g<1>%d" % value, xmp)
    return replace(picture, exif=bytes(exif.data) or None, xmp=xmp, lost=lost)


def decoded(text: bytes | str) -> str:
    """Text that is UTF-8, or else Latin-1. Pillow gives either as if it were Latin-1."""
    try:
        return (text.encode("latin-1") if isinstance(text, str) else text).decode()
    except UnicodeError:
        return text if isinstance(text, str) else text.decode("latin-1")
