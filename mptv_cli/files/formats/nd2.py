"""Nikon ND2."""

from __future__ import annotations

from pathlib import Path

from ...errors import require
from ...image.picture import Optics, Picture, check_size, from_microscope


def read(path: Path, max_pixels: int) -> Picture:
    """All times, positions, depths and channels."""
    with require("nd2", "ND2", "nd2", "microscopy").ND2File(path) as file:
        check_size(tuple(n for axis, n in file.sizes.items() if axis != "S"), max_pixels)
        channels = file.metadata.channels or []
        picture = from_microscope(file.asarray().copy(), "".join(file.sizes), [each.channel.name for each in channels])
        if channels and channels[0].volume.axesCalibrated[0]:
            across, down, depth = file.voxel_size()
            picture.voxel = depth if "Z" in file.sizes else None, down, across
    for each in channels:
        lens = each.microscope
        values = lens.objectiveNumericalAperture, each.channel.emissionLambdaNm, lens.immersionRefractiveIndex
        picture.optics.append(Optics(*(value or 0 for value in values)))
    picture.lost.append("rest of the ND2 metadata")
    return picture
