"""Parts of an image that stand for the whole."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .window import Window, whole

Reader = Callable[[Window], NDArray[np.float32]]

PATCH_SIDE, BRIEF_SIDE = 274, 144  # pixels; an image no larger than its patches together is taken whole
CANDIDATES = (5, 14, 40)  # patches considered along each axis; the next number is tried while all are blank
RANKS = (0.35, 0.6, 0.8, 1.0)  # of the candidates by activity: empty sky says nothing of the kernel


def sample(read: Reader, size: tuple[int, ...], kernel_side: int, brief: bool) -> list[Window]:
    """Windows of one size, the most structured last; if `brief`, a single small one."""
    ranks, side = (RANKS[2:3], BRIEF_SIDE) if brief else (RANKS, PATCH_SIDE)
    side = max(side, 3 * kernel_side)
    if math.prod(size) <= len(ranks) * side**2:
        return [whole(size)]
    windows = ranked_windows(read, size, side)
    return [windows[index] for index in sorted({round(rank * (len(windows) - 1)) for rank in ranks})]


def ranked_windows(read: Reader, size: tuple[int, ...], side: int) -> list[Window]:
    """Square windows spread over the image, from the one with the least structure to the one with the most.

    Blank ones are left out, if there are others.
    """

    def activity(window: Window) -> float:
        coarse = read(window)[:, ::4, ::4].mean(axis=0)
        return sum(float(np.nansum(np.abs(np.diff(coarse, axis=axis)))) for axis in (0, 1))

    for count in CANDIDATES:
        starts = [sorted({round(start) for start in np.linspace(0, max(n - side, 0), count)}) for n in size]
        windows = [
            (slice(top, min(top + side, size[0])), slice(left, min(left + side, size[1])))
            for top, left in itertools.product(*starts)
        ]
        scores = list(map(activity, windows))
        if any(scores) or count * side >= max(size):
            break
    return [windows[index] for index in np.argsort(scores, kind="stable") if scores[index] or not any(scores)]


def richest(stack: NDArray[np.float32], side: int) -> NDArray[np.float32]:
    """The square of a (channels, rows, columns) stack with the most structure; all of one that is barely larger."""
    if math.prod(stack.shape[1:]) <= 1.15 * side**2:
        return stack
    return np.ascontiguousarray(stack[:, *ranked_windows(lambda window: stack[:, *window], stack.shape[1:], side)[-1]])
