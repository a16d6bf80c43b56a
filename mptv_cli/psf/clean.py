"""Kernels as people measure and draw them, mended where that is certain and warned about where it is not."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import KernelError, blaming
from ..settings import Settings
from ..solver.result import Candidate

Kernel = NDArray[np.float64]

MAX_SIDE = 4097  # pixels, once the empty canvas is trimmed
MOST_CELLS = 4096  # of a field
NEGLIGIBLE = 1e-6  # share of the light that trimming may lose along each axis
GREY = 0.02  # of the peak: channels that differ by less are one grey kernel
SMALL_NEGATIVE = 0.1  # of the peak: above this, negative values are not noise
NOISE_CUT = 3.0  # deviations; values within this of a noisy background are background
HEAVY_PEDESTAL = 0.02  # share of the light from which a pedestal matters
BODY = 0.9  # the real support is the span that holds this share of the light
OFF_CENTRE = (1.5, 4.0)  # pixels that the centroid may stray: of a symmetric kernel, and of a shake


@dataclass
class Prepared:
    """A kernel that sums to 1, (rows, columns) or with three channels last, and what the user should know."""

    kernel: Kernel
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refined: bool = False  # from the image, so that it is no longer the one given
    measured: bool = False  # from the image, so that it needs no review
    free_form: bool = False  # fitted to the image entry by entry, so that it matches it better than it deserves
    doubt: float = 0.0  # the least `Problem.doubt`, for a kernel that is known to be approximate
    linear: bool | None = None  # the light in which it was estimated
    confidence: float | None = None  # set if it was estimated
    candidates: list[Candidate] = field(default_factory=list)


def clean(raw: ArrayLike, settings: Settings) -> Prepared:
    """Bring an array into the solver's convention: bright on black, centred at `size // 2`, summing to 1."""
    if np.ndim(raw) == 4:
        return _clean_field(np.asarray(raw), settings)
    result = Prepared(_channels(raw))
    planes = []
    for plane in np.moveaxis(np.atleast_3d(result.kernel), 2, 0):
        plane = _polarity(plane, settings.kernel_invert, result)
        plane = _unwrap(plane, settings.kernel_origin, result)
        plane = _background(plane, settings.kernel_background, result)
        if plane.sum() <= 1e-6 * np.abs(plane).sum():
            cause = "its values do not add up to more than zero" if plane.any() else "it is all zero"
            raise KernelError(f"{cause}; a kernel is a picture of a point of light, bright on black")
        planes.append(plane / plane.sum())
    kernel = trim(_recentre(np.dstack(planes) if len(planes) > 1 else planes[0], settings.kernel_origin, result))
    if max(kernel.shape[:2]) > MAX_SIDE:
        raise KernelError(f"it is wider than the limit of {MAX_SIDE} pixels; are the image and the kernel swapped?")
    result.kernel = kernel[::-1, ::-1] if settings.flip_kernel else kernel
    result.notes, result.warnings = list(dict.fromkeys(result.notes)), list(dict.fromkeys(result.warnings))
    return result


def fit_to(prepared: Prepared, shape: tuple[int, ...]) -> Prepared:
    """Check a kernel against an image of (rows, columns, channels)."""
    kernel = prepared.kernel
    if kernel.ndim == 4:
        if any(cells > length for cells, length in zip(kernel.shape[:2], shape, strict=False)):
            raise KernelError(
                "a field of {}x{} cells is finer than the image; give (rows, columns, h, w)".format(*kernel.shape)
            )
        fit_to(Prepared(kernel.mean(axis=(0, 1))), shape)
        return prepared
    if kernel.ndim == 3 and shape[2] == 1:
        kernel = kernel.mean(axis=2)
        prepared.notes.append("the kernel is coloured and the image grey, so its channels were averaged")
    for axis, length in enumerate(shape[:2]):
        light = np.cumsum(_profile(kernel, axis))
        body = int(np.ptp(np.searchsorted(light / light[-1], [(1 - BODY) / 2, (1 + BODY) / 2]))) + 1
        if length == 1:  # a line scan shows no blur across itself
            kernel = kernel.sum(axis=axis, keepdims=True)
        elif body > max(length, 8) or body > max(64, 0.8 * length):
            raise KernelError(
                f"its blur spans {body} pixels, too many for an image of {shape[1]}x{shape[0]}; "
                "are the image and the kernel swapped?"
            )
    prepared.kernel = kernel
    return prepared


