"""Making, showing and estimating kernels."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import UsageError, blaming
from ..files import images, kernels
from ..image.frame import Frame
from ..image.picture import MAX_PAGES, Picture, Pixels
from ..psf import description, volume
from ..psf.clean import clean
from ..psf.models import make
from ..psf.prepare import prepare
from ..report import kernel_view
from ..restore.layout import kernel_array
from ..settings import Settings, voxel_size
from ..system.progress import Progress, Tick


def make_kernel(text: str, settings: Settings, output: Path) -> list[str]:
    """Save the kernel of a description; a microscope's has a Z axis if the voxel has a depth. Returns notices."""
    kernels.check_name(output)
    with blaming(text):
        kernel = _described(text, settings)
    return kernels.write(
        kernel, output, Picture([], voxel=voxel_size(settings.voxel), bottom_up=None) if settings.voxel else None
    )


def show_kernel(source: str, settings: Settings, output: Path | None) -> list[str]:
    """Lines that describe a kernel, or each channel of one; with `output`, its enlarged picture is saved too."""
    if source in description.ESTIMATED:
        raise UsageError(f"{source!r} comes from an image; save it with 'mptv kernel estimate', and show that file")
    described = description.is_description(source)
    stored = None if described else kernels.read(Path(source), settings.kernel_key, settings.max_pixels)
    lines, pictures = list[str](), []
    with blaming(source):
        array, axes = kernel_array(_described(source, settings) if stored is None else stored, settings, 1, deep=None)
        for number, raw in enumerate(array if "C" in axes else [array], 1):
            prepared = volume.clean(raw, settings) if "Z" in axes else clean(raw, settings)
            lines += [f"channel {number}"] * ("C" in axes) + kernel_view.describe(
                np.atleast_2d(raw).shape, prepared, "Z" in axes
            )
            pictures.append(kernel_view.enlarged(prepared.kernel, "Z" in axes))
    if output:
        height = max(map(len, pictures))
        padded = [np.pad(each, [(0, height - len(each))] + [(0, 0)] * (each.ndim - 1)) for each in pictures]
        images.save(Picture([np.hstack(padded)]), output)
    return lines


def _described(text: str, settings: Settings) -> Pixels:
    voxel = voxel_size(settings.voxel) if settings.voxel else (None, None, None)
    return make(text, voxel, MAX_PAGES if voxel[0] else None)


def estimate_kernel(image: Path, kind: str, field: bool, settings: Settings, output: Path, tick: Tick) -> list[str]:
    """Estimate and save a kernel, which may be a field if `field`. Returns the messages for the user."""
    if kernels.check_name(output) != "npy" and (field or kind == description.DEFOCUS):
        raise UsageError(f"{output}: only .npy holds a field of kernels; end the name in that")
    picture = images.read(image, settings.max_pixels)
    with blaming(image):
        frame = Frame(picture.pages[len(picture.pages) // 2])
        prepared = prepare(
            kind, frame, settings, picture.curve, Progress(lambda share: tick(2 * share)), single=not field
        )
    sure = "" if prepared.confidence is None else f", confidence {prepared.confidence:.2f}"
    return [
        *(f"note: {image}: {text}" for text in prepared.notes + kernels.write(prepared.kernel, output, picture)),
        *(f"warning: {image}: {text}" for text in prepared.warnings),
        f"{image} -> {output} ({kernel_view.size(prepared.kernel.shape)}{sure})",
    ]
