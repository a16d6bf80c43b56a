"""A kernel from the image alone: where to look, how large a blur to look for, and whether to believe it."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ...image.frame import Frame
from ...image.window import Window
from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.core.grid import fill_holes
from ...solver.core.operators import smooth
from ...solver.observation.noise import curvature, deviation
from ...solver.tiles import ranked_windows
from ...system import resources
from ..clean import Kernel, Prepared, moments, trim
from .shake import estimate_kernel

SIZES = (31, 75)  # pixels: the range of the automatic size
SIZE_SHARE = 1 / 8  # of the image's side
REGION, REGION_IN_KERNELS = 512, 7  # the side of the part that is used: in pixels, and at least in kernel sizes
SMALLEST_IMAGE = 48  # pixels a side
LEAST_STRUCTURE = 2.0  # of the smoothed image's deviation, over what noise alone leaves
SHARP_RADIUS = 0.9  # pixels of RMS radius; edges of a sharp photo are this soft anyway
SHARP_PEAK = 0.4  # a kernel with this share of its light in one pixel is no shake
CRISP = 0.55  # of the range: no blurred image has steps this high between neighbours in every direction
MOST_PIECES = 3  # a shake is one path, though its fast parts may be too faint to see
IDENTITY = np.ones((1, 1))


def estimate(frame: Frame, settings: Settings) -> Prepared:
    """The estimated kernel, or the identity with a warning where there is nothing to go by."""
    if min(frame.size) < SMALLEST_IMAGE:
        return _nothing(f"the image is too small to estimate a kernel from (under {SMALLEST_IMAGE} pixels a side)")
    automatic = int(np.clip(SIZE_SHARE * math.sqrt(math.prod(frame.size)), *SIZES))
    size = min(settings.kernel_size or automatic, min(frame.size) // 2) | 1
    plane = _region(frame, max(REGION, REGION_IN_KERNELS * size), settings.linear)
    if not _has_structure(plane):
        return _nothing("the image has no edges to estimate a kernel from")
    low, high = np.percentile(plane, [1, 99])
    plane = (plane - np.float32(low)) / np.float32(max(high - low, 0.25 * np.ptp(plane)))
    threads = settings.threads or resources.cores()
    kernel = IDENTITY if _has_crisp_edges(plane) else estimate_kernel(plane, size, bool(settings.kernel_size), threads)
    if moments(kernel)[1] < SHARP_RADIUS or kernel.max() > SHARP_PEAK:
        return _nothing("the image looks sharp already")
    prepared = Prepared(trim(kernel))
    if ndimage.label(kernel, np.ones((3, 3)))[1] > MOST_PIECES:
        prepared.warnings.append(
            "the estimated kernel is in pieces and probably wrong; try another size, or describe it"
        )
    elif _reaches_border(kernel):
        prepared.warnings.append(
            f"the estimated kernel fills its {len(kernel)} pixels; if the result is poor, "
            f"try --kernel-size {len(kernel) * 3 // 2 | 1} (--size for 'kernel estimate')"
        )
    return prepared


def _nothing(reason: str) -> Prepared:
    return Prepared(IDENTITY, warnings=[f"{reason}, so the kernel is a single point"])


def _region(frame: Frame, side: int, linear: bool) -> Floats:
    """The grey part with the most structure. Clipped areas break the model, so they do not count towards it."""
    white = float(frame.levels.to_unit(frame.levels.white))

    def unclipped(window: Window) -> Floats:
        stack = frame.read(window)
        stack[stack >= white] = np.nan
        return stack

    return fill_holes(frame.read(ranked_windows(unclipped, frame.size, side)[-1], linear=linear).mean(axis=0))


def _has_structure(plane: Floats) -> bool:
    """Is there anything at the scale of edges, beyond noise and slow shading?"""
    band = (smooth(plane, 1.5) - smooth(plane, 4.0))[10:-10, 10:-10]
    from_noise = 0.14 * deviation([curvature(plane).ravel()])  # the gain of that band for white noise
    return bool(band.std() > max(LEAST_STRUCTURE * from_noise, 1e-3 * np.ptp(plane), 1e-7))


def _has_crisp_edges(plane: Floats) -> bool:
    steps = (np.abs(plane - np.roll(plane, shift, (0, 1)))[1:-1, 1:-1] for shift in ((0, 1), (1, 0), (1, 1), (1, -1)))
    return all(np.percentile(step, 99.5) > CRISP * np.ptp(plane) for step in steps)


def _reaches_border(kernel: Kernel) -> bool:
    return bool(kernel.sum() - kernel[1:-1, 1:-1].sum() > 0.005)
