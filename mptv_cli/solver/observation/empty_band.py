"""The noise of a stack, in the frequencies that its PSF has emptied of the scene."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..core.compiled import Floats

RINGS = 12  # of frequency, up to Nyquist's
LEAK = 0.05  # the most that the scene may add to the power of a ring that counts as noise


def noise_alone(planes: Floats, kernel: NDArray[np.floating]) -> Floats:
    """The planes at the coarsest such frequencies, scaled as white noise would be.

    Resampling smooths the noise, so that the finest frequencies show too little of what the solve will raise.
    """
    from scipy import fft

    steps = [np.arange(n) / n for n in planes.shape[1:]]
    spectra, frequency = fft.dctn(planes, axes=(1, 2), norm="ortho"), RINGS * np.hypot.outer(*steps)
    down, across = (
        np.exp(1j * np.pi * np.outer(at, np.arange(n))) for at, n in zip(steps, kernel.shape[1:], strict=True)
    )
    passed = np.sum(np.abs(down @ kernel @ across.T) ** 2, axis=0) / (frequency + 1) ** 2
    rings = np.minimum(frequency, RINGS + 1).astype(int)
    counts = np.maximum(np.bincount(rings.ravel()), 1)
    power, scene = (
        np.bincount(rings.ravel(), each.ravel()) / counts + 1e-30 for each in ((spectra**2).mean(axis=0), passed)
    )
    leak = scene * np.min((power / scene)[1 : RINGS // 2], initial=np.inf) / power
    first = next((ring for ring in range(2, len(leak)) if leak[ring] < LEAK), len(leak) - 1)
    band = np.exp(-0.5 * ((frequency - first - 1) / 0.8) ** 2) * (rings >= first)
    return fft.idctn(spectra * band / max(np.sqrt(np.mean(band**2)), 1e-12), axes=(1, 2), norm="ortho")
