"""A whole picture, page by page or volume by volume, with one kernel and one noise model for each channel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ..image.frame import Frame, check_pages
from ..image.levels import integer_gain
from ..image.picture import Picture, Pixels
from ..psf import volume
from ..psf.clean import Prepared
from ..psf.prepare import prepare
from ..settings import Settings
from ..solver.result import Result
from ..system import pairs, resources
from ..system.progress import Progress
from .frame import Wishes, restore
from .layout import Layout, arrange
from .series import Series


@dataclass(frozen=True)
class Restored:
    """The pages in the picture's order, and a result for each page or volume."""

    pages: list[Pixels]
    results: list[Result]
    first: list[int]  # the pages of the first result


def restore_picture(
    picture: Picture,
    kernel: Picture | Pixels | str,
    truth: Picture | None,
    settings: Settings,
    wishes: Wishes,
    dtypes: list[DTypeLike | None],
) -> Restored:
    """`dtypes` has the type of each page of the result."""
    if truth:
        check_pages(len(truth.pages), len(picture.pages))
    layout, progress = arrange(picture, kernel, settings), Progress(wishes.on_progress)
    settings = replace(settings, bayer=settings.bayer or picture.bayer)
    if len(layout.kernels) > 1:
        settings = replace(settings, kernel_refine=False)
    wishes, notes = _with_gain(replace(wishes, curve=wishes.curve or picture.curve), picture, dtypes[0])
    pages, results, left = list(picture.pages), {}, layout.pages.shape[0] * layout.pages.shape[1]
    prepared: Prepared | None = None
    for channel, units in enumerate(layout.pages):
        series = Series(layout.voxel)
        for number, unit in enumerate(np.roll(units, -(len(units) // 2), axis=0)):  # the middle one sets the model
            frame = Frame(_joined(picture, unit, layout), volume=layout.volume)
            known = Frame(_joined(truth, unit, layout), like=frame, volume=layout.volume) if truth else None
            own = Progress(progress.part(1 / left))
            keep = wishes.keep_rounds and (wishes.keep_all or unit[0] == 0)
            wanted = replace(wishes, dtype=dtypes[unit[0]], keep_rounds=keep)
            with pairs.helped(settings.threads or resources.cores()):
                if prepared is None or (number == 0 and not prepared.measured):
                    prepared = _prepared(layout, channel, frame, settings, wishes, own)
                results[unit[0]] = result = restore(frame, prepared, known, settings, wanted, series, own)
            result.notes += notes
            for index, page in zip(unit, result.image if layout.volume else [result.image], strict=True):
                pages[index] = page
            left -= 1
    return Restored(pages, [results[index] for index in sorted(results)], layout.pages[0, 0].tolist())


def _joined(picture: Picture, unit: np.ndarray, layout: Layout) -> Pixels:
    pages = [picture.pages[index] for index in unit]
    return Picture(pages).as_array() if layout.volume else pages[0]


def _prepared(
    layout: Layout, channel: int, frame: Frame, settings: Settings, wishes: Wishes, progress: Progress
) -> Prepared:
    kernel = layout.kernels[channel]
    if layout.volume:
        prepared = volume.clean(np.asarray(kernel), settings)
        volume.resample(prepared, layout.kernel_voxel, layout.voxel, 3)
        prepared.kernel = volume.trimmed(prepared.kernel, frame.size)
        return prepared
    prepared = prepare(kernel, frame, settings, wishes.curve, progress)
    if prepared.kernel.ndim < 4:
        volume.resample(prepared, layout.kernel_voxel, layout.voxel, 2)
    return prepared


def _with_gain(wishes: Wishes, picture: Picture, dtype: DTypeLike | None) -> tuple[Wishes, list[str]]:
    if (
        dtype is None
        or np.dtype(dtype).name not in ("uint8", "uint16")
        or any(page.dtype.kind != "f" for page in picture.pages)
    ):
        return wishes, []
    gain, stretched = integer_gain(picture.pages, np.dtype(dtype))
    return replace(wishes, gain=gain), [
        f"its values were multiplied by {gain:.4g} to suit {np.dtype(dtype)} samples"
    ] * stretched
