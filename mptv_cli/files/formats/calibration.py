"""The voxel size and the optics of a microscope's TIFF, from ImageJ's or OME's metadata."""

from __future__ import annotations

import html
import re
from contextlib import suppress
from typing import Any

from ...image.picture import Optics, Picture, Voxel

MICRONS = {"nm": 1e-3, "um": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}


def take(file: Any, page: Any, picture: Picture) -> None:
    """Set the picture's voxel size, and from OME its channels' names and optics."""
    picture.voxel = _voxel(file, page)
    if (file.is_ome or file.is_imagej) and page.samplesperpixel == 1:
        picture.curve = "linear"
    if not file.is_ome:
        return
    xml = file.ome_metadata
    channels = re.findall(r"<(?:\w+:)?Channel\b[^>]*>", re.split(r"</(?:\w+:)?Pixels>", xml)[0])
    aperture, index = (float(_attribute(xml, name) or 0) for name in ("LensNA", "RefractiveIndex"))
    for tag in channels:
        wavelength = microns(_attribute(tag, "EmissionWavelength"), _attribute(tag, "EmissionWavelengthUnit") or "nm")
        picture.optics.append(Optics(aperture, 1000 * (wavelength or 0), index))
    names, series = [html.unescape(_attribute(tag, "Name")) for tag in channels], file.series[0]
    if all(names) and series.sizes.get("channel") == len(names) and series.size == page.size * len(file.pages):
        picture.channel_names = names


def _attribute(xml: str, name: str) -> str:
    found = re.search(rf'\s{name}="([^"]*)"', xml)
    return found[1] if found else ""


def _voxel(file: Any, page: Any) -> Voxel:
    """µm along Z, Y and X. A plain resolution tag is about printing, and does not count."""
    if file.is_ome:
        return _ome(file.ome_metadata, "Z"), _ome(file.ome_metadata, "Y"), _ome(file.ome_metadata, "X")
    metadata = file.imagej_metadata or {}
    across, down = (1 / dots if dots and 282 in page.tags else None for dots in page.resolution)
    unit = metadata.get("unit")
    return (
        microns(metadata.get("spacing"), metadata.get("zunit", unit)),
        microns(down, metadata.get("yunit", unit)),
        microns(across, unit),
    )


def microns(length: Any, unit: object) -> float | None:
    """A length in µm, or None if it or its unit is unknown."""
    name = re.sub(r"\\+u00b5|&#181;|â?[µμ]", "u", str(unit).lower())
    with suppress(KeyError, TypeError, ValueError):
        return abs(float(length)) * MICRONS[name] or None
    return None


def _ome(xml: str, axis: str) -> float | None:
    return microns(_attribute(xml, f"PhysicalSize{axis}"), _attribute(xml, f"PhysicalSize{axis}Unit") or "um")
