"""The law of the noise, in any dimension: its variance is a straight line in the brightness."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.compiled import Floats, Mask
from ..core.operators import smooth
from .noise import curvature
from .white import MOST_SAMPLES, deviation

BINS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.96, 0.99)  # quantiles of the brightness; fine at the top, where stars are
MOST_WEIGHT = 10.0  # of a dark sample, over one of mean brightness
# Bright over dark variance from which photon noise is believed. A plane's texture passes for noise, and stays below.
MIN_RATIO_OF_PLANES, MIN_RATIO_OF_VOLUMES = 4.0, 1.3
MIN_SAMPLES = 4000  # of planes


@dataclass(frozen=True)
class Photons:
    """The variance at the recorded brightness y is 1 + gain · (y − level) times that at `level`."""

    gain: float = 0.0
    level: float = 0.0
    darkest: float = 0.0  # the variance falls no further below this brightness

    @property
    def dark_gain(self) -> float:
        """The gain with the darkest brightness for the level, as the log has it."""
        return self.gain / max(1 + self.gain * (self.darkest - self.level), 1e-9)

    def variance(self, light: Floats) -> Floats:
        """Over that at `level`."""
        above = np.maximum(light, np.float32(self.darkest)) - np.float32(self.level)
        return np.maximum(1 + np.float32(self.gain) * above, np.float32(1 / MOST_WEIGHT))


NO_PHOTONS = Photons()


def fitted(
    brightness: Floats, noise: Floats, variance_of: Callable[[Floats], float], min_ratio: float
) -> tuple[Photons, float]:
    """The law, and the variance at the mean brightness, from two flat arrays of samples.

    The gain is zero unless the variance of the bright samples is `min_ratio` times that of the dark ones.
    """
    stride = brightness.size // MOST_SAMPLES + 1
    order = stride * np.argsort(brightness[::stride])
    bins = [part for part in np.split(order, (np.array(BINS) * order.size).astype(int)) if part.size]
    level = np.array([brightness[part].mean() for part in bins], float)
    variance, overall = np.array([variance_of(noise[part]) for part in bins]), variance_of(noise)
    if not np.isfinite(variance).all() or variance[-3:].min() <= min_ratio * variance[:2].min() or not np.ptp(level):
        return NO_PHOTONS, overall
    sureness = np.array([part.size for part in bins]) ** 0.25 / (variance + 0.1 * variance.mean())
    slope, base = np.polyfit(level - level[0], variance, 1, w=sureness)
    mean = float(brightness.mean())
    usual = float(max(base, variance.min()) + slope * max(mean - level[0], 0))
    return (
        (Photons(float(slope / usual), mean, float(level[0])), usual) if slope > 0 and usual else (NO_PHOTONS, overall)
    )


def of_planes(planes: Sequence[Floats], usable: Sequence[Mask]) -> Photons:
    """The law of the noise, from the second differences of planes, under a median that edges do not move."""
    brightness = np.concatenate([smooth(plane, 1.0)[ok] for plane, ok in zip(planes, usable, strict=True)])
    noise = np.concatenate([curvature(plane)[ok] for plane, ok in zip(planes, usable, strict=True)])
    if brightness.size < MIN_SAMPLES:
        return NO_PHOTONS
    # A median of zero, as on drawn paper, says nothing of the variance.
    return fitted(brightness, noise, lambda each: deviation([each]) ** 2 or np.inf, MIN_RATIO_OF_PLANES)[0]
