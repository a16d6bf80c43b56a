"""Test data made from a sharp image."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from ..errors import UsageError, blaming
from ..files import images, kernels, names
from ..image.frame import Frame
from ..image.picture import Pixels
from ..psf import description
from ..psf.prepare import prepare
from ..settings import Settings


def blur(
    image: Path, source: str, settings: Settings, noise: float, seed: int, output: Path, truth: Path | None
) -> list[str]:
    """Write a blurred, noisy copy. With `truth` it is cut to what is wholly seen, and so is the original."""
    picture, random = images.read(image, settings.max_pixels), np.random.default_rng(seed)
    raw = (
        source
        if description.is_description(source)
        else kernels.read(Path(source), settings.kernel_key, settings.max_pixels)
    )
    blurred, sharp, notices = [], [], list[str]()
    for number, page in enumerate(picture.pages):
        with blaming(image, source):
            frame = Frame(page)
            kernel = np.atleast_3d(prepare(raw, frame, settings).kernel)
            dtype, notices = images.stored_type(picture, number, names.written_format(output), settings.bit_depth)
        down, across = (n // 2 for n in kernel.shape[:2])
        scene = np.nan_to_num(frame.levels.to_unit(frame.colour).astype(float), posinf=0, neginf=0)
        if not truth:
            scene = np.pad(scene, [(down, down), (across, across), (0, 0)], "symmetric")
        elif 2 * down >= len(scene) or 2 * across >= scene.shape[1]:
            raise UsageError(f"{image}: nothing is left once the borders are cut; use --border reflect")
        seen = signal.fftconvolve(scene, kernel, "valid", axes=(0, 1))
        seen += noise * random.standard_normal(seen.shape)
        inner = scene[down : down + seen.shape[0], across : across + seen.shape[1]]
        blurred.append(_page(frame.levels.to_stored(seen, dtype)[0]))
        sharp.append(_page(frame.levels.to_stored(inner, dtype)[0]))
        notices += ["the alpha channel is left out"] if frame.alpha is not None else []
    if truth:
        images.save(replace(picture, pages=sharp), truth)
    return notices + images.save(replace(picture, pages=blurred), output)


def _page(pixels: Pixels) -> Pixels:
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels
