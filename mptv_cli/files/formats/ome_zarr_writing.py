"""Writing OME-Zarr: version 0.5, or 0.4 for what came from a store of Zarr's version 2."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import MptvError
from ...image import lazy
from ...image.lazy import Lazy
from ...image.picture import Picture, from_lazy
from ...image.window import Window
from ...messages import Message
from .. import stores
from .chunked import Chunked, library

ORDER = "TCZYX"
KINDS = {"T": "time", "C": "channel"}
CHUNK = (32, 512, 512)  # of a picture that is written whole
TOP = 256  # pixels; the pyramid ends with a level that is no larger
RGB = ["FF0000", "00FF00", "0000FF"]
DYES = ["00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF"]
SAMPLES = {2: ["grey", "alpha"], 3: ["red", "green", "blue"], 4: ["red", "green", "blue", "alpha"]}
Spread = Callable[[int, Callable[[Window], None], Iterable[Window]], object]  # does the blocks of one level


@dataclass(frozen=True)
class Store:
    """A store that is being written. `letters` names the axes of its arrays."""

    path: Path
    letters: str
    levels: list[Chunked]
    pages: list[Any]  # lazy, in the picture's order

    @classmethod
    def prepared(
        cls, path: Path, like: Picture, size: tuple[int, ...], dtype: np.dtype[Any], chunk: tuple[int, ...]
    ) -> Store:
        """For pages like the picture's, but of `size` and `dtype`. What an unfinished store there holds is kept."""
        own = _letters(like)
        stack = like.shape[: -like.pages[0].ndim]
        lengths = dict(zip(own, (*stack, *size, *like.pages[0].shape[2:]), strict=True))
        letters, version = "".join(axis for axis in ORDER if axis in own), like.native.get("zarr_format", 3)
        group = library().open_group(library().storage.LocalStore(path), mode="a", zarr_format=version)
        steps, levels = dict(zip("XYZ", chunk[::-1], strict=False)), []
        for level in range(1 + max(0, math.ceil(math.log2(max(size) / TOP)))):
            shape = [-(-lengths[axis] // (2**level if axis in "YX" else 1)) for axis in letters]
            named = {"dimension_names": list(letters.lower())} if version == 3 else {}
            if str(level) not in group:
                group.create_array(
                    str(level),
                    shape=shape,
                    dtype=dtype,
                    chunks=[min(steps.get(axis, 1), n) for axis, n in zip(letters, shape, strict=True)],
                    chunk_key_encoding={"name": "default" if version == 3 else "v2", "separator": "/"},
                    fill_value=0,
                    **named,
                )
            levels.append(Chunked(path / str(level), writable=True))
        view = Lazy.of(levels[0]).transpose([letters.index(axis) for axis in own if axis != "-"])
        pages = from_lazy(view, ("Q" * view.ndim + "YXS"[: like.pages[0].ndim])[-view.ndim :]).pages
        return cls(path, letters, levels, pages)

    def finish(self, picture: Picture, spread: Spread) -> None:
        """Build the pyramid from the first level, and describe the `picture` that it holds."""
        for number, (fine, coarse) in enumerate(zip(self.levels, self.levels[1:], strict=False), 1):
            spread(number, partial(_halve, fine, coarse), lazy.windows(coarse.shape, coarse.chunks))
        group = library().open_group(library().storage.LocalStore(self.path), mode="r+")
        axes, steps, starts = zip(*(_axis(picture, letter) for letter in self.letters), strict=True)
        scales = {"name": picture.native.get("name") or "image", "axes": axes, "type": "mean"}
        scales |= {
            "datasets": list(self._datasets(steps, starts)),
            "metadata": {"description": "Means of 2 by 2 pixels", "software": picture.history or "mptv"},
        }
        described: dict[str, Any] = {"multiscales": [scales], "omero": {"channels": self._channels(picture)}}
        if group.metadata.zarr_format == 3:
            described = {"ome": described | {"version": "0.5"}}
        else:
            scales["version"] = "0.4"
        group.attrs.put(described | stores.signature(self.path, len(self.levels)))

    def _datasets(self, steps: tuple[float, ...], starts: tuple[float, ...]) -> Iterator[dict[str, Any]]:
        for level in range(len(self.levels)):
            factors = np.array([2**level if axis in "YX" else 1 for axis in self.letters])
            changes = {"scale": factors * steps, "translation": (factors - 1) / 2 * steps + starts}
            listed = [{"type": name, name: values.tolist()} for name, values in changes.items()]
            yield {"path": str(level), "coordinateTransformations": listed}

    def _channels(self, picture: Picture) -> list[dict[str, Any]]:
        """The input's own, or colours and limits that show each channel."""
        top, coloured = Lazy.of(self.levels[-1]), picture.pages[0].ndim > 2
        count, made = top.shape[self.letters.index("C")] if "C" in self.letters else 1, []
        own = picture.native.get("channels", [])
        if picture.native.get("dtype") != top.dtype:  # their limits are those of the old type
            own = [{key: value for key, value in channel.items() if key != "window"} for channel in own]
        labels = SAMPLES[count] if coloured else picture.channel_names or [""] * count
        colours = [*RGB[: 3 * (count > 2)], "FFFFFF", "FFFFFF"] if coloured or count == 1 else DYES * count
        for number in range(count):
            part = top[tuple(number if axis == "C" else slice(None) for axis in self.letters)]
            ends = [
                extreme(np.nan_to_num(np.asarray(part[w]))) for w in lazy.pieces(part) for extreme in (np.min, np.max)
            ]
            low, high = (
                (0.0, float(np.iinfo(top.dtype).max))
                if coloured and top.dtype.kind == "u"
                else map(float, (min(ends), max(ends)))
            )
            window = {"min": min(low, 0), "max": float(np.iinfo(top.dtype).max) if top.dtype.kind in "iu" else high}
            made.append({"color": colours[number], "active": True, "window": window | {"start": low, "end": high}})
            made[-1] |= ({"label": labels[number]} if labels[number] else {}) | (
                own[number] if len(own) == count else {}
            )
        return made


def write(picture: Picture, path: Path) -> list[Message]:
    """A picture that is in memory."""
    array, first = picture.as_array(), picture.pages[0]
    store = Store.prepared(path, picture, first.shape[:2], first.dtype, CHUNK)
    own = _letters(picture).replace("-", "")
    values = array.reshape([store.levels[0].shape[store.letters.index(axis)] for axis in own])
    Lazy.of(store.levels[0]).transpose([store.letters.index(axis) for axis in own]).write(values)
    store.finish(picture, lambda level, halve, blocks: list(map(halve, blocks)))
    return []


def _letters(picture: Picture) -> str:
    """A letter of `ORDER` for each of the picture's axes, or "-" for an unnamed one of length 1."""
    axes, lengths = picture.axes, picture.stack or (len(picture.pages),)
    free = [letter for letter in "ZTC" if letter not in axes.replace("S", "C")]
    letters = list(axes)
    for place in reversed(range(len(axes))):
        if axes[place] not in ORDER + "S" or (axes[place] == "C" and "S" in axes):
            if lengths[place] > 1 and not free:
                raise MptvError(f"OME-Zarr has no room for the axes {axes}; name them with --axes, or write a TIFF")
            letters[place] = free.pop(0) if lengths[place] > 1 else "-"
    return "".join(letters).replace("S", "C")


def _axis(picture: Picture, letter: str) -> tuple[dict[str, Any], float, float]:
    """The description of an axis, its step, and where its first pixel lies."""
    side = dict(zip("ZYX", picture.voxel, strict=True)).get(letter)
    fine = picture.scale if letter in "YX" else 1
    stated = None if side and picture.voxel_given else picture.native.get("axes", {}).get(letter)
    own, step, start = stated or (
        {"unit": "micrometer"} if side else {},
        (side or 1 / fine) * fine,
        0.0,
    )
    corner = dict(zip("XY", picture.corner, strict=True)).get(letter, 0)
    axis = own | {"name": letter.lower(), "type": KINDS.get(letter, "space")}
    return axis, step / fine, start + step * (corner + (1 / fine - 1) / 2)


def _halve(fine: Chunked, coarse: Chunked, block: Window) -> None:
    spans = (slice(2 * span.start, min(2 * span.stop, n)) for span, n in zip(block[-2:], fine.shape[-2:], strict=True))
    values = fine.read((*block[:-2], *spans))
    if not values.any():
        return
    halved = np.empty((*values.shape[:-2], *(-(-n // 2) for n in values.shape[-2:])), values.dtype)
    for index in np.ndindex(values.shape[:-2]):
        plane = np.pad(values[index], [(0, n % 2) for n in values.shape[-2:]], "edge")
        rows = np.add(plane[::2], plane[1::2], dtype=np.result_type(values.dtype, np.float32))
        mean = (rows[:, ::2] + rows[:, 1::2]) / 4
        halved[index] = mean if values.dtype.kind == "f" else np.rint(mean)
    coarse.write(block, halved)
