"""The output array."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import MptvError
from .frame import Frame
from .levels import FULL_SCALE, to_srgb
from .window import Window, extent, within


class Canvas:
    """The output array, filled tile by tile in its final type."""

    def __init__(self, frame: Frame, wanted: Window, dtype: DTypeLike | None, linear: bool) -> None:
        self.frame, self.wanted, self.linear = frame, wanted, linear
        self.clipped, self._lock = 0, threading.Lock()
        stored = frame.array.dtype
        kind = np.dtype(dtype or (np.uint8 if stored.kind == "b" else stored.newbyteorder("=")))
        if kind != stored.newbyteorder("=") and kind.kind != "f" and kind.name not in ("uint8", "uint16"):
            raise MptvError(f"dtype: cannot convert to {kind}; choose uint8, uint16 or a float type")
        shape = extent(wanted)[-frame.array.ndim :] + frame.array.shape[2:]
        self.image = np.empty(shape, kind)
        pixels = np.atleast_3d(self.image)
        self._colour = pixels[..., : frame.colour.shape[2]]
        if frame.alpha is not None:
            alpha = frame.alpha[wanted] * np.float32(FULL_SCALE.get(kind.name, 1) / FULL_SCALE.get(stored.name, 1))
            pixels[..., -1] = frame.alpha[wanted] if kind == stored else alpha if kind.kind == "f" else np.rint(alpha)

    def writer(self, channels: slice) -> Callable[[Window, NDArray[np.float32]], None]:
        """A function that stores a tile in `channels`. Wholly transparent pixels keep their colour."""

        def write(core: Window, stack: NDArray[np.float32]) -> None:
            unit = np.moveaxis(to_srgb(stack) if self.linear else stack, 0, 2)
            if self.frame.alpha is not None:
                hidden = np.nan_to_num(self.frame.levels.to_unit(self.frame.colour[*core, channels]))
                unit = np.where(self.frame.alpha[core][..., None] > 0, unit, hidden)
            stored, clipped = self.frame.levels.to_stored(unit, self.image.dtype)
            self._colour[*within(core, self.wanted), channels] = stored
            with self._lock:
                self.clipped += clipped

        return write
