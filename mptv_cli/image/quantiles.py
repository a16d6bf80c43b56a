"""Quantiles for the code that runs many times on small pictures."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def quantiles(values: NDArray, *shares: float) -> list[float]:
    """The nearest of some finite values to each share of them, from 0 to 1. `np.quantile` takes four times as long."""
    ordered = np.sort(values, axis=None)
    return [float(ordered[round(share * (ordered.size - 1))]) for share in shares]
