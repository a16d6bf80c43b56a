"""Zeiss CZI, through libCZI."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...errors import require
from ...image.picture import Optics, Picture, check_size, from_microscope


def read(path: Path, max_pixels: int) -> Picture:
    """All times, depths and channels of the first scene, with its tiles put together."""
    czi = require("pylibCZIrw.czi", "CZI", "pylibCZIrw", "microscopy")
    with czi.open_czi(str(path)) as file:
        box, scenes, xml = file.total_bounding_box, file.scenes_bounding_rectangle, file.raw_metadata
        scene = min(scenes, default=None)
        area = file.total_bounding_rectangle if scene is None else scenes[scene]
        shape = tuple(box[axis][1] - box[axis][0] for axis in "TZC")
        check_size((*shape, area.h, area.w), max_pixels)
        planes = ({axis: box[axis][0] + n for axis, n in zip("TZC", index, strict=True)} for index in np.ndindex(shape))
        pixels = np.stack([file.read(plane=plane, scene=scene) for plane in planes])
    colour = pixels.shape[-1] > 1
    pixels = pixels[..., ::-1].reshape(*shape, area.h, area.w, *[3] * colour)  # colour is stored as BGR
    names = dict(re.findall(r'<Channel Id="([^"]*)" Name="([^"]*)"', xml))
    picture = from_microscope(pixels, "TZCYX" + "S" * colour, list(names.values()))

    def numbers(pattern: str) -> list[float]:
        return [float(text) for text in re.findall(pattern + r"([-+.\deE]+)<", xml)] or [0]

    depth, down, across = (1e6 * numbers(rf'<Distance Id="{axis}">\s*<Value>')[0] or None for axis in "ZYX")
    picture.voxel, picture.lost = (depth, down, across), ["rest of the CZI metadata"]
    aperture, index = numbers("<LensNA>")[0], numbers("<ImmersionRefractiveIndex>")[0]
    picture.optics = [Optics(aperture, wavelength, index) for wavelength in numbers("<EmissionWavelength>")[: shape[2]]]
    others = [axis for axis, (low, high) in box.items() if axis not in "TZCYX" and high - low > 1]
    picture.lost += [f"planes beyond the first along {axis}" for axis in others] + ["other scenes"] * (len(scenes) > 1)
    return picture
