"""The finest period at which a recording has more signal than noise.

The noise is taken to be white, and its level is read from the corners of the spectrum. Signal equals noise where
the power is twice that level. There two independent recordings would have a Fourier ring correlation of ½.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MOST_SIDE, MOST_PLANES = 384, 128  # of the central part that is measured
RING = 2  # frequency steps
CORNERS = 0.5  # cycles a pixel, beyond which all is taken for noise
CHANCE = 3.0  # errors of a ring's mean, by which it must pass the bound


@dataclass(frozen=True)
class Resolution:
    """Periods in pixels or planes. One is infinite if no frequency has signal."""

    lateral: float
    axial: float | None  # of a volume


def measure(recording: NDArray) -> Resolution:
    """Of a plane as (rows, columns), or a volume as (planes, rows, columns). Samples that are not finite are filled."""
    volume = recording if recording.ndim == 3 else recording[None]
    limits = zip(volume.shape, (MOST_PLANES, MOST_SIDE, MOST_SIDE), strict=True)
    part = np.array(volume[*(slice(max(n - most, 0) // 2, (n + most) // 2) for n, most in limits)], np.float32)
    known = np.isfinite(part)
    part = np.where(known, part - (part[known].mean() if known.any() else 0), 0)
    for axis, size in enumerate(part.shape):
        np.moveaxis(part, axis, -1)[...] *= np.hanning(size + 2)[1:-1]
    power = np.abs(np.fft.fftn(part)[: len(part) // 2 + 1]) ** 2
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, part.shape[1:]), indexing="ij"))
    width, corners = RING / min(part.shape[1:]), frequency >= min(CORNERS, frequency.max())
    rings = (frequency / width).astype(int).ravel()
    counts = np.maximum(np.bincount(rings), 1)
    means = np.array([np.bincount(rings, plane.ravel()) for plane in power]) / counts
    # Half of the samples mirror the others, and the window ties each to about three more.
    has_signal = means > power[:, corners].mean() * (2 + CHANCE * np.sqrt(8 / counts))
    lateral = _period(has_signal.any(axis=0), width, 0)
    return Resolution(lateral, _period(has_signal.any(axis=1), 1 / len(part), -0.5) if recording.ndim == 3 else None)


def _period(has_signal: NDArray[np.bool_], step: float, start: float) -> float:
    """At the far edge of the first run of frequencies that have signal. The first one's near edge is `start` steps."""
    if not has_signal.any():
        return np.inf
    first = int(has_signal.argmax())
    end = first + int(np.append(has_signal[first:], False).argmin())
    return max(1 / ((end + start) * step), 2.0)
