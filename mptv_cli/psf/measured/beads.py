"""One PSF from a recording of beads, in a plane or a stack: found, centred between the voxels, and averaged."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from ...errors import KernelError
from ...image.picture import Voxel
from ...messages import Message
from ..kernels import Kernel
from ..record import Origin, Psf
from .background import denoised, ground

LEAST_PEAK, FAINTEST = 10.0, 0.2  # of a bead: in deviations of the smoothed noise, and over the bright ones
HOT = 0.25  # a pixel is hot if its neighbours have less than this share of its height over the ground
SWOLLEN, BRIGHTER = 1.18, 1.8  # times the usual second moment, and the usual light, from which it is a clump
REACH, MOST_REACH = 8.0, 64  # of the PSF to either side: in FWHMs, and in voxels
APART = 3.0  # FWHMs within which two beads spoil each other
MOST, MOST_SEEN = 100, 1000  # beads that are averaged, and that are looked at


def estimate(recording: NDArray, voxel: Voxel, white: float = np.inf) -> Psf:
    """A PSF: the mean of the beads that are single, whole and unclipped."""
    light, noise = _above_ground(np.nan_to_num(recording.astype(np.float32)))
    places = peaks(light, noise)[:MOST_SEEN]
    if not len(places):
        raise KernelError("it shows no bead that stands clear of the noise; record brighter ones, or describe the PSF")
    widths = np.median([_widths(light, place) for place in places[:MOST]], axis=0)
    single = _single(light, places, widths) & (recording[*places.T] < white)
    if not single.any():
        raise KernelError(
            f"none of its {len(places)} beads is alone, unclipped and clear of the border; record a sparser field"
        )
    kernel, count = _averaged(light, noise, places, np.flatnonzero(single)[:MOST], widths)
    sides = voxel[-light.ndim :]
    scaled = [
        w * (side if side and all(sides) else 1)
        for w, side in zip(_widths(kernel, np.array(kernel.shape) // 2), sides, strict=True)
    ]
    axes = " and ".join([f"{np.mean(scaled[-2:]):.3g} across", *(f"{each:.3g} along Z" for each in scaled[:-2])])
    note = f"the kernel is the mean of {count} bead(s); their FWHM in {'µm' if all(sides) else 'pixels'} is {axes}"
    others = f" ({len(places) - single.sum()} more were clumped, clipped or cut off)" * bool((~single).any())
    return Psf(kernel, Origin.MEASURED, (Message("blur_found", note + others),), linear=False)


def peaks(light: NDArray, noise: float, faintest: float = FAINTEST) -> NDArray[np.intp]:
    """(beads, axes): where each is brightest, the brightest first. Rings and side lobes do not count."""
    soft = ndimage.gaussian_filter(light, [0.7] * (light.ndim - 2) + [1.0, 1.0])
    places = np.argwhere((soft == ndimage.maximum_filter(soft, 5)) & (soft > max(LEAST_PEAK * noise / 4, 0)))
    places = places[np.argsort(-soft[*places.T])]
    if not len(places):
        return places
    heights, width = soft[*places.T], _widths(soft, places[0])[-1]
    places = places[heights > faintest * heights[min(2, np.count_nonzero(heights > faintest * heights[0]) - 1)]]
    keep = np.ones(len(places), bool)
    for first, second in sorted(spatial.cKDTree(places[:, -2:]).query_pairs(width)):  # in one bead's cone of light
        keep[second] &= not keep[first]
    return places[keep]


def _above_ground(recording: NDArray) -> tuple[NDArray, float]:
    """The recording less its ground and its hot pixels, and its noise."""
    planes = recording.reshape(-1, *recording.shape[-2:])
    levels, noises = np.array([ground(plane) for plane in planes]).T
    # Out of focus the beads' own light raises the ground, but by no more than all of it would. More is a glow.
    glows = np.ptp(levels) > np.max(planes.mean(axis=(1, 2)) - levels)
    noise = float(noises.max() if glows else noises[levels.argmin()])
    light = (planes - np.float32(levels[:, None, None] if glows else levels.min())).reshape(recording.shape)
    cross = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)[(None,) * (light.ndim - 2)]
    beside = ndimage.rank_filter(light, 2, footprint=cross)
    return np.where(
        (light - beside > 6 * noise + 6 * np.abs(beside) ** 0.5) & (beside < HOT * light), beside, light
    ), noise


def _widths(light: NDArray, place: NDArray[np.intp]) -> NDArray[np.float64]:
    """The FWHM along each axis through a place."""
    found = []
    for axis, middle in enumerate(place):
        line = light[tuple(slice(None) if n == axis else at for n, at in enumerate(place))].astype(float)
        width, half = 0.0, line[middle] / 2
        for side in (line[middle:], line[middle::-1]):
            end = int(np.argmax(side < half)) if (side < half).any() else len(side)
            width += end - 1 + ((side[end - 1] - half) / (side[end - 1] - side[end]) if 0 < end < len(side) else 0)
        found.append(max(width, 1.0))
    return np.array(found)


def _cut(light: NDArray, place: NDArray[np.intp], radii: NDArray[np.intp]) -> NDArray:
    """The box around a place, with NaN beyond the recording."""
    spans = [slice(max(at - r, 0), at + r + 1) for at, r in zip(place, radii, strict=True)]
    beyond = [(max(r - at, 0), max(at + r + 1 - n, 0)) for at, r, n in zip(place, radii, light.shape, strict=True)]
    return np.pad(light[*spans].astype(float), beyond, constant_values=np.nan)


def _core(light: NDArray, place: NDArray[np.intp], widths: NDArray) -> tuple[NDArray, float, float]:
    """A bead's offset from its place, the light of its core, and that core's lateral second moment."""
    box = np.nan_to_num(_cut(light, place, radii := np.ceil(1.5 * widths).astype(int)))
    places, centre = np.moveaxis(np.indices(box.shape), 0, -1) - radii, np.zeros(light.ndim)
    for _ in range(8):  # the centroid under a window, which noise hardly moves
        seen = np.maximum(box, 0) * np.exp(-(((places - centre) / widths) ** 2).sum(axis=-1)) + 1e-30
        centre = np.tensordot(seen, places, light.ndim) / seen.sum()
    return centre, float(seen.sum()), float(np.average(((places - centre)[..., -2:] ** 2).sum(axis=-1), weights=seen))


def _single(light: NDArray, places: NDArray[np.intp], widths: NDArray) -> NDArray[np.bool_]:
    fluxes, moments = np.array([_core(light, place, widths)[1:] for place in places]).T
    single = (moments < SWOLLEN * np.quantile(moments, 0.3)) & (fluxes < BRIGHTER * np.median(fluxes))
    single &= ((places >= widths) & (places < np.array(light.shape) - widths)).all(axis=1)
    for pair in spatial.cKDTree(places[:, -2:]).query_pairs(APART * widths[-1]):
        single[list(pair)] = False
    return np.asarray(single)


def _averaged(
    light: NDArray, noise: float, places: NDArray[np.intp], chosen: NDArray[np.intp], widths: NDArray
) -> tuple[Kernel, int]:
    """Each voxel is the mean over the beads to which it is nearer than to any other."""
    radii = np.minimum(np.ceil(REACH * widths), MOST_REACH).astype(int)
    radii = np.minimum(radii, np.maximum(places[chosen], np.array(light.shape) - 1 - places[chosen]).max(axis=0))
    total, weight = np.zeros((2, *2 * radii + 1))
    lateral, tree = np.moveaxis(np.indices(total.shape[-2:]), 0, -1) - radii[-2:], spatial.cKDTree(places[:, -2:])
    for index in chosen:
        box, (centre, flux, _) = _cut(light, places[index], radii), _core(light, places[index], widths)
        own = np.isfinite(box) & (tree.query(lateral + places[index, -2:])[1] == index)
        moved = ndimage.shift(np.nan_to_num(box), -centre, mode="nearest")
        own = ndimage.shift(own.astype(float), -centre, order=1, mode="nearest") > 0.99
        total, weight = total + flux * moved * own, weight + flux**2 * own
    kernel = denoised(total / np.maximum(weight, 1e-30), noise / weight.max() ** 0.5)
    return kernel / kernel.sum(), len(chosen)
