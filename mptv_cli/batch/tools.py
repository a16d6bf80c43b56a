"""The file work behind the smaller commands: kernel, sweep, blur and compare."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import psf, spec
from ..errors import UsageError, blaming
from ..files import atomic, images, kernels, names
from ..files.picture import Picture, Pixels
from ..frame import Frame
from ..report import kernel_view, metrics
from ..settings import FORMATS, Settings
from . import inputs
from .planning import SUFFIX
from .request import Place

SWEEP_SIDE = 480  # pixels of the part that a sweep shows by default


def show_kernel(source: str, settings: Settings, output: Path | None) -> list[str]:
    """Lines that describe a kernel; with `output`, its enlarged picture is saved too."""
    raw = psf.make(source) if spec.is_description(source) else kernels.read(Path(source), settings)
    with blaming(source):
        prepared = psf.clean(raw, settings)
    if output:
        _save(Picture([kernel_view.enlarged(prepared.kernel)]), output)
    return kernel_view.describe(np.atleast_2d(raw).shape, prepared)


def estimate_kernel(image: Path, settings: Settings, output: Path) -> list[str]:
    """Estimate and save a kernel. Returns the messages for the user."""
    kernels.check_name(output)
    page = images.read(image, settings.max_pixels).pages[0]
    with blaming(image):
        prepared = psf.prepare(spec.AUTO, Frame(page), settings)
    notes = [f"note: {note}" for note in kernels.write(prepared.kernel, output)]
    height, width = prepared.kernel.shape
    return [
        *notes,
        *(f"warning: {image}: {text}" for text in prepared.warnings),
        f"{image} -> {output} ({width}x{height})",
    ]


def sweep(image: Path, trials: dict[str, tuple[Path | str, Settings]], output: Path) -> None:
    """Deblur one part of an image in each of the labelled ways, and draw them side by side."""
    from ..api import deblur
    from ..report import sheet
    from ..solver.tiles import ranked_windows

    names.check_figure(output)
    source, settings = next(iter(trials.values()))
    page = images.read(image, settings.max_pixels).pages[0]
    shared = kernels.read(source, settings) if isinstance(source, Path) else None
    with blaming(image, source):
        frame = Frame(page)
        if source == spec.AUTO:
            shared = psf.prepare(spec.AUTO, frame, settings).kernel
        rows, columns = ranked_windows(frame.read, frame.size, SWEEP_SIDE)[-1]
        crop = settings.crop or f"{columns.start},{rows.start},{columns.stop - columns.start},{rows.stop - rows.start}"
        results = {
            label: deblur(page, str(kernel) if shared is None else shared, **replace(each, crop=crop).as_dict())
            for label, (kernel, each) in trials.items()
        }
    with atomic.staged(output) as partial:
        sheet.save(sheet.contact(page, results), partial, output)


def blur(
    image: Path, source: str, settings: Settings, noise: float, seed: int, output: Path, truth: Path | None
) -> list[str]:
    """Write a blurred, noisy copy. With `truth` it is cut to what is wholly seen, and so is the original."""
    from scipy import signal

    picture, random = images.read(image, settings.max_pixels), np.random.default_rng(seed)
    raw = source if spec.is_description(source) else kernels.read(Path(source), settings)
    blurred, sharp, notices = [], [], list[str]()
    for number, page in enumerate(picture.pages):
        with blaming(image, source):
            frame = Frame(page)
            kernel = np.atleast_3d(psf.prepare(raw, frame, settings).kernel)
            dtype, notices = images.stored_type(picture, number, _format(output), settings.bit_depth)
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
        _save(replace(picture, pages=sharp), truth)
    return notices + _save(replace(picture, pages=blurred), output)


def compare(found: inputs.Found, truths: Place) -> tuple[float, float]:
    """PSNR and SSIM of an image, over all its pages. NAME_deblurred is paired with NAME."""
    truth = inputs.companion(truths, found)
    if not truth.exists() and found.path.stem.endswith(SUFFIX):
        name = found.path.stem.removesuffix(SUFFIX) + found.path.suffix
        truth = inputs.companion(truths, inputs.Found(found.path.with_name(name), found.relative.with_name(name)))
    pages = images.read(found.path).pages
    references = images.read_truth(truth, len(pages))
    total = np.zeros(4)
    for page, reference in zip(pages, references, strict=True):
        with blaming(found.path, truth=truth):
            expected = Frame(reference)
            frame = Frame(page, like=expected)
            frame.check_matches(expected)
        channels = slice(0, min(frame.colour.shape[2], expected.colour.shape[2]))
        total += metrics.sums(frame.read(frame.whole, channels), expected.read(frame.whole, channels))
    psnr, ssim = metrics.scores(total)
    return psnr, math.nan if ssim is None else ssim


def _page(pixels: Pixels) -> Pixels:
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def _format(path: Path) -> str:
    kind = names.by_extension(path)
    if kind is None or kind not in FORMATS:
        raise UsageError(f"{path}: cannot write this type; end the name in .png or .tif")
    return kind


def _save(picture: Picture, path: Path) -> list[str]:
    kind = _format(path)
    with atomic.staged(path) as partial, blaming(path):
        return images.write(picture, partial, kind)