def trim(kernel: Kernel, loss: float = NEGLIGIBLE) -> Kernel:
    """Cut away the empty canvas, leaving an odd size around the same centre, and scale to a sum of 1."""
    for axis in (0, 1):
        size = kernel.shape[axis]
        rings = np.bincount(np.abs(np.arange(size) - size // 2), _profile(kernel, axis))
        radius = int(np.count_nonzero(np.cumsum(rings[::-1]) > loss * rings.sum())) - 1
        padded = np.pad(kernel, [(0, int(n == axis)) for n in range(kernel.ndim)])
        kernel = np.take(padded, size // 2 + np.arange(-radius, radius + 1), axis)
    return np.asarray(kernel / kernel.sum(axis=(0, 1)))


def moments(kernel: Kernel) -> tuple[Kernel, float]:
    """The centroid as (rows, columns) from the centre, and the RMS radius around it."""
    centroid, variance = [], 0.0
    for axis in (0, 1):
        places, weights = np.arange(kernel.shape[axis]) - kernel.shape[axis] // 2, _profile(kernel, axis)
        centroid.append(np.average(places, weights=weights))
        variance += np.average((places - centroid[-1]) ** 2, weights=weights)
    return np.array(centroid), float(np.sqrt(variance))


def centred(kernel: Kernel) -> Kernel:
    """The kernel moved by whole pixels so that its centroid is at the centre, on a canvas grown to hold it."""
    shift = np.rint(moments(kernel)[0]).astype(int)
    padded = np.pad(kernel, [(abs(n), abs(n)) for n in shift] + [(0, 0)] * (kernel.ndim - 2))
    return np.roll(padded, tuple(-shift), (0, 1))


def stacked(kernels: list[Kernel]) -> Kernel:
    """Odd-sized kernels as one array, on the smallest canvas that holds each around its centre."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    return np.stack([np.pad(kernel, [(n // 2, n // 2) for n in shape - kernel.shape]) for kernel in kernels])


def _clean_field(raw: NDArray, settings: Settings) -> Prepared:
    """Each cell is cleaned like a kernel of its own. Its offset from the centre is part of the blur, and stays."""
    rows, columns, height, width = raw.shape
    if (
        not raw.size
        or (rows * columns > MOST_CELLS)
        or (max(height, width) <= 4 < min(rows, columns) and height * width < 9)
    ):
        raise KernelError(f"shape {raw.shape} is no field; give (rows, columns, h, w), with up to {MOST_CELLS} cells")
    result, cells = Prepared(raw), []
    for row, column in np.ndindex(rows, columns):
        with blaming(f"the cell in row {row + 1}, column {column + 1}"):
            cell = clean(
                raw[row, column], replace(settings, kernel_origin=settings.kernel_origin.replace("auto", "centre"))
            )
        cells.append(cell.kernel)
        result.notes, result.warnings = result.notes or cell.notes, result.warnings or cell.warnings
    kernels = stacked(cells)
    result.kernel = kernels.reshape(rows, columns, *kernels.shape[1:])
    return result


def _profile(kernel: Kernel, axis: int) -> Kernel:
    return np.asarray(np.abs(kernel).sum(axis=tuple(n for n in range(kernel.ndim) if n != axis)))


def _channels(raw: ArrayLike) -> Kernel:
    """A float array with no alpha, and with three channels only if they differ."""
    array = np.atleast_2d(raw)
    if array.dtype.kind not in "buif" or not array.size or array.ndim > 3 or np.atleast_3d(array).shape[2] > 4:
        raise KernelError(f"{array.dtype} values of shape {array.shape} are no kernel; give a 2-D array of numbers")
    if not np.isfinite(array).all():
        raise KernelError("it holds NaN or infinite values; replace them with zeros")
    kernel = np.atleast_3d(array).astype(float)
    if kernel.shape[2] % 2 == 0:
        kernel, alpha = kernel[..., :-1], kernel[..., -1:]
        if np.ptp(alpha):  # drawn on a transparent ground, in light or in black
            kernel = kernel * alpha if (kernel * alpha).any() else alpha
    grey = np.ptp(kernel, axis=2).max() <= GREY * np.abs(kernel).max() or not kernel.any(axis=(0, 1)).all()
    return kernel.mean(axis=2) if grey else kernel


def _ring(kernel: Kernel, depth: int = 0) -> Kernel:
    inner = kernel[depth : kernel.shape[0] - depth, depth : kernel.shape[1] - depth]
    return np.concatenate([inner[0], inner[-1], inner[1:-1, 0], inner[1:-1, -1]])


def _polarity(kernel: Kernel, invert: bool | None, result: Prepared) -> Kernel:
    if invert is None and min(kernel.shape) >= 5 and np.ptp(kernel):
        bright = (kernel - kernel.min()) / np.ptp(kernel)
        invert = bool(np.mean(_ring(bright) > 0.8) > 0.7)
        if invert:
            result.notes.append("the kernel is black on white, so it was inverted (--no-kernel-invert keeps it)")
        elif np.median(_ring(bright)) > max(0.5, bright.mean()):
            result.warnings.append("the kernel's border is bright; if it is black on white, use --kernel-invert")
    return kernel.max() - kernel if invert else kernel


def _unwrap(kernel: Kernel, origin: str, result: Prepared) -> Kernel:
    """Move an origin at the corner, as FFT code stores it, to the centre."""
    shifted = np.fft.fftshift(kernel)
    bright = np.maximum(kernel - np.median(kernel) - 0.1 * np.ptp(kernel), 0)
    if origin == "auto" and min(kernel.shape) >= 5 and np.count_nonzero(bright) > 2:
        offset, radius = moments(np.fft.fftshift(bright))
        if radius < 0.5 * moments(bright)[1] and np.hypot(*offset) <= radius:
            result.notes.append("the kernel's origin was in its corner and was moved (--kernel-origin centre keeps it)")
            return shifted
    return shifted if origin == "corner" else kernel


def _background(kernel: Kernel, share: float | None, result: Prepared) -> Kernel:
    """Take away a pedestal, and the noise around it."""
    peak = kernel.max()
    if share is not None:
        return np.maximum(kernel - share * peak, 0)
    if min(kernel.shape) >= 7:
        level = float(np.median(_ring(kernel)))
        scatter = 1.4826 * float(np.median(np.abs(_ring(kernel) - level)))
        heavy = abs(level) * kernel.size > HEAVY_PEDESTAL * abs(kernel.sum())
        if heavy and abs(level) > 0.5 * scatter and level + 2 * NOISE_CUT * scatter < 0.9 * peak:
            tolerance = 0.05 * abs(level)
            flat = abs(np.median(_ring(kernel, min(kernel.shape) // 7)) - level) <= tolerance + 0.5 * scatter
            if flat and np.mean(np.abs(kernel - level) <= tolerance + NOISE_CUT * scatter) > 0.4:
                result.notes.append(
                    f"a background of {level / peak:.2%} of the kernel's peak was taken away "
                    "(--kernel-background 0 keeps it)"
                )
                return np.where(kernel - level > NOISE_CUT * scatter, kernel - level, 0)
            if scatter < 0.3 * level and level * kernel.size > 0.2 * kernel.sum():
                result.warnings.append(
                    "the kernel does not fall to zero; if that is background, "
                    f"use --kernel-background {level / peak:.2g}"
                )
    negative = kernel[kernel < 0]
    if negative.size and -negative.min() > SMALL_NEGATIVE * peak:
        result.warnings.append("the kernel has large negative values; if they are noise, use --kernel-background 0")
    elif negative.size:
        noisy = negative.size > 0.1 * kernel.size  # then there is as much positive noise
        if -negative.min() > NEGLIGIBLE * peak:
            result.notes.append(f"{negative.size} small negative values in the kernel were taken for noise and zeroed")
        return np.where(kernel > (NOISE_CUT * np.sqrt(np.mean(negative**2)) if noisy else 0), kernel, 0)
    return kernel


def _recentre(kernel: Kernel, origin: str, result: Prepared) -> Kernel:
    offset = moments(kernel)[0]
    # A shake may begin anywhere on its path, so there the path as a whole must be off centre too.
    path = np.argwhere(np.atleast_3d(kernel).max(axis=2) > 0.02 * kernel.max())
    stray = min(
        np.hypot(*offset), np.hypot(*((path.min(axis=0) + path.max(axis=0)) / 2 - np.array(kernel.shape[:2]) // 2))
    )
    if origin == "auto" and (np.hypot(*offset) > OFF_CENTRE[0] if _is_symmetric(kernel) else stray > OFF_CENTRE[1]):
        result.warnings.append(
            f"the kernel lies {np.hypot(*offset):.0f} pixels off centre, which shifts the result; "
            "--kernel-origin centroid centres it"
        )
    return centred(kernel) if origin == "centroid" else kernel


def _is_symmetric(kernel: Kernel) -> bool:
    """Does a half turn about its centroid leave it much the same?"""
    middle = trim(centred(kernel))
    return bool(np.sum(middle * middle[::-1, ::-1]) > 0.85 * np.sum(middle**2))
