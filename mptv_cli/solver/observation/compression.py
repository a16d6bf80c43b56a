"""The error of a JPEG, from the steps between its blocks. They show in whatever format it was saved again.

That error lies at the frequencies which a mild blur passes, and only where the picture is busy, so no measure of
noise in empty bands or flat places sees it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...image.levels import LUMA
from ..core.compiled import Floats
from ..core.grid import Sensor
from ..core.vectors import DCT, SIZE
from .samples import lay_grey

LEAST_BLOCKS = 6  # along a side
ROUNDING = 0.6 / 255  # the most that an emptied frequency holds; rounding to 8 bits leaves 0.23 / 255
CLEAR = 5.0  # standard errors by which one place in the period must stand out, along both axes


def block_error(stacks: Sequence[Floats]) -> float:
    """The typical step between blocks, or zero if there are none. They may start anywhere."""
    return float(np.mean([min(_step(stack), _step(stack.swapaxes(1, 2))) for stack in stacks]))


def hides_blur(stacks: Sequence[Floats], kernel: NDArray[np.floating], error: float) -> bool:
    """Is the compression's `error` greater than what the blur does to such a picture? Then little can be won."""
    if not error:
        return False
    grids = [lay_grey(stack, kernel, Sensor()) for stack in stacks]
    return bool(np.concatenate([(g.blur.apply(g.y) - g.y)[g.m > 0] for g in grids]).std() < error)


def _step(stack: Floats) -> float:
    """The step between the rows of blocks. A third difference doubles it, and leaves little of a blurred scene."""
    count = (stack.shape[1] - 3) // SIZE
    if count < LEAST_BLOCKS:
        return 0.0
    heights = np.nan_to_num(np.abs(np.diff(stack.mean(axis=0), 3, axis=0))).mean(axis=1)
    heights = heights[: count * SIZE].reshape(count, SIZE)
    seam = int(heights.mean(axis=0).argmax())
    seams, inner = heights[:, seam], heights[:, [(seam + n) % SIZE for n in (3, 4, 5)]].mean(axis=1)
    excess = (seams - inner) / (seams + inner + 1e-12)
    if excess.mean() <= CLEAR * excess.std() / count**0.5 or not _emptied(stack[:, seam + 2 :]):
        return 0.0
    return float(np.sqrt(max(seams.mean() ** 2 - inner.mean() ** 2, 0))) / 2


def _emptied(stack: Floats) -> bool:
    """Are the blocks' finest frequencies gone? Those of a QR code or a fixed-width font have only been blurred."""
    luma = np.einsum("c,cij->ij", LUMA, stack) if len(stack) == 3 else stack[0]
    blocks = luma[: len(luma) // SIZE * SIZE].reshape(-1, SIZE, luma.shape[1])
    return bool(np.nan_to_num(np.abs(DCT[-2:] @ blocks)).mean() < ROUNDING)
