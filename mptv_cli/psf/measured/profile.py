"""The profile that stars share, fitted to their pixels where they lie: nothing is shifted, and any may be missing.

It is an elliptical Moffat function, which carries the faint wings, plus a table of what the stars show beyond that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from ..kernels import Kernel

Array = NDArray[np.float64]

MODEL_ERROR = 0.02  # of a star's light in each pixel; it keeps the brightest from outweighing the rest
OUTLIER = 3.0  # deviations of misfit at which a pixel counts half: a neighbour, a trail or a hot pixel
TABLE_REACH = 2.5  # FWHMs
TABLE_EVIDENCE = 2.5  # deviations at which an entry of the table counts half
ROUNDS = 3
PIXEL = np.array([-1, 1]) / 12**0.5  # Gauss's two points across a pixel


@dataclass(frozen=True)
class Stamps:
    """Squares around stars, as (stars, rows, columns)."""

    values: Array
    variances: Array  # infinite where a pixel is missing
    centres: Array  # (stars, 2): from the middle of the square

    def __getitem__(self, chosen: NDArray) -> Stamps:
        return Stamps(self.values[chosen], self.variances[chosen], self.centres[chosen])

    @property
    def offsets(self) -> Array:
        """(2, stars, rows, columns): from each star to its pixels."""
        grid = np.indices(self.values.shape[1:]) - self.values.shape[1] // 2
        return np.asarray(grid[:, None] - self.centres.T[:, :, None, None])


@dataclass(frozen=True)
class Profile:
    """`shape` is the logarithm of the FWHM, two stretches, and 1 / β."""

    shape: Array
    table: Array | None = None

    @property
    def fwhm(self) -> float:
        """Of the Moffat function."""
        return float(np.exp(self.shape[0]))

    def at(self, offsets: Array) -> Array:
        """The light in pixels at these offsets from a star whose peak is about 1."""
        _, upright, slanted, wings = self.shape
        size, values = 4 * (2**wings - 1) / self.fwhm**2, np.zeros(offsets.shape[1:])
        points = [(a, b) for a in PIXEL for b in PIXEL] if self.fwhm < 2.5 else [(0.0, 0.0)]
        for down, across in ((offsets[0] + a, offsets[1] + b) for a, b in points):
            square = np.exp(upright) * (down + slanted * across) ** 2 + np.exp(-upright) * across**2
            values += (1 + size * square) ** (-1 / wings) / len(points)
        if self.table is not None:
            values += ndimage.map_coordinates(self.table, offsets + len(self.table) // 2, mode="grid-constant")
        return values

    def kernel(self, radius: int) -> Kernel:
        """A star in the middle of a pixel."""
        values = np.maximum(self.at(np.indices((2 * radius + 1,) * 2, np.float64) - radius), 0)
        return np.asarray(values / values.sum())


@dataclass(frozen=True)
class Match:
    """A profile laid over each star, on a sloping sky of its own."""

    stamps: Stamps  # with better centres
    heights: Array
    residuals: Array
    weights: Array

    @property
    def misfits(self) -> Array:
        """The mean square of each star's core, in deviations."""
        core = (np.hypot(*self.stamps.offsets) < max(self.residuals.shape[1] / 6, 1.5)) & (self.weights > 0)
        return np.asarray(
            (self.residuals**2 / self.stamps.variances).sum(axis=(1, 2), where=core)
            / np.maximum(core.sum(axis=(1, 2)), 1)
        )


def match(stamps: Stamps, profile: Profile, weights: Array | None = None, steps: int = 3) -> Match:
    """By Gauss-Newton steps on the centres. Without `weights`, outliers are sought on the way."""
    used, (down, across) = 1 / stamps.variances if weights is None else weights, np.indices(stamps.values.shape[1:])
    for _ in range(steps):
        offsets = stamps.offsets
        star = profile.at(offsets)
        slopes = [(profile.at(offsets - 0.01 * unit[:, None, None, None]) - star) / 0.01 for unit in np.eye(2)]
        terms = np.stack(np.broadcast_arrays(star, *slopes, 1.0, down, across), axis=-1).reshape(len(star), -1, 6)
        weighted = (terms * used.reshape(len(star), -1, 1)).swapaxes(1, 2)
        normal = weighted @ terms
        normal += 1e-9 * normal * np.eye(6) + 1e-30 * np.eye(6)
        found = np.linalg.solve(normal, weighted @ stamps.values.reshape(len(star), -1, 1))
        residuals, heights = stamps.values - (terms @ found).reshape(star.shape), np.maximum(found[:, 0, 0], 1e-30)
        stamps = replace(stamps, centres=stamps.centres + np.clip(found[:, 1:3, 0] / heights[:, None], -0.5, 0.5))
        if weights is None:
            used = 1 / (stamps.variances + residuals**2 / OUTLIER**2 * (star < 0.1))
    return Match(stamps, heights, residuals, used)


def fitted(stamps: Stamps, start: Profile, weights: Array | None = None) -> tuple[Profile, Match]:
    """The Moffat function that suits the stars best."""
    laid = match(stamps, start, weights)

    def misfit(shape: Array) -> Array:
        return (match(laid.stamps, Profile(shape), laid.weights, 1).residuals * np.sqrt(laid.weights)).ravel()

    bounds = ([-0.5, -2, -2, 0.03], [4, 2, 2, 0.7])
    shape = optimize.least_squares(misfit, start.shape, bounds=bounds, max_nfev=8, ftol=1e-3).x
    return Profile(shape), match(laid.stamps, Profile(shape), steps=2)


def tabled(profile: Profile, laid: Match) -> Profile:
    """With a table of what the stars have in common beyond the function, such as a trail, coma or spikes."""
    radius = min(int(TABLE_REACH * profile.fwhm) + 2, laid.residuals.shape[1] // 2 - 1)
    table = np.zeros((2 * radius + 1,) * 2)
    for _ in range(ROUNDS):
        heights, places = laid.heights[:, None, None], laid.stamps.offsets + radius
        total, weight = (
            _splat(each, places, len(table))
            for each in (laid.weights * laid.residuals * heights, laid.weights * heights**2)
        )
        wanted = table + total / np.maximum(weight, 1e-30)
        evidence = ndimage.gaussian_filter(wanted**2 * weight, 0.7)
        table = wanted * evidence**2 / (evidence**2 + TABLE_EVIDENCE**4)
        profile = replace(profile, table=table)
        laid = match(laid.stamps, profile, steps=1)
    return profile


def _splat(values: Array, places: Array, side: int) -> Array:
    """The sum of values at places between the cells of a square, each shared among its four."""
    total, (corner, part) = np.zeros((side + 2, side + 2)), np.divmod(places + 1, 1)
    inside = ((corner >= 0) & (corner <= side)).all(axis=0)
    for step in np.ndindex(2, 2):
        shift = np.array(step)[:, None]
        shares = np.abs(1 - shift - part[:, inside]).prod(axis=0)
        np.add.at(total, tuple(corner[:, inside].astype(int) + shift), values[inside] * shares)
    return total[1:-1, 1:-1]
