"""Detects a picture that is unlike those on which the networks were trained, such as one of interference fringes.

On such a picture the networks can be confident and wrong together. A picture is described by the mean responses of the
blur map's first filters. It is unfamiliar if these lie too far from those of the training pictures, by the Mahalanobis
distance (after Lee et al., NeurIPS 2018). `fitting.familiarity` measures their mean, their covariance and the limit.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...image.patches import Reader
from ...image.window import Window, extent
from . import blur_map, luma, network, regression


def responses(read: Reader, window: Window) -> NDArray[np.float64]:
    """Average the responses of the blur map's first layer over a picture.

    Args:
        read: Returns a window of the picture as (channels, rows, columns), with white at 1.
        window: The rows and columns to describe. A large window is shrunk, as it is for the blur map.

    Returns:
        One number for each filter.
    """
    (plane,), _ = luma.planes([read], window, blur_map.shrink_for(extent(window)))
    channels = blur_map.inputs(network.padded_to_cells(plane) * np.float32(network.LEVEL))
    return network.layer(network.load("blur_map"), 0, np.moveaxis(channels, 0, 2)).mean(axis=(0, 1), dtype=float)


def distance(model: dict, picture: NDArray[np.float64]) -> float:
    """Return the Mahalanobis distance of a picture's `responses` from those of the training pictures in `model`."""
    return float(np.linalg.norm((picture - model["mean"]) @ model["whitening"]))


def is_unfamiliar(read: Reader, window: Window) -> bool:
    """Return True if a picture's `distance` is beyond the fitted limit. See `responses` for the arguments."""
    model = regression.load("familiarity")
    return distance(model, responses(read, window)) > model["limit"]
