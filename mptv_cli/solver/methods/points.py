"""Points of light: found in a plane, fitted, and drawn.

Each is a Gaussian, a G(· − c; v). A round activates the peaks of the residual that stand clear of their surroundings,
and then fits the flux a, the centre c and the own variance v of every point.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..core.blur import Convolution
from ..core.compiled import TINY, Floats, Mask
from ..core.operators import core_radius, laplacian, smooth

ROUNDS, FITS = 4, 6  # of activation, and Gauss-Newton steps in each
MIN_PEAK = 6.0  # local deviations of the filtered residual, from which a peak is a point
KERNEL_ERROR = 0.03  # share of a point's light that may be misplaced; the data under it are trusted accordingly
MAX_MISFIT = 0.1  # of its peak: the most that a point may leave unexplained around it
MAX_HEIGHT = 100.0  # times the range of the plane: how high a point may be that the sensor clipped
DAMPING = 0.7  # of a step; neighbours are fitted at once, and would overshoot together
STAMP, GROUND = 2.0, 7.0  # kernel radii to either side: the part that a point is fitted in, and held against
OWN_VARIANCE = (-0.05, 0.15)  # kernel radii²; a wider thing, such as a galaxy's core, is no point
MAX_VARIANCE = 1.5  # pixels², which is what `TAPS` can draw
TAPS = 7  # pixels a side on which a point is drawn
FWHM = 2.0  # pixels; a narrower point would be aliased, and its shape would depend on its place
NARROWED = 1.4  # kernel radii; for a kernel that is itself narrower, the FWHM is a little below its own
FWHM_PER_DEVIATION = (8 * np.log(2)) ** 0.5

Table = NDArray[np.float64]  # a row for each point: flux, row, column, and own variance in pixels²


def shown(tables: list[Table], shape: tuple[int, ...], kernel: NDArray[np.floating], fwhm: float | None) -> Floats:
    """The layer of points as (channels, rows, columns), each under a round Gaussian of `fwhm` pixels."""
    fwhm = fwhm or float(np.clip(NARROWED * core_radius(kernel), 0.5, FWHM))
    planes = np.zeros((len(tables), *shape), np.float32)
    for plane, (flux, rows, columns, own) in zip(planes, (table.T for table in tables), strict=True):
        variance = np.maximum(own, 0) + (fwhm / FWHM_PER_DEVIATION) ** 2
        _add(plane, flux, rows, columns, [_bell(place, variance) for place in (rows, columns)])
    return planes


def drawn(table: Table, shape: tuple[int, ...]) -> Floats:
    """The points as a plane whose blur is right wherever they lie between the pixels."""
    plane, (flux, rows, columns, variance) = np.zeros(shape, np.float32), table.T
    _add(plane, flux, rows, columns, [_taps(place, variance)[0] for place in (rows, columns)])
    return plane


def found(y: Floats, precision: Floats, blur: Convolution, kernel: NDArray[np.floating]) -> Table:
    """The points of a periodic plane. `precision` is one over each sample's variance."""
    table, light, radius = np.zeros((0, 4)), np.zeros_like(y), radius_of(kernel)
    most = MAX_HEIGHT * float(np.ptp(y)) / kernel.max()
    for _ in range(ROUNDS):
        places = _peaks(y - light, error_of(light, kernel), precision, blur, radius)
        if not len(places):
            break
        table = np.vstack([table, np.column_stack([np.zeros(len(places)), places, np.zeros(len(places))])])
        for _ in range(FITS):
            table = _improved(table, y - light, precision, kernel, most) if len(table) else table
            light = blur.apply(drawn(table, y.shape))
        table = table[table[:, 3] < _variances(radius)[1]]
        light = blur.apply(drawn(table, y.shape))
    return table[_is_explained(table, y - light, precision, kernel, radius)] if len(table) else table


