"""Registers two frames of a scene by a homography.

The 3 × 3 matrix maps (row, column, 1) in the fixed frame to the same point of the scene in the moving frame.
Coordinates are measured from the centre, in half diagonals, so one matrix holds at every resolution.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize

from ...psf.pyramid import shrunk
from ...solver.core.compiled import Floats, Mask

Homography = NDArray[np.float64]

SAME_VIEW = np.eye(3)  # the homography that moves nothing
COARSEST_SIDE = 80  # pixels across the first level of a rough search
FINEST_SIDE = 256  # pixels across its last level; at finer ones the frames' different blurs would show
BAND_SIGMAS = (1.2, 5.0)  # pixels; frames are compared by the difference of these two Gaussian smoothings
FINE_PASSES = 2  # fits at full size; each starts from the moving frame as the one before has placed it
TARGET_POINTS = 3000  # roughly how many pixels a fit compares; a large image is subsampled
STEEPEST_SHARE = 0.3  # only this share of the pixels is compared: those with the largest gradients
# A homography's eight free entries as motions: rotation, scale, shear, stretch, two shifts and two tilts.
MOTIONS = np.zeros((8, 8))
MOTIONS[:4, [0, 1, 3, 4]] = np.array([[0, 1, -1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1]]) / 2
MOTIONS[4:, [2, 5, 6, 7]] = np.eye(4)
# The standard deviation of a prior on each. It decides the motion where the image does not, as for the rotation of a
# round planet.
FINE_PRIOR = np.array([0.014, 0.014, 0.014, 0.014, 1, 1, 0.003, 0.003])
# Before the kernels are known, scale, shear and stretch are held tighter. Two different blurs displace the edges
# differently, which would pass for a change of shape or size.
ROUGH_PRIOR = np.array([0.014, 0.002, 0.001, 0.001, 1, 1, 0.003, 0.003])
PRIOR_WEIGHT = 5.0  # the prior counts this squared times, since about as many neighbouring pixels are correlated


def mapped(motion: Homography, size: tuple[int, ...], rows: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """Map pixels of the fixed frame into the moving frame.

    Args:
        motion: The homography.
        size: The (rows, columns) of both frames.
        rows: The row of each pixel in the fixed frame.
        columns: The column of each, in an array that broadcasts with `rows`.

    Returns:
        (2, ...): their rows and columns in the moving frame, in pixels.
    """
    half_diagonal, (centre_row, centre_column) = math.hypot(*size) / 2, (np.array(size) - 1) / 2
    down, across, depth = (
        a * (rows - centre_row) / half_diagonal + b * (columns - centre_column) / half_diagonal + c
        for a, b, c in motion
    )
    return np.array([centre_row + half_diagonal * down / depth, centre_column + half_diagonal * across / depth])


def translation(shift: NDArray, size: tuple[int, ...]) -> Homography:
    """Return the homography that adds a shift of (rows, columns) pixels, in frames of this size."""
    motion = SAME_VIEW.copy()
    motion[:2, 2] = shift / (math.hypot(*size) / 2)
    return motion


def warped(stack: Floats, motion: Homography) -> Floats:
    """Resample a moving frame, (channels, rows, columns), onto the fixed frame's grid, with NaN beyond its borders."""
    positions = mapped(motion, stack.shape[1:], *np.ogrid[: stack.shape[1], : stack.shape[2]])
    return np.stack([ndimage.map_coordinates(plane, positions, order=1, cval=np.nan) for plane in stack])


def thumbnail(plane: Floats, side: int = COARSEST_SIDE) -> Floats:
    """Shrink a plane to about `side` pixels across, and band-pass filter it."""
    return _band_passed(shrunk(plane[None], max(1.0, math.sqrt(plane.size) / side))[0])


