"""Test data made from a sharp image."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import signal

from ..batch.read.kernel_source import kernel_for
from ..errors import UsageError, blaming
from ..files import images, names
from ..image.frame import Frame
from ..image.picture import Pixels
from ..messages import Message
from ..psf.models import description
from ..psf.prepare import prepare
from ..restore.layout import arrange
from ..settings import Settings
from ..solver.core.blur import Field, blurs_of


def blur(
    image: Path, source: str, settings: Settings, noise: float, seed: int, output: Path, truth: Path | None
) -> list[Message]:
    """Write a blurred, noisy copy. With `truth` it is cut to what is wholly seen, and so is the original."""
    picture, random = images.read(image, settings.max_pixels), np.random.default_rng(seed)
    raw = kernel_for(picture, source if description.is_description(source) else Path(source), settings)
    with blaming(image, source):
        layout = arrange(picture, raw, settings)
    if layout.volume:
        raise UsageError(f"{source}: 'blur' works page by page, and this kernel has a Z axis; give one plane")
    channel_of = {int(page): channel for channel, pages in enumerate(layout.pages) for page in pages.ravel()}
    blurred, sharp, notices, down, across = [], [], list[Message](), 0, 0
    for number, page in enumerate(picture.pages):
        with blaming(image, source):
            frame = Frame(page)
            kernel = prepare(layout.kernels[channel_of[number]], frame, settings).kernel
            dtype, notices = images.stored_type(picture, number, names.written_format(output), settings.bit_depth)
        down, across = (n // 2 for n in blurs_of(kernel, frame.size)[0].span)
        scene = np.nan_to_num(frame.levels.to_unit(frame.colour).astype(float), posinf=0, neginf=0)
        if not truth:
            scene = np.pad(scene, [(down, down), (across, across), (0, 0)], "symmetric")
        elif 2 * down >= len(scene) or 2 * across >= scene.shape[1]:
            raise UsageError(f"{image}: nothing is left once the borders are cut; use --border reflect")
        seen = _convolved(scene, kernel)
        seen += noise * random.standard_normal(seen.shape)
        inner = scene[down : down + seen.shape[0], across : across + seen.shape[1]]
        blurred.append(_page(frame.levels.to_stored(seen, dtype)[0]))
        sharp.append(_page(frame.levels.to_stored(inner, dtype)[0]))
        notices += [Message("metadata_lost", "the alpha channel is left out")] if frame.alpha is not None else []
    if truth:
        images.save(picture.reframed(sharp, (across, down), 1), truth)
    return notices + images.save(picture.reframed(blurred, (across, down), 1), output)


def _convolved(scene: Pixels, kernel: Pixels) -> Pixels:
    """What is wholly seen of a scene of (rows, columns, channels). A field's cells divide that part."""
    if not isinstance(blurs_of(kernel, scene.shape[:2])[0], Field):
        return np.asarray(signal.fftconvolve(scene, np.atleast_3d(kernel), "valid", axes=(0, 1)))
    seen = np.zeros((*np.subtract(scene.shape[:2], kernel.shape[2:]) + 1, scene.shape[2]))
    down, across = Field(kernel, seen.shape[:2]).shares([np.arange(n) + 0.5 for n in seen.shape[:2]])
    for row, column in np.ndindex(kernel.shape[:2]):
        rows, columns = np.flatnonzero(down[:, row]), np.flatnonzero(across[:, column])
        part = scene[rows[0] : rows[-1] + kernel.shape[2], columns[0] : columns[-1] + kernel.shape[3]]
        share = np.outer(down[rows, row], across[columns, column])[..., None]
        seen[np.ix_(rows, columns)] += share * _convolved(part, kernel[row, column])
    return seen


def _page(pixels: Pixels) -> Pixels:
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels
