"""A lamp or a shutter that varies from plane to plane.

The PSF spreads each point's light over several planes, so the sums of the planes can change only slowly with depth.
What they hold beyond that is flicker, and is divided out.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..core.compiled import Floats

FEWEST_PLANES = 8
LEAST = 0.006  # deviation of the gains; less does no harm
EVIDENCE = 6.0  # log likelihood by which flicker must explain the sums better than the specimen can
SIDELOBES = 1e-4  # of the power that the PSF passes along Z, at any frequency


def gains(planes: Iterable[Floats], kernel: NDArray[np.floating]) -> NDArray[np.float32] | None:
    """The factor by which each plane is too bright, or None if the light was steady. Planes have no offset."""
    steps, scatter = [0.0], []
    for below, above in pairwise(planes):
        both = np.isfinite(below) & np.isfinite(above)
        sums = [float(plane[both].sum(dtype=float)) for plane in (below, above)]
        if min(sums) <= 0:
            return None
        steps.append(np.log(sums[1] / sums[0]))
        scatter.append(np.sum((above / sums[1] - below / sums[0])[both] ** 2) / 2)
    if (count := len(steps)) < FEWEST_PLANES:
        return None
    places = (np.arange(count) + 0.5) / count
    logs = np.cumsum(steps)
    logs -= np.polyval(np.polyfit(places, logs, 2), places)  # bleaching, and the slopes at the faces
    waves = np.sqrt(2 / count) * np.cos(np.pi * np.outer(orders := np.arange(2, count), places))
    passed = np.abs(np.fft.rfft(kernel.sum(axis=(1, 2)), 2 * count * len(kernel)))[:: len(kernel)] ** 2
    passed = np.maximum.accumulate(passed[::-1])[::-1][orders] + SIDELOBES
    specimen = np.geomspace(1e-6, 1e3, 46)[:, None, None] * passed / orders**2 + np.median(scatter)
    flicker = np.array([0, *np.geomspace(LEAST, 0.5, 24) ** 2])[:, None]
    amplitudes = waves @ logs
    unlikely = (np.log(specimen + flicker) + amplitudes**2 / (specimen + flicker)).sum(axis=2) / 2
    strength, level = np.unravel_index(unlikely.argmin(), unlikely.shape)
    if unlikely[:, 0].min() - unlikely.min() < EVIDENCE:
        return None
    return np.exp(amplitudes * flicker[level] / (specimen[strength, 0] + flicker[level]) @ waves).astype(np.float32)
