"""The voxel size and the optics of a microscope's TIFF, from ImageJ's or OME's metadata."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from ...image.picture import Optics, Picture, Voxel

MICRONS = {"nm": 1e-3, "um": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
NOTHING = ElementTree.Element("")


def take(file: Any, page: Any, picture: Picture, series: int = 0) -> None:
    """Set the picture's voxel size, and from OME its channels' names and optics. `series` picks OME's image."""
    if (file.is_ome or file.is_imagej) and page.samplesperpixel == 1:
        picture.curve = "linear"
    if not file.is_ome:
        picture.voxel = _imagej_voxel(file, page)
        return
    root = ome(file)
    image = (root.findall("{*}Image")[series:] or [NOTHING])[0]
    pixels = next(image.iterfind("{*}Pixels"), NOTHING)
    depth, down, across = (_length(pixels, f"PhysicalSize{axis}", "um") for axis in "ZYX")
    (aperture, index), channels = _objective(root, image), pixels.findall("{*}Channel")
    picture.voxel = depth, down, across
    picture.optics = [Optics(aperture, 1000 * (_length(c, "EmissionWavelength", "nm") or 0), index) for c in channels]
    picture.channel_names = [channel.get("Name", "") for channel in channels]


def ome(file: Any) -> ElementTree.Element:
    """The OME-XML of a file; empty if it cannot be read."""
    with suppress(ElementTree.ParseError):
        return NOTHING if "<!DOCTYPE" in file.ome_metadata else ElementTree.fromstring(file.ome_metadata)
    return NOTHING


def _objective(root: ElementTree.Element, image: ElementTree.Element) -> tuple[float, float]:
    """The aperture of the one in use, unknown if the file does not say which that was; and the index of its medium."""
    settings, lenses = next(image.iterfind("{*}ObjectiveSettings"), NOTHING), root.findall("{*}Instrument/{*}Objective")
    lenses = [lens for lens in lenses if lens.get("ID") == settings.get("ID")] or lenses
    return float(len(lenses) == 1 and (lenses[0].get("LensNA") or 0)), float(settings.get("RefractiveIndex") or 0)


def _imagej_voxel(file: Any, page: Any) -> Voxel:
    """µm along Z, Y and X. A plain resolution tag is about printing, and does not count."""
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


def _length(element: ElementTree.Element, name: str, usual_unit: str) -> float | None:
    return microns(element.get(name), element.get(f"{name}Unit") or usual_unit)
