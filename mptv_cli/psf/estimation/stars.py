"""`--kernel stars`: the PSF as the frame's own stars show it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sep
from scipy import ndimage, spatial

from ...errors import MptvError
from ...image.frame import Frame
from ...settings import Settings
from ...solver.core.compiled import Floats
from ..clean import Kernel, Prepared, trim
from .auto import clean_part

DETECTION, LEAST_PEAK = 4.0, 20.0  # deviations of the sky: to be seen at all, and to be measured
FEWEST, MOST = 5, 400  # stars
UNCLIPPED = 0.85  # of white: sensors stop being linear before it
RADIUS, ISOLATION = 4.0, 3.0  # FWHMs: of the kernel, and to any neighbour that matters
NEIGHBOUR = 0.05  # of a star's peak, from which another matters
CELLS = 3  # of a field, along each side
VARIES = 0.12  # share by which a cell's width must differ from the whole frame's, beyond chance


@dataclass(frozen=True)
class Stars:
    """Measured stars, each centred and scaled to the same flux."""

    places: np.ndarray  # (stars, 2): row and column
    stamps: np.ndarray
    weights: np.ndarray
    widths: np.ndarray  # (stars, 3): the second moments down, across and mixed


def estimate(frame: Frame, settings: Settings, single: bool = False) -> Prepared:
    """The PSF, or a field of them where the corners differ. With `single` it is never a field."""
    stack, sensor, _ = clean_part(frame, settings, "linear")
    missing = ~np.isfinite(stack).all(axis=0)
    plane = np.nan_to_num(stack.mean(axis=0)).astype(np.float32)
    sky = sep.Background(plane, mask=missing, bw=32, bh=32)
    plane = np.where(missing, np.float32(0), plane - sky.back())
    spoilt = missing | (stack >= UNCLIPPED * sensor.white).any(axis=0)
    stars, fwhm = _measure(plane, np.asarray(spoilt), max(float(sky.globalrms), 1e-6 * float(plane.max()), 1e-30))
    kernel = _combined(stars.stamps, stars.weights, fwhm)
    field = None if single or plane.shape != frame.size else _field(stars, plane.shape, fwhm)
    if field is None:
        note = f"their FWHM is {full_width(kernel):.2f} pixels"
    else:
        widths = [full_width(cell) for cell in field.reshape(-1, *kernel.shape)]
        note = f"their FWHM varies from {min(widths):.2f} to {max(widths):.2f} pixels, so it is a field"
    prepared = Prepared(trim(kernel) if field is None else field, linear=False, measured=True)
    prepared.notes.append(f"the kernel was measured from {len(stars.stamps)} stars; {note}")
    return prepared


def full_width(kernel: Kernel) -> float:
    """The diameter of a disk as large as the area above half the peak."""
    fine = ndimage.zoom(kernel, 5, grid_mode=True, mode="grid-constant")
    return 2 * math.sqrt(np.count_nonzero(fine > fine.max() / 2) / math.pi) / 5


def _measure(plane: Floats, spoilt: np.ndarray, sigma: float) -> tuple[Stars, float]:
    found = _detect(plane, sigma)
    places = np.column_stack([found["ypeak"], found["xpeak"]])
    good = (found["peak"] > LEAST_PEAK * sigma) & ~ndimage.maximum_filter(spoilt, 7)[*places.T]
    radii = np.zeros(len(found))
    radii[good] = [_half_radius(plane, place) for place in places[good]]
    good &= radii > 0.62  # a hot pixel has no width
    _require(int(good.sum()))
    fwhm = 2 * float(np.median(radii[good]))
    radius = int(np.clip(RADIUS * fwhm, 6, 40))
    good &= np.abs(2 * radii / fwhm - 1) < 0.45  # no galaxies, blends or bloated stars
    good &= ((places >= radius + 2) & (places < np.array(plane.shape) - radius - 2)).all(axis=1)
    for first, second in spatial.cKDTree(places).query_pairs(ISOLATION * fwhm):
        good[first] &= found["peak"][second] < NEIGHBOUR * found["peak"][first]
        good[second] &= found["peak"][first] < NEIGHBOUR * found["peak"][second]
    _require(int(good.sum()))
    chosen = places[good][np.argsort(-found["peak"][good])[:MOST]]
    stamps, fluxes, widths = map(np.array, zip(*(_stamp(plane, place, radius, fwhm) for place in chosen), strict=True))
    return Stars(chosen, stamps, np.minimum(fluxes, np.quantile(fluxes, 0.9)) ** 2, widths), fwhm


def _detect(plane: Floats, sigma: float) -> np.ndarray:
    sep.set_extract_pixstack(max(300_000, plane.size // 2))
    for threshold in DETECTION * 3.0 ** np.arange(4):
        try:
            return sep.extract(plane, threshold, err=sigma, minarea=3, deblend_cont=0.002)
        except Exception:  # sep has no type of its own for a field that is too crowded at this threshold
            continue
    raise MptvError("the frame is too crowded to tell its stars apart; give --kernel-region, or describe the PSF")


def _require(count: int) -> None:
    if count < FEWEST:
        raise MptvError(
            f"it has {count} bright, unclipped and isolated star(s), and {FEWEST} are needed; "
            "describe the PSF, such as moffat:3.5"
        )


def _half_radius(plane: Floats, place: np.ndarray) -> float:
    corner = np.maximum(place - 15, 0)
    part = plane[corner[0] : place[0] + 16, corner[1] : place[1] + 16]
    pieces, _ = ndimage.label(part >= plane[*place] / 2)
    return math.sqrt(np.count_nonzero(pieces == pieces[*(place - corner)]) / math.pi)


def _stamp(plane: Floats, place: np.ndarray, radius: int, fwhm: float) -> tuple[Kernel, float, np.ndarray]:
    """A star on its own sky, centred and with a core of flux 1; that flux; and its second moments."""
    stamp = plane[tuple(slice(n - radius - 2, n + radius + 3) for n in place)].astype(float)
    offsets = np.indices(stamp.shape) - radius - 2.0
    stamp -= np.median(stamp[np.hypot(*offsets) > radius])
    centre = np.zeros(2)
    for _ in range(6):  # the centroid under a Gaussian window, which the sky's noise hardly moves
        around = offsets - centre[:, None, None]
        light = np.maximum(stamp * np.exp(-(around**2).sum(axis=0) / (1.2 * fwhm**2)), 1e-30)
        centre = np.clip(centre + 1.3 * (around * light).sum(axis=(1, 2)) / light.sum(), -2, 2)
    moments = np.array([np.average(around[a] * around[b], weights=light) for a, b in ((0, 0), (1, 1), (0, 1))])
    stamp = ndimage.shift(stamp, -centre, order=5, mode="nearest")[2:-2, 2:-2]
    flux = max(float(stamp[np.hypot(*offsets)[2:-2, 2:-2] <= 1.5 * fwhm].sum()), 1e-30)
    return stamp / flux, flux, moments


def _combined(stamps: np.ndarray, weights: np.ndarray, fwhm: float) -> Kernel:
    """The weighted median, which passes over neighbours. The noisy wings are averaged around the centre."""
    order = np.argsort(stamps, axis=0)
    ranks = (np.cumsum(weights[order], axis=0) - weights[order] / 2) / weights.sum()
    middle = np.maximum(0.3 - np.abs(ranks - 0.5), 1e-9) * weights[order]
    kernel = (np.take_along_axis(stamps, order, 0) * middle).sum(axis=0) / middle.sum(axis=0)
    distance = np.hypot(*(np.indices(kernel.shape) - len(kernel) // 2))
    rings = np.rint(distance).astype(int)
    profile = np.minimum.accumulate(np.bincount(rings.ravel(), kernel.ravel()) / np.bincount(rings.ravel()))
    wings = np.clip(distance / fwhm - 1.8, 0, 1)
    kernel = np.maximum((1 - wings) * kernel + wings * np.interp(distance, np.arange(len(profile)), profile), 0)
    return np.asarray(kernel / kernel.sum())


def _field(stars: Stars, size: tuple[int, ...], fwhm: float) -> Kernel | None:
    """A PSF for each cell from the stars nearest to it, if the cells differ by more than their stars scatter."""
    count = len(stars.stamps) // CELLS**2
    if count < FEWEST - 1:
        return None
    centres = (np.indices((CELLS, CELLS)).reshape(2, -1).T + 0.5) / CELLS * size
    groups = spatial.cKDTree(stars.places).query(centres, count)[1]
    widths = np.median(stars.widths[groups], axis=1)
    chance = 1.9 * np.median(np.abs(stars.widths[groups] - widths[:, None]), axis=(0, 1)) / math.sqrt(count)
    usual = np.median(stars.widths, axis=0)
    if (np.abs(widths - usual) - 3 * chance).max() < VARIES * usual[:2].mean():
        return None
    kernels = np.array([_combined(stars.stamps[group], stars.weights[group], fwhm) for group in groups])
    return kernels.reshape(CELLS, CELLS, *kernels.shape[1:])
