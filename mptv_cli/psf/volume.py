"""A PSF with a Z axis, mended like a flat one, and any PSF brought to the image's voxel size."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..errors import KernelError
from ..image.picture import Voxel
from ..settings import Settings
from .clean import NOISE_CUT, Kernel, Prepared

LOST = 2e-3  # share of the light that trimming may lose along each axis
OFF_CENTRE = 2  # voxels that the peak may stray
SAME_SIZE = 0.02  # voxels that differ by less than this share are equal


def clean(raw: NDArray, settings: Settings) -> Prepared:
    """Bring a (planes, rows, columns) array into the solver's convention."""
    if raw.dtype.kind not in "buif" or not np.isfinite(raw).all():
        raise KernelError("it holds values that are not finite numbers; replace them with zeros")
    result = Prepared(raw.astype(float))
    kernel = result.kernel.max() - result.kernel if settings.kernel_invert else result.kernel
    if settings.kernel_origin == "corner" or (
        settings.kernel_origin == "auto" and kernel.argmax() == 0 and np.ptp(kernel)
    ):
        kernel = np.fft.fftshift(kernel)
        result.notes.append("the kernel's origin was in its corner and was moved (--kernel-origin centre keeps it)")
    kernel = _without_background(kernel, settings.kernel_background, result)
    if kernel.sum() <= 0:
        raise KernelError("it holds no light; a kernel is a picture of a point of light, bright on black")
    core = np.where(kernel > kernel.max() / 2, kernel, 0)
    offset = np.rint(
        [np.average(place, weights=core) - n // 2 for place, n in zip(np.indices(core.shape), core.shape, strict=True)]
    )
    if settings.kernel_origin == "centroid":
        kernel = np.roll(np.pad(kernel, [(abs(int(n)),) * 2 for n in offset]), -offset.astype(int), (0, 1, 2))
    elif settings.kernel_origin == "auto" and np.abs(offset).max() > OFF_CENTRE:
        result.warnings.append(
            f"the kernel lies {np.abs(offset).max():.0f} voxels off centre, which shifts the result; "
            "--kernel-origin centroid centres it"
        )
    kernel = trimmed(kernel)
    result.kernel = kernel[::-1, ::-1, ::-1] if settings.flip_kernel else kernel
    return result


def trimmed(kernel: Kernel, size: tuple[int, ...] | None = None) -> Kernel:
    """Odd-sized about the same centre, without its empty margin or what cannot reach across an image of `size`."""
    for axis, length in enumerate(kernel.shape):
        profile = kernel.sum(axis=tuple(n for n in range(kernel.ndim) if n != axis))
        rings = np.bincount(np.abs(np.arange(length) - length // 2), profile)
        radius = int(np.count_nonzero(np.cumsum(rings[::-1]) > LOST * rings.sum())) - 1
        radius = min(radius, size[axis] - 1) if size else radius
        padded = np.pad(kernel, [(0, int(n == axis)) for n in range(kernel.ndim)])
        kernel = np.take(padded, length // 2 + np.arange(-radius, radius + 1), axis)
    return np.asarray(kernel / kernel.sum())


def resample(prepared: Prepared, own: Voxel, wanted: Voxel, axes: int) -> None:
    """Bring a kernel of `axes` axes of space from its `own` voxel size to the image's, where both are known."""
    factors = [
        a / b if a and b and abs(a / b - 1) > SAME_SIZE else 1.0
        for a, b in zip(own[-axes:], wanted[-axes:], strict=True)
    ]
    if set(factors) == {1.0}:
        return
    if not all(1 / 20 < factor < 20 for factor in factors):
        raise KernelError("its voxels and the image's differ more than twentyfold; correct the units of one")
    from scipy.interpolate import PchipInterpolator

    kernel = prepared.kernel
    for axis, factor in enumerate(factors):  # through the running sum, which keeps the light in each voxel
        old, new = kernel.shape[axis], int(np.ceil(kernel.shape[axis] * factor)) | 1
        total = np.cumsum(np.insert(kernel, 0, 0, axis), axis)
        edges = np.clip((np.arange(new + 1) - new / 2) / factor + old / 2, 0, old)
        kernel = np.diff(PchipInterpolator(np.arange(old + 1), total, axis)(edges), axis=axis)
    prepared.kernel = kernel / kernel.sum(axis=tuple(range(axes)))
    sizes = ("×".join(f"{side:.3g}" if side else "?" for side in voxel[-axes:]) for voxel in (own, wanted))
    prepared.notes.append("the kernel was resampled from voxels of {} µm to the image's {} µm".format(*sizes))


def _without_background(kernel: Kernel, share: float | None, result: Prepared) -> Kernel:
    """The corners of the focal plane lie outside the cone of light, so they show the background."""
    if share is not None:
        return np.maximum(kernel - share * kernel.max(), 0)
    focus = np.unravel_index(kernel.argmax(), kernel.shape)[0]
    slab = kernel[max(0, focus - 1) : focus + 2]
    rim = np.concatenate([slab[:, [0, -1]].ravel(), slab[:, :, [0, -1]].ravel()])
    level, scatter = float(np.median(rim)), 1.4826 * float(np.median(np.abs(rim - np.median(rim))))
    if min(kernel.shape[1:]) < 7 or level < max(NOISE_CUT * scatter, 0.2 * kernel.mean()) or level > 0.5 * kernel.max():
        return np.maximum(kernel, 0)
    result.notes.append(
        f"a background of {level / kernel.max():.2%} of the kernel's peak was taken away "
        "(--kernel-background 0 keeps it)"
    )
    return np.where(kernel - level > NOISE_CUT * scatter, kernel - level, 0)
