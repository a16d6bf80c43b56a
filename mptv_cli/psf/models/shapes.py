"""Kernels from descriptions. Each model is integrated over the pixels, not sampled at their centres."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...image.picture import Optics, Voxel
from ..kernels import Kernel, trim
from . import description, microscope

UNKNOWN = Optics()
GAUSSIAN_REACH = 4.0  # sigmas; 99.99 % of the light
MOFFAT_LOST, MOFFAT_REACH = 0.002, 8.0  # cut where this share of the light is left, or at so many widths
AIRY_REACH = 8.0  # radii of the first dark ring; 98 % of the light
FINE_SIDE = 2000  # samples across a kernel at the most
PATH_SAMPLES = 64  # per pixel of a motion's length


def kernel_of(
    text: str, voxel: Voxel = (None, None, None), planes: int | None = None, known: Optics = UNKNOWN
) -> Kernel:
    """The kernel of a description such as "disk:7": odd-sized, centred, and summing to 1.

    A microscope's needs the `voxel` size, has a Z axis for a stack of `planes`, and falls back on what is `known`.
    """
    name, values = description.parse(text)
    if name in (description.WIDEFIELD, description.CONFOCAL):
        return microscope.kernel_of(values, known, voxel, planes)
    if (depth := values.pop("sigma_z", 0)) and planes:
        along = _gaussian(depth).sum(axis=0)
        return np.multiply.outer(along / along.sum(), trim(_gaussian(**values)))
    builders: dict[str, Callable[..., Kernel]] = {
        "gaussian": _gaussian,
        "disk": _disk,
        "motion": _motion,
        "moffat": _moffat,
        "airy": _airy,
    }
    return trim(builders[name](**values))


def _gaussian(sigma: float) -> Kernel:
    return _integrate(lambda r: np.exp(-0.5 * (r / sigma) ** 2), GAUSSIAN_REACH * sigma)


def _disk(radius: float) -> Kernel:
    return _integrate(lambda r: r <= radius, radius)


def _moffat(fwhm: float, beta: float) -> Kernel:
    core = fwhm / (2 * math.sqrt(2 ** (1 / beta) - 1))
    reach = min(core * math.sqrt(MOFFAT_LOST ** (1 / (1 - beta)) - 1), MOFFAT_REACH * fwhm)
    return _integrate(lambda r: (1 + (r / core) ** 2) ** -beta, reach)


def _airy(radius: float, obstruction: float) -> Kernel:
    from scipy.special import j1, jn_zeros

    def profile(r: Kernel) -> Kernel:
        v = np.maximum(r, 1e-9) * jn_zeros(1, 1)[0] / radius
        return np.asarray(((j1(v) - obstruction * j1(obstruction * v)) / v) ** 2)

    return _integrate(profile, AIRY_REACH * radius)


def _motion(length: float, angle: float) -> Kernel:
    """A stroke one pixel wide, so that a level line of length n covers n pixels."""
    half = math.ceil(length / 2) + 1
    count = math.ceil(PATH_SAMPLES * length)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    rows, columns = half - along * math.sin(math.radians(angle)), half + along * math.cos(math.radians(angle))
    edges = np.arange(2 * half + 2) - 0.5
    offsets = (np.arange(8) + 0.5) / 8 - 0.5  # across the path, which is one pixel wide
    across = np.outer([math.cos(math.radians(angle)), math.sin(math.radians(angle))], offsets)
    points = (np.add.outer(axis, shift).ravel() for axis, shift in zip((rows, columns), across, strict=True))
    return np.asarray(np.histogram2d(next(points), next(points), bins=(edges, edges))[0], float)


def _integrate(profile: Callable[[Kernel], NDArray[np.generic]], reach: float) -> Kernel:
    size = 2 * math.ceil(reach) + 1
    fine = max(1, min(31, FINE_SIDE // size))
    axis = (np.arange(size * fine) + 0.5) / fine - size / 2
    return np.asarray(profile(np.hypot.outer(axis, axis)).reshape(size, fine, size, fine).mean(axis=(1, 3)), float)