def _is_explained(
    table: Table, residual: Floats, precision: Floats, kernel: NDArray[np.floating], radius: float
) -> Mask:
    """Is the residual around each point small beside it? The rim of a bright area has peaks too, which leave much."""
    rough = smooth((residual - smooth(residual, 2 * radius)) ** 2 * (precision > 0), radius)
    places = tuple(np.rint(table[:, axis + 1]).astype(int) % n for axis, n in enumerate(residual.shape))
    noise = 1 / (smooth(precision, radius)[places] + TINY)
    return np.asarray(rough[places] < MIN_PEAK * noise + (MAX_MISFIT * table[:, 0] * kernel.max()) ** 2)


def radius_of(kernel: NDArray[np.floating]) -> float:
    """The unit of all lengths here, in pixels."""
    return max(core_radius(kernel), 1.0)


def _variances(radius: float) -> tuple[float, float]:
    """The least and the most that a point's own may be. Below 0 it makes up for a kernel that is a little too wide."""
    return OWN_VARIANCE[0] * radius**2, min(OWN_VARIANCE[1] * radius**2, MAX_VARIANCE)


def error_of(light: Floats, kernel: NDArray[np.floating]) -> Floats:
    """By how much the light of points may be wrong. An aliased kernel does not tell how it looks between pixels."""
    aliased = max(abs(np.sum(kernel.sum(axis) * (-1.0) ** np.arange(kernel.shape[1 - axis]))) for axis in (0, 1))
    return np.float32(KERNEL_ERROR + aliased) * smooth(np.abs(light), 1.0)


def _peaks(residual: Floats, error: Floats, precision: Floats, blur: Convolution, radius: float) -> NDArray[np.int64]:
    """The places where the residual looks most like the kernel, if that is well above what is usual there."""
    from scipy import ndimage

    matched = blur.adjoint(residual)
    matched -= smooth(matched, radius)
    usual = 1.48 * local_median(np.abs(matched), GROUND * radius)
    typical = np.median(precision[precision > 0]) if precision.any() else 1.0
    # Where most samples hold no photon the median is zero, so the noise counts as well.
    noise = np.sqrt(np.mean(blur.gain * (1 - np.exp(-laplacian(matched.shape) * radius**2 / 2)) ** 2) / typical)
    bound = MIN_PEAK * np.maximum(usual, noise) + error
    is_peak = (matched == ndimage.maximum_filter(matched, 3, mode="wrap")) & (matched > bound)
    return np.argwhere(is_peak & (smooth(precision > 0, radius) > 0.1))


