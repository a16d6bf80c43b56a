"""A first measure of white noise, which needs no compiled loop."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...image.quantiles import quantiles

MAD = 0.6745  # the median absolute value of a unit Gaussian
LEAST = 2e-4  # of the contrast; a model is never more exact than this
MOST_SAMPLES = 60_000  # a median of this many is good to half a percent


def deviation(samples: Sequence[NDArray]) -> float:
    """A robust standard deviation of pooled zero-mean samples."""
    pooled = np.concatenate(samples)
    return quantiles(np.abs(pooled[:: pooled.size // MOST_SAMPLES + 1]), 0.5)[0] / MAD if pooled.size else 0.0


def first_guess(plane: NDArray, span: float) -> float:
    """The deviation of the white noise in a plane whose values cover `span`. Clipped areas do not count."""
    step = max(1, round((plane.size / MOST_SAMPLES) ** 0.5))
    rows = plane[:-2:step] + plane[2::step] - 2 * plane[1:-1:step]
    second = (rows[:, :-2:step] + rows[:, 2::step] - 2 * rows[:, 1:-1:step]) / 6
    return max(deviation([second[np.abs(second) > 1e-6 * span]]), LEAST * span)
