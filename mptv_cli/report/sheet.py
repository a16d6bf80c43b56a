"""Figures: the report of one run, and the contact sheet of a sweep. Only this module imports Matplotlib."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from ..errors import printable
from ..image.frame import Frame
from ..image.patches import ranked_windows
from ..settings import region
from ..solver.result import Result
from . import kernel_view

MOST_PIXELS = 1600  # along a side of a panel; larger pictures are thinned before drawing
ZOOM_SIDE = 96
MOST_ROUNDS = 6
Array = NDArray[Any]


def draw(before: Array, result: Result, title: str) -> Figure:
    """Before and after, zoomed crops, the kernel, the active set and score by round, and the curves."""
    before = _cropped(before, result)
    figure = Figure(figsize=(15, 17), dpi=100, layout="constrained")
    used = result.settings
    heading = f"{printable(title)}: {used['method']}, noise {used['noise']:.2g}, λ {used['lambda']:.2g}"
    figure.suptitle(heading, fontsize=14, parse_math=False)
    grid = figure.add_gridspec(4, 1, height_ratios=[5.5, 3, 5.2, 2.8])
    top, zooms, rounds, curves = map(figure.add_subfigure, (grid[row] for row in range(4)))
    view, pair = _viewer(before), {"before": before, "after": result.image}
    for axes, (name, pixels) in zip(top.subplots(1, 2), pair.items(), strict=True):
        _show(axes, view(pixels), name)

    panels, after = iter(zooms.subplots(1, 5)), Frame(result.image)
    ranked = ranked_windows(after.read, after.size, ZOOM_SIDE)
    for window in (ranked[-1], ranked[len(ranked) * 2 // 3]):
        for name, pixels in pair.items():
            _show(next(panels), view(pixels[window]), f"{name}, at {window[1].start},{window[0].start}", zoomed=True)
    _show(next(panels), kernel_view.enlarged(result.kernel) / 255, "kernel, {1}×{0}".format(*result.kernel.shape))
    _draw_rounds(rounds, result)
    _draw_curves(curves, result)
    return figure


def contact(before: Array, results: dict[str, Result]) -> Figure:
    """The input and each labelled result, at about their own size."""
    before = _cropped(before, next(iter(results.values())))
    view, panels = _viewer(before), {"input": before} | {label: result.image for label, result in results.items()}
    columns = math.ceil(math.sqrt(len(panels) * 1.5))
    rows = math.ceil(len(panels) / columns)
    height, width = np.array(before.shape[:2]) * np.clip(max(before.shape[:2]), 320, 800) / max(before.shape[:2]) / 100
    figure = Figure(figsize=(columns * (max(width, 1.5) + 0.1), rows * (height + 0.4)), dpi=100, layout="constrained")
    for number, (label, pixels) in enumerate(panels.items(), 1):
        _show(figure.add_subplot(rows, columns, number), view(pixels), label)
    return figure


def save(figure: Figure, partial: Path, name: Path) -> None:
    """Write to `partial`, in the format of `name`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a file name may have letters that the font lacks
        figure.savefig(partial, format=name.suffix[1:].lower())


def _draw_rounds(area: SubFigure, result: Result) -> None:
    pursued = [n for n, entry in enumerate(result.rounds) if entry.stage in ("pursuit", "tv") and not entry.channel]
    shown = [pursued[round(n)] for n in np.linspace(0, len(pursued) - 1, min(len(pursued), MOST_ROUNDS))]
    for (above, below), number in zip(area.subplots(2, len(shown), squeeze=False).T, shown, strict=True):
        snapshot, iteration = result.snapshots[number], result.rounds[number].iteration
        score = _thinned(snapshot.score).astype(np.float32)
        _show(above, _thinned(snapshot.active).astype(np.float32), f"active set, round {iteration}")
        _show(below, score / (np.percentile(score, 99.5) or 1), f"score, round {iteration}", colours="magma")


def _draw_curves(area: SubFigure, result: Result) -> None:
    rounds = [entry for entry in result.rounds if not entry.channel]
    for axes, key, title in zip(
        area.subplots(1, 3), ("psi", "active", "psnr"), ("ψ", "active gradients", "PSNR, dB"), strict=True
    ):
        values = [getattr(entry, key) for entry in rounds]
        axes.set_title(title)
        if None in values:
            axes.text(0.5, 0.5, "needs --ground-truth", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
            continue
        axes.plot([entry.iteration for entry in rounds], values, "o-")
        labels = [entry.stage if entry.stage in ("detail", "ringing") else str(entry.iteration) for entry in rounds]
        axes.set_xticks([entry.iteration for entry in rounds], labels)
        axes.grid(alpha=0.3)


def _cropped(image: Array, result: Result) -> Array:
    if not result.settings["crop"]:
        return image
    x, y, width, height = region(result.settings["crop"])
    return image[y : y + height, x : x + width]


def _viewer(before: Array) -> Callable[[Array], Array]:
    """One display scale for all panels. Counts and dim frames are stretched; pictures are left as they are."""
    reference = Frame(_thinned(before))
    sample = reference.read(reference.whole)
    low, high = np.nanpercentile(sample, [0.5, 99.8]) if np.isfinite(sample).any() else (0, 1)
    if high <= low or not (reference.levels.counts or high < 0.25):
        low, high = 0, 1

    def view(pixels: Array) -> Array:
        frame = Frame(_thinned(pixels), like=reference)
        return np.moveaxis(np.nan_to_num((frame.read(frame.whole) - low) / (high - low)), 0, 2)

    return view


def _thinned(pixels: Array) -> Array:
    step = math.ceil(max(pixels.shape[:2]) / MOST_PIXELS)
    return pixels[::step, ::step]


def _show(axes: Axes, pixels: Array, title: str, zoomed: bool = False, colours: str = "gray") -> None:
    axes.imshow(
        np.clip(pixels, 0, 1), cmap=colours, vmin=0, vmax=1, interpolation="nearest" if zoomed else "antialiased"
    )
    axes.set_title(title)
    axes.set_axis_off()
