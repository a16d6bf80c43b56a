"""How much of their scene the sample frames share. Frames of one scene err alike, so they count only once."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..image.binning import binned
from ..solver.observation.observed import SampleSource

SIDE = 64  # pixels along the shorter side of the thumbnails that are compared, roughly


def weights(frames: Sequence[SampleSource]) -> NDArray[np.float64]:
    """Give each frame its weight as evidence: about 1 if its scene is its own, and 1/n if n frames show it.

    Two frames overlap by the squared correlation of their thumbnails' gradients, at the shift where that is highest.
    """
    factor = max(1, min(frames[0].size) // SIDE)
    thumbnails = [binned(frame.read, frame.size, factor).mean(axis=0) for frame in frames]
    shape = 2 * np.max([thumbnail.shape for thumbnail in thumbnails], axis=0)
    spectra = []
    for thumbnail in thumbnails:
        slopes = np.nan_to_num([thumbnail[1:, 1:] - thumbnail[:-1, 1:], thumbnail[1:, 1:] - thumbnail[1:, :-1]])
        spectra.append(np.fft.rfft2(slopes / (np.linalg.norm(slopes) or 1), shape))
    overlaps = np.eye(len(frames))
    for one, other in itertools.combinations(range(len(frames)), 2):
        correlation = np.fft.irfft2((spectra[one] * spectra[other].conj()).sum(axis=0), shape)
        overlaps[one, other] = overlaps[other, one] = correlation.max() ** 2
    return np.asarray(1 / overlaps.sum(axis=1))
