"""`--kernel defocus`: a radius for each place, from the width of its edges and from its spectrum.

The ratio of an edge's gradients under two Gaussians gives its own width (Zhuo and Sim, Pattern Recognition 2011).
A cell goes by its sharper edges, since a kernel that is too wide does harm and one that is too narrow does not.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy import ndimage

from ...image.frame import Frame
from ...image.levels import from_srgb
from ...image.window import Window
from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.core.grid import fill_holes
from ...solver.observation import noise, samples
from ...system.progress import Progress
from .. import models
from ..clean import Kernel, Prepared, stacked, trim
from .auto import SHARP, SMALLEST_IMAGE, left_alone
from .cells import Cells
from .judge import IDENTITY
from .review import WORSE
from .spectrum import Ripples

CELLS, SMALLEST_CELL = 120, 56
LONGEST_SIDE = 1200  # pixels; a larger picture is measured at a coarser pitch as well
SCALES = (1.2, 2.6)  # pixels: the two Gaussians
RADII = np.geomspace(1.6, 13, 16)  # pixels: the disks that the spectrum is matched with
SPECTRAL_MARGIN = 28  # pixels around a cell that count in its spectrum
WIDEST = 7.0  # pixels: no edge is measured wider
LEAST_EDGE = 0.004  # gradient at the wider Gaussian, over the contrast
QUANTILE = 0.3  # of a cell's edges, from the sharpest
OWN_WIDTH, SOFT = 0.9, 1.25  # pixels: the width of an edge in focus, and that from which it is sharpened
CAUTION = 0.9  # share of the radius that is undone
RIM = 0.2  # of the radius: the Gaussian that softens a disk
DOUBT = 0.5  # no such disk is exact
ROUGH = f"radii that vary with depth are estimated roughly, so {WORSE}; compare the two"


def estimate(frame: Frame, settings: Settings, curve: str | None, progress: Progress) -> Prepared:
    """A field of soft disks, with a single point wherever the picture is in focus."""
    if min(frame.size) < SMALLEST_IMAGE:
        return left_alone("the image is too small to estimate a kernel from")
    linear = curve == "srgb" if settings.linear is None else settings.linear
    cells, pitch, tick = (
        Cells.of(frame.size, CELLS, SMALLEST_CELL),
        math.ceil(max(frame.size) / LONGEST_SIDE),
        progress.part(0.1),
    )
    contrast = samples.contrast(frame.read(tuple(slice(0, n, pitch) for n in frame.size)))
    widths, counts = np.zeros((2, math.prod(cells.shape)))
    for number, window in enumerate(cells.windows(12 * pitch)):
        widths[number], counts[number] = _cell_width(frame, window, pitch, contrast, linear)
        tick(1 / len(widths))
    if not counts.any():
        return left_alone("the image has no edges to estimate a kernel from")
    # A cell with few edges borrows from its neighbours.
    weights = np.minimum(counts / np.median(counts[counts > 0]), 1).reshape(cells.shape) + 1e-6
    widths = np.where(counts > 0, widths, widths[counts > 0].min()).reshape(cells.shape)
    around = ndimage.gaussian_filter(widths * weights, 1.0) / ndimage.gaussian_filter(weights, 1.0)
    widths = weights * np.minimum(widths, 1.2 * around) + (1 - weights) * around
    spectral = np.array([_spectral_radii(frame, window, pitch) for window in cells.windows(SPECTRAL_MARGIN * pitch)])
    matches = ndimage.gaussian_filter(spectral.reshape(*cells.shape, -1), (0.6, 0.6, 0))
    by_edges = 2 * np.sqrt(np.maximum(widths**2 - OWN_WIDTH**2, 0))
    radii = CAUTION * np.minimum(np.sqrt(by_edges * pitch * RADII[matches.argmax(axis=2)]), 1.6 * by_edges)
    soft = widths > SOFT
    if not soft.any():
        return left_alone(SHARP)
    kernels = stacked(
        [_soft_disk(radius) if blurred else IDENTITY for radius, blurred in zip(radii.flat, soft.flat, strict=True)]
    )
    spared = f"{1 - soft.mean():.0%} of the image is in focus, and is left as it is"
    note = f"the defocus has a radius of up to {radii.max():.1f} pixels; {spared}"
    return Prepared(
        kernels.reshape(*cells.shape, *kernels.shape[1:]), [note], [ROUGH], measured=True, doubt=DOUBT, linear=linear
    )


def _spectral_radii(frame: Frame, window: Window, pitch: int) -> list[float]:
    """How well each of `RADII` matches a cell's spectrum. Fine print makes edges seem sharp, but does not fool this."""
    ripples = Ripples(_coarse(frame.read(window).mean(axis=0), pitch))
    return [ripples.match(disk)[0] for disk in _disks()]


@cache
def _disks() -> list[Kernel]:
    return [models.make(f"disk:{radius}") for radius in RADII]


def _coarse(plane: Floats, pitch: int) -> Floats:
    rows, columns = (n // pitch for n in plane.shape)
    return plane[: rows * pitch, : columns * pitch].reshape(rows, pitch, columns, pitch).mean(axis=(1, 3))


def _cell_width(frame: Frame, window: Window, pitch: int, contrast: float, linear: bool) -> tuple[float, int]:
    """The Gaussian width of a cell's sharper edges, and how many edge pixels it has."""
    plane = fill_holes(frame.read(window).mean(axis=0))
    width, count = _edge_width(plane, contrast, linear)
    if pitch > 1 and (not count or width > WIDEST / 2):
        width, count = _edge_width(_coarse(plane, pitch), contrast, linear)
        return width * pitch, count * pitch**2
    return width, count


def _edge_width(plane: Floats, contrast: float, linear: bool) -> tuple[float, int]:
    fine, wide = (ndimage.gaussian_gradient_magnitude(from_srgb(plane) if linear else plane, sigma) for sigma in SCALES)
    least = max(LEAST_EDGE * contrast, noise.first_guess(plane, contrast))
    crests = np.logical_or(*(wide >= ndimage.maximum_filter1d(wide, 5, axis) for axis in (0, 1)))
    crests &= np.pad(np.ones(np.maximum(np.subtract(plane.shape, 12), 0), bool), 6)[: len(plane), : plane.shape[1]]
    crests &= (ndimage.gaussian_gradient_magnitude(plane, SCALES[1]) if linear else wide) > least
    if crests.sum() < 12:
        return 0.0, 0
    ratio = np.maximum((ndimage.maximum_filter(fine, 3)[crests] / wide[crests]) ** 2, 1 + 1e-3)
    widths = np.sqrt(np.clip((SCALES[1] ** 2 - ratio * SCALES[0] ** 2) / (ratio - 1), 0, WIDEST**2))
    return float(np.quantile(widths, QUANTILE, weights=wide[crests], method="inverted_cdf")), int(crests.sum())


def _soft_disk(radius: float) -> Kernel:
    """A disk whose rim is softened, so that nothing rests on where its spectrum is zero."""
    rim = RIM * radius
    disk = models.make(f"disk:{max(2 * math.sqrt(max(radius**2 / 4 - rim**2, 0)), 0.1):.2f}")
    return trim(ndimage.gaussian_filter(np.pad(disk, math.ceil(3 * rim)), rim), 1e-3)
