"""Zeiss CZI, through libCZI."""

from __future__ import annotations

import struct
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import require
from ...image.picture import Optics, Picture, check_size, from_microscope

SEPARATE = "SRIHV"  # scene, rotation, illumination, phase and view: each combination is an image of its own
DIRECTORY_LINK, FIRST_ENTRY = 84, 160  # bytes into the file, and into its directory
ENTRY, DIMENSION = struct.Struct("<28xi"), struct.Struct("<4siifi")
Block = dict[str, range]  # what it spans along each axis


def names(path: Path) -> list[str]:
    """A name for each image."""
    with require("pylibCZIrw.czi", "CZI", "pylibCZIrw", "microscopy").open_czi(str(path)) as file:
        scenes = ElementTree.fromstring(file.raw_metadata or "<a/>").iterfind(".//Dimensions/S/Scenes/Scene")
    given = {scene.get("Index"): scene.get("Name", "") for scene in scenes}
    return [given.get(str(dict(place).get("S")), "") for place in _images(path)]


def read(path: Path, max_pixels: int, series: int = 0) -> Picture:
    """All times, depths and channels of one image, with its tiles put together."""
    with require("pylibCZIrw.czi", "CZI", "pylibCZIrw", "microscopy").open_czi(str(path)) as file:
        place, blocks = list(_images(path).items())[series]
        spans = {axis: [block.get(axis, range(1)) for block in blocks] for axis in "TZCYX"}
        rows, columns = (range(min(s.start for s in spans[a]), max(s.stop for s in spans[a])) for a in "YX")
        steps = [sorted({span.start for span in spans[axis]}) for axis in "TZC"]
        shape, fixed = tuple(map(len, steps)), dict(place)
        check_size((*shape, len(rows), len(columns)), max_pixels)
        area, scene = (columns.start, rows.start, len(columns), len(rows)), fixed.pop("S", None)
        planes = ({a: step[n] for a, step, n in zip("TZC", steps, index, strict=True)} for index in np.ndindex(shape))
        kind = max(
            (file.get_channel_pixel_type(c) for c in steps[2]), key=lambda name: (name[0] == "B", len(name), name)
        )
        pixels = np.stack([file.read(area, fixed | plane, scene, pixel_type=kind) for plane in planes])
        root = ElementTree.fromstring(file.raw_metadata or "<a/>")
    colour = pixels.shape[-1] > 1
    pixels = pixels[..., ::-1].reshape(*shape, len(rows), len(columns), *[3] * colour)  # colour is stored as BGR
    channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
    channels = channels if len(channels) == shape[2] else [channels[c] for c in steps[2] if c < len(channels)]
    picture = from_microscope(pixels, "TZCYX" + "S" * colour, [channel.get("Name", "") for channel in channels])
    depth, down, across = (1e6 * _number(root, f".//Scaling/Items/Distance[@Id='{a}']/Value") or None for a in "ZYX")
    picture.voxel, picture.lost = (depth, down, across), ["rest of the CZI metadata"]
    aperture, index = _objective(root)
    picture.optics = [Optics(aperture, _number(channel, "EmissionWavelength"), index) for channel in channels]
    return picture


def _number(element: ElementTree.Element, path: str) -> float:
    try:
        return float(element.findtext(path) or 0)
    except ValueError:
        return 0.0


def _objective(root: ElementTree.Element) -> tuple[float, float]:
    """The aperture of the one in use, and the index of its medium."""
    used = {link.get("Id") for link in root.iterfind(".//ObjectiveSettings/ObjectiveRef")}
    lenses = root.findall(".//Instrument/Objectives/Objective")
    lenses = [lens for lens in lenses if lens.get("Id") in used] or lenses
    if len(lenses) != 1:
        return 0, 0
    index = _number(lenses[0], "ImmersionRefractiveIndex") or _number(root, ".//ObjectiveSettings/RefractiveIndex")
    return _number(lenses[0], "LensNA"), index


def _images(path: Path) -> dict[tuple[tuple[str, int], ...], list[Block]]:
    """The full-size blocks of each image. libCZI tells neither where an axis starts nor which planes a scene has."""
    images = defaultdict(list)
    with path.open("rb") as file:
        file.seek(DIRECTORY_LINK)
        start = int.from_bytes(file.read(8), "little")
        file.seek(start + 32)
        count = int.from_bytes(file.read(4), "little")
        file.seek(start + FIRST_ENTRY)
        for _ in range(count):
            fields = [DIMENSION.unpack(file.read(DIMENSION.size)) for _ in range(*ENTRY.unpack(file.read(ENTRY.size)))]
            if all(stored in (0, size) for _, _, size, _, stored in fields):  # else it is part of a pyramid
                block = {chr(name[0]): range(first, first + size) for name, first, size, _, _ in fields}
                images[tuple((axis, block[axis].start) for axis in SEPARATE if axis in block)].append(block)
    return dict(sorted(images.items()))
