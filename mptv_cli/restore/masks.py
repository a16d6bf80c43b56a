"""The user's mask: black is left out of the fit and comes through unchanged, and white is deblurred."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import MaskError
from ..image import lazy
from ..image.picture import Picture, Pixels
from ..messages import Message

NEARLY = 0.1  # of white: a grey this near to black or white is taken for it, since compression leaves such


def page_masks(mask: Picture, picture: Picture) -> list[Pixels]:
    """For each page, how much of the result is wanted, up to 255.

    A mask has one page, or those of one axis, or as many as the picture.
    """
    if any(page.ndim not in (2, 3) or page.dtype.kind not in "buif" for page in mask.pages):
        raise MaskError("a mask must be an image of numbers or truth values; give one of the image's size")
    for theirs, ours in {(a.shape[:2], b.shape[:2]) for a in mask.pages for b in picture.pages}:
        if theirs != ours:
            sizes = (f"{shape[1]}x{shape[0]}" for shape in (theirs, ours))
            raise MaskError("the mask is {} but the image is {}; give one of the image's size".format(*sizes))
    greys: list[Any] = [_grey(page) for page in mask.pages]
    top = max(float(np.nan_to_num(np.asarray(grey[window])).max()) for grey in greys for window in lazy.pieces(grey))
    if top <= 0:
        raise MaskError("the mask is black all over, which leaves nothing to deblur; paint white what should be")
    convert = partial(_shares, top)
    pages = [
        replace(grey, convert=convert, dtype=np.dtype(np.uint8)) if mask.is_lazy else convert(grey) for grey in greys
    ]
    return [pages[index] for index in _indices(len(pages), picture)]


def doubts(mask: Picture) -> list[Message]:
    """A warning for black paint on an empty layer, which may be meant either way."""
    if mask.is_lazy or not any(map(_is_in_alpha, mask.pages)):
        return []
    text = (
        "the mask is black paint on an empty layer, and what is painted was deblurred; "
        "if that is the part to keep, flatten the mask onto white"
    )
    return [Message("mask_in_alpha", text)]


def _is_in_alpha(page: Pixels) -> bool:
    has_alpha = page.ndim == 3 and page.shape[2] % 2 == 0 and np.ptp(page[..., -1].astype(float))
    return bool(has_alpha and not np.nan_to_num(page[page[..., -1] > 0][:, :-1]).any())


def _shares(top: float, grey: Pixels) -> Pixels:
    shares = np.empty(grey.shape, np.uint8)
    for window in lazy.pieces(grey):
        shares[window] = np.interp(np.nan_to_num(grey[window]), (NEARLY * top, (1 - NEARLY) * top), (0, 255))
    return shares


def _grey(page: Any) -> Any:
    """What is transparent counts as black, and a mask that is drawn in alpha alone is white where it is opaque."""
    if isinstance(page, lazy.Lazy):
        return page[..., 0] if page.ndim > 2 else page
    if page.ndim == 2:
        return np.nan_to_num(page)
    grey = np.nan_to_num(page[..., : 3 if page.shape[2] > 2 else 1]).max(axis=2)
    if page.shape[2] % 2 or not np.ptp(page[..., -1].astype(float)):
        return grey
    return page[..., -1] if _is_in_alpha(page) else grey * page[..., -1].astype(np.float32)


def _indices(count: int, picture: Picture) -> list[int]:
    """Which of the mask's `count` pages goes with each of the picture's."""
    total = len(picture.pages)
    if count in (1, total):
        return [number % count for number in range(total)]
    shape = picture.stack if math.prod(picture.stack) == total else (total,)
    fitting = [axis for axis, length in enumerate(shape) if length == count]
    if not fitting:
        raise MaskError(f"the mask has {count} pages but the image has {total}; give one page, or one for each")
    axis = max(fitting, key=lambda axis: picture.axes[axis] == "Z")
    return np.indices(shape)[axis].ravel().tolist()
