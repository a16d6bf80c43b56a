"""Keeping a picture's look: profiles for what is not sRGB, and a curve for linear light where none can be stated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import imagecodecs
import numpy as np

from ...image.levels import FULL_SCALE, to_srgb
from ...image.picture import Picture, Pixels

D65, SRGB = (0.3127, 0.329), (0.64, 0.33, 0.3, 0.6, 0.15, 0.06)  # chromaticities
LINEAR = (b"gAMA", (100_000).to_bytes(4))  # tells a viewer of a PNG that it has no curve


def profile(grey: bool, gamma: float, white: Sequence[float] = D65, primaries: Sequence[float] = SRGB) -> bytes:
    """An ICC profile with a plain power for its curve."""
    if grey:
        data = imagecodecs.cms_profile("gray", whitepoint=(*white, 1.0), gamma=gamma)
    else:
        corners = [value for n in (0, 2, 4) for value in (*primaries[n : n + 2], 1.0)]
        data = imagecodecs.cms_profile("rgb", whitepoint=(*white, 1.0), primaries=corners, gamma=gamma)
    return bytes(data[:24]) + bytes([7, 208, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0]) + bytes(data[36:])  # undated, so runs agree


def is_linear_photo(picture: Picture) -> bool:
    """Is it linear light that a viewer is meant to show through a curve, rather than counts?"""
    return picture.curve == "linear" and any(name == b"gAMA" for name, _ in picture.colour_chunks)


def with_curve(page: Pixels, dtype: np.dtype) -> Pixels:
    """Linear samples as sRGB of an integer type. Alpha is only rescaled."""
    full, white = FULL_SCALE[dtype.name], FULL_SCALE[page.dtype.name]
    levels = np.arange(int(white) + 1) / white
    curved = np.rint(full * to_srgb(levels)).astype(dtype)[page]
    if page.ndim == 3 and page.shape[2] % 2 == 0:
        curved[..., -1] = np.rint(full * levels)[page[..., -1]]
    return curved


def encoded(picture: Picture, dtype: np.dtype) -> Picture:
    """A linear photo as sRGB."""
    pages = [with_curve(page, dtype) for page in picture.pages]
    return replace(picture, pages=pages, curve="srgb", colour_chunks=[], icc=None)
