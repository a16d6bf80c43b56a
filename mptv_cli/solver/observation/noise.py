"""Estimates of the noise: its white part, its growth with brightness, and its level where it does harm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.compiled import Floats, Mask
from ..core.grid import Grid
from ..core.operators import laplacian, smooth

MAD = 0.6745  # the median absolute value of a unit Gaussian
MOST_SAMPLES = 60_000  # a median of this many is good to half a percent
BRIGHTNESS_BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.96, 0.99, 1)  # quantiles; fine at the top, where stars are
PHOTON_RATIO = 6.0  # bright over dark variance from which photon noise is believed; texture alone reaches about 4


def deviation(samples: Sequence[Floats]) -> float:
    """A robust standard deviation of pooled zero-mean samples."""
    pooled = np.concatenate(samples)
    return float(np.median(np.abs(pooled[:: pooled.size // MOST_SAMPLES + 1]))) / MAD if pooled.size else 0.0


def curvature(plane: Floats) -> Floats:
    """Second differences along both axes, scaled to leave white noise unchanged. A blurred scene all but vanishes."""
    for axis in (0, 1):
        if plane.shape[axis] > 2:
            plane = (np.roll(plane, 1, axis) + np.roll(plane, -1, axis) - 2 * plane) / np.float32(6**0.5)
    return plane


def blind_spots(grid: Grid, low: float, high: float, share: float) -> Floats:
    """A filter of unit power for the `share` of the band low < |D|² < high that the kernel passes least.

    What an image holds at those frequencies cannot be scene: it is noise, or the kernel is wrong there.
    """
    rough = np.maximum(laplacian(grid.y.shape[1:]), np.float32(1e-6))
    scene = (grid.k.real**2 + grid.k.imag**2) / (rough * np.sqrt(rough))
    inside = scene[(rough > low) & (rough < high)]
    level = max(float(np.quantile(inside[:: inside.size // 20_000 + 1], share)), 1e-14) if inside.size else 1.0
    ratio = rough / np.float32(high)
    response = 1 / ((1 + (low / rough) ** 2) * (1 + ratio * ratio * ratio) * (1 + scene / np.float32(level)))
    return np.asarray(response / max(float(np.sqrt(np.mean(response**2))), 1e-20), np.float32)


def photon_gain(planes: Sequence[Floats], usable: Sequence[Mask]) -> tuple[float, float]:
    """(gain, level) such that the variance at brightness y is 1 + gain · (y − level) times that at `level`.

    The gain is zero unless the variance rises steadily and steeply with brightness.
    """
    brightness = np.concatenate([smooth(plane, 1.0)[ok] for plane, ok in zip(planes, usable, strict=True)])
    noise = np.concatenate([curvature(plane)[ok] for plane, ok in zip(planes, usable, strict=True)])
    if brightness.size < 4000:
        return 0.0, 0.0
    stride = brightness.size // MOST_SAMPLES + 1
    order = stride * np.argsort(brightness[::stride])
    bins = np.split(order, (np.array(BRIGHTNESS_BINS[1:-1]) * order.size).astype(int))
    level = np.array([brightness[part[part.size // 2]] for part in bins], float)
    variance = np.array([deviation([noise[part]]) ** 2 for part in bins])
    if variance.min() <= 0 or variance[-3:].min() < PHOTON_RATIO * variance[:2].min() or level[-1] <= level[0]:
        return 0.0, 0.0
    slope, base = np.polyfit(level - level[0], variance, 1, w=1 / variance)
    return (float(slope / base), float(level[0])) if slope > 0 and base > 0 else (0.0, 0.0)


def photon_weights(grid: Grid, gain: float, level: float) -> None:
    """Lower the grid's weights m where brightness makes the noise greater."""
    if gain:
        for weights, plane in zip(grid.m, grid.y, strict=True):
            weights /= 1 + np.float32(gain) * np.maximum(smooth(plane, 1.0) - np.float32(level), 0)