def local_median(plane: Floats, half: float) -> Floats:
    """A smooth median over `half` pixels to either side, from a lattice of samples."""
    from scipy import ndimage

    step = max(1, round(half / 4))
    coarse = ndimage.median_filter(plane[::step, ::step], 9, mode="wrap")
    rows, columns = (np.minimum((np.arange(n) + step // 2) // step, (n - 1) // step) for n in plane.shape)
    return smooth(coarse[np.ix_(rows, columns)], step)


def _improved(table: Table, residual: Floats, precision: Floats, kernel: NDArray[np.floating], most: float) -> Table:
    """One Gauss-Newton step for every point, each on a sloping ground of its own.

    Those go that have no light, or more than the `most` flux: under a clipped area the data set no limit.
    """
    radius = radius_of(kernel)
    half, (flux, rows, columns, _) = int(np.ceil(STAMP * radius)), table.T
    offsets = np.arange(-half, half + 1)
    down, across = (np.rint(place).astype(int)[:, None] + offsets for place in (rows, columns))
    stamps = down[:, :, None] % residual.shape[0], across[:, None] % residual.shape[1]
    shape, *slopes = _profiles(table, kernel, half)
    ground = np.broadcast_arrays(1.0, offsets[:, None], offsets, shape)[:3]
    terms = np.stack([shape, *(flux[:, None, None] * slope for slope in slopes), *ground], -1).reshape(
        len(table), -1, 7
    )
    weights = precision[stamps] / (1 + precision[stamps] * (KERNEL_ERROR * flux[:, None, None] * shape) ** 2)
    weighted = terms.swapaxes(1, 2) * weights.reshape(len(table), 1, -1)
    normal = weighted @ terms
    # Where the data say little, as of a faint or clipped point, it moves by no more than about a pixel.
    normal += np.diag([0, 1, 1, 1, 0, 0, 0]) + (1e-9 * normal + 1e-30) * np.eye(7)
    steps = np.linalg.solve(normal, weighted @ residual[stamps].reshape(len(table), -1, 1))[:, :4, 0]
    table = table + np.column_stack([np.where(flux, DAMPING, 1) * steps[:, 0], DAMPING * steps[:, 1:].clip(-1, 1)])
    table[:, 3] = table[:, 3].clip(*_variances(radius))
    return table[(table[:, 0] > 0) & (table[:, 0] < most)]


def _profiles(table: Table, kernel: NDArray[np.floating], half: int) -> list[NDArray[np.float64]]:
    """Each point's blurred stamp at a flux of 1, and its derivatives by row, by column and by variance."""
    margin = half + TAPS // 2
    padded = np.pad(kernel, margin)
    core = padded[*(slice(n // 2, n // 2 + 2 * margin + 1) for n in kernel.shape)]
    windows = np.lib.stride_tricks.sliding_window_view(core, (TAPS, TAPS))[:, :, ::-1, ::-1]
    rows, columns = (_taps(table[:, axis], table[:, 3]) for axis in (1, 2))
    side = windows.shape[0]
    flat = np.ascontiguousarray(windows.reshape(side * side, -1).T)

    def blurred(down: NDArray[np.float64], across: NDArray[np.float64]) -> NDArray[np.float64]:
        return ((down[:, :, None] * across[:, None]).reshape(len(table), -1) @ flat).reshape(-1, side, side)

    widening = blurred(rows[2], columns[0]) + blurred(rows[0], columns[2])
    return [blurred(rows[0], columns[0]), blurred(rows[1], columns[0]), blurred(rows[0], columns[1]), widening]


def _taps(places: NDArray[np.float64], variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along one axis, as (3, points, `TAPS`): weights with a Gaussian's first moments, and their derivatives by both.

    A Gaussian's own samples would not do, as it may be narrower than a pixel.
    """
    orders, offsets = np.arange(TAPS), places - np.rint(places)
    moments = [np.ones_like(offsets), offsets]
    for order in orders[2:]:
        moments.append(offsets * moments[-1] + (order - 1) * variance * moments[-2])
    plain = np.stack(moments, axis=1)
    by_place = orders * np.roll(plain, 1, axis=1)
    by_variance = orders * np.roll(by_place, 1, axis=1) / 2
    return np.array([plain, by_place, by_variance]) @ np.linalg.inv(np.vander(orders - TAPS // 2, increasing=True))


def _bell(places: NDArray[np.float64], variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """A Gaussian by its samples around the nearest pixel, which are never negative."""
    half = int(np.ceil(5 * variance.max(initial=1) ** 0.5))
    exponents = (np.arange(-half, half + 1) - (places - np.rint(places))[:, None]) ** 2 / (2 * variance[:, None])
    values = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    return np.asarray(values / values.sum(axis=1, keepdims=True))


def _add(plane: Floats, flux: Table, rows: Table, columns: Table, taps: list[NDArray[np.float64]]) -> None:
    offsets = np.arange(taps[0].shape[1]) - taps[0].shape[1] // 2
    down, across = (np.rint(place).astype(int)[:, None] + offsets for place in (rows, columns))
    places = down[:, :, None] % plane.shape[0], across[:, None] % plane.shape[1]
    np.add.at(plane, places, np.float32(flux[:, None, None] * taps[0][:, :, None] * taps[1][:, None]))
