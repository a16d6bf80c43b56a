"""The voxel size of a microscope's TIFF, from ImageJ's or OME's metadata."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from ...image.picture import Voxel

MICRONS = {"nm": 1e-3, "um": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}


def voxel(file: Any, page: Any) -> Voxel:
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
    size, unit = (re.search(rf'\sPhysicalSize{axis}{name}="([^"]*)"', xml) for name in ("", "Unit"))
    return microns(size[1], unit[1] if unit else "um") if size else None