def best_shift(fixed: Floats, moving: Floats) -> tuple[Homography, float]:
    """Return the whole-pixel shift at which two thumbnails agree best, as a homography, and their correlation there."""
    first, second, shape = np.nan_to_num(fixed), np.nan_to_num(moving), [2 * n for n in fixed.shape]
    products = fft.fftshift(fft.irfft2(fft.rfft2(second, shape) * fft.rfft2(first, shape).conj(), shape))
    shift = np.subtract(np.unravel_index(products.argmax(), shape), fixed.shape) * (products.max() > 0)
    motion = translation(shift, fixed.shape)
    return motion, float(products.max() / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


def searched(fixed: Floats, moving: Floats, inside: Mask | None = None) -> tuple[Homography, float]:
    """Register two planes that may be far apart and differently blurred, from coarse to fine.

    Args:
        fixed: The reference, (rows, columns), with NaN where samples are missing.
        moving: The plane to register with it, in the same form.
        inside: A mask of the pixels of `fixed` that are compared; by default, all.

    Returns:
        The homography, and the correlation of the registered thumbnails. The correlation is scaled down if they overlap
        by less than half.
    """
    coarse = _masked(thumbnail(fixed), inside), thumbnail(moving)
    motion = start = _fitted(*coarse, best_shift(*coarse)[0], ROUGH_PRIOR)
    for side in (round(math.sqrt(COARSEST_SIDE * FINEST_SIDE)), FINEST_SIDE) if fixed.size > COARSEST_SIDE**2 else ():
        motion = _fitted(_masked(thumbnail(fixed, side), inside), thumbnail(moving, side), motion, ROUGH_PRIOR)
    # The finer levels align the blurs' brightest parts and not their centres, which can lower the coarse correlation.
    return motion, max(_correlation(*coarse, each) for each in (start, motion))


def _correlation(fixed: Floats, moving: Floats, motion: Homography) -> float:
    """Return the correlation of two thumbnails under a motion, scaled down if they overlap by less than half."""
    pair = np.array([fixed, warped(moving[None], motion)[0]])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    pair = np.sign(pair) * np.sqrt(np.abs(pair))  # a root, so that one bright moving object cannot dominate
    overlap_share = pair.shape[1] / max(int(np.count_nonzero(np.isfinite(fixed))), 1)
    return float(pair[0] @ pair[1] / (np.linalg.norm(pair, axis=1).prod() + 1e-30) * min(1, 2 * overlap_share))


def refined(fixed: Floats, moving: Floats, inside: Mask | None = None) -> Homography:
    """Return the small homography that remains between two equally blurred planes. See `searched` for arguments."""
    motion = _fitted(
        _masked(thumbnail(fixed, FINEST_SIDE // 2), inside), thumbnail(moving, FINEST_SIDE // 2), SAME_VIEW
    )
    for _ in range(FINE_PASSES):
        # The filter responds to the edge of the known area too. Unless that edge is the same in both planes, the fit
        # takes the difference for motion.
        pair = np.array([fixed, warped(moving[None], motion)[0]])
        fixed_band, moving_band = map(_band_passed, np.where(np.isfinite(pair).all(axis=0), pair, np.nan))
        motion = motion @ _fitted(_masked(fixed_band, inside), moving_band, SAME_VIEW)
    return motion


def _masked(plane: Floats, inside: Mask | None) -> Floats:
    """Return the plane with NaN outside a mask, which is resized to the plane."""
    if inside is None:
        return plane
    nearest = (np.arange(n) * size // n for n, size in zip(plane.shape, inside.shape, strict=True))
    return np.where(inside[np.ix_(*nearest)], plane, np.float32(np.nan))


def _band_passed(plane: Floats) -> Floats:
    """Band-pass filter a plane by a difference of Gaussians, ignoring and keeping its NaN."""
    known = np.isfinite(plane)
    fine, coarse = (
        ndimage.gaussian_filter(np.where(known, plane, 0), sigma, mode="constant", truncate=3)
        / np.maximum(ndimage.gaussian_filter(known.astype(np.float32), sigma, mode="constant", truncate=3), 1e-6)
        for sigma in BAND_SIGMAS
    )
    return np.where(known, fine - coarse, np.float32(np.nan))


def _fitted(fixed: Floats, moving: Floats, start: Homography, prior: NDArray[np.float64] = FINE_PRIOR) -> Homography:
    """Fit the homography's eight entries and a gain, under a robust loss that discounts moving objects."""
    size, half_diagonal = fixed.shape, math.hypot(*fixed.shape) / 2
    if min(size) < 8:
        return start
    step = max(1, math.isqrt(fixed.size // (4 * TARGET_POINTS)))
    steepness = np.nan_to_num(np.hypot(*np.gradient(fixed)))[::step, ::step]
    rows, columns = (
        step * np.argwhere(steepness > max(np.quantile(steepness, 1 - STEEPEST_SHARE * np.mean(steepness > 0)), 0)).T
    )
    if not rows.size:
        return start
    fixed_values, planes = fixed[rows, columns], [moving, *np.gradient(moving)]
    points = np.array(
        [(rows - (size[0] - 1) / 2) / half_diagonal, (columns - (size[1] - 1) / 2) / half_diagonal, np.ones(rows.size)]
    )

    def matrix(entries: NDArray[np.float64]) -> Homography:
        return np.append(entries[:8], 1).reshape(3, 3)

    def sampled(entries: NDArray[np.float64], count: int) -> NDArray[np.float64]:
        positions = mapped(matrix(entries), size, rows, columns)
        return np.array(
            [ndimage.map_coordinates(plane, positions, order=1, cval=np.nan) for plane in planes[:count]], float
        )

    entries = np.append((start / start[2, 2]).ravel()[:8], 1)
    residuals = np.abs(sampled(entries, 1)[0] - fixed_values)
    if not np.isfinite(residuals).any():
        return start
    scale = 1.5 * np.nanmedian(residuals) + 0.01 * np.abs(fixed_values).mean() + 1e-20
    prior_rows = MOTIONS @ np.eye(8, 9) / prior[:, None]

    def misfit(entries: NDArray[np.float64]) -> NDArray[np.float64]:
        prior_residuals = prior_rows[:, :8] @ (entries[:8] - SAME_VIEW.ravel()[:8])
        residuals = np.nan_to_num((entries[8] * sampled(entries, 1)[0] - fixed_values) / scale, nan=1)
        return np.concatenate([residuals, np.tile(prior_residuals, round(PRIOR_WEIGHT**2))])

    def jacobian(entries: NDArray[np.float64]) -> NDArray[np.float64]:
        (value, down, across), (row, column, depth) = sampled(entries, 3), matrix(entries) @ points
        derivatives = (
            entries[8] * half_diagonal / depth * np.array([down, across, -(down * row + across * column) / depth])
        )
        data_rows = np.nan_to_num(np.vstack([(derivatives[:, None] * points).reshape(9, -1)[:8], value]).T / scale)
        return np.vstack([data_rows, np.tile(prior_rows, (round(PRIOR_WEIGHT**2), 1))])

    solution = optimize.least_squares(misfit, entries, jacobian, loss="soft_l1", x_scale="jac", ftol=1e-4, max_nfev=20)
    return matrix(solution.x)
