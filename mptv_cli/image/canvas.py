"""The output array."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import MptvError
from .frame import Frame
from .levels import FULL_SCALE
from .window import Window, extent, within

FEW_LEVELS = 16
PLASTIC = 1.324717957244746  # steps of its first two inverse powers fill a plane most evenly


class Canvas:
    """The output array, filled tile by tile in its final type."""

    def __init__(
        self, frame: Frame, wanted: Window, dtype: DTypeLike | None, scale: int = 1, gain: float | None = None
    ) -> None:
        """`wanted` is in pixels of the output, which are `scale` times as fine as the frame's.

        `gain` turns floats into integers, where a whole file must share it: see `levels.integer_gain`.
        """
        self.gain = gain
        self.frame, self.wanted, self.scale = frame, wanted, scale
        self.clipped, self._lock = 0, threading.Lock()
        stored = frame.array.dtype
        kind = np.dtype(dtype or (np.uint8 if stored.kind == "b" else stored.newbyteorder("=")))
        if kind != stored.newbyteorder("=") and kind.kind != "f" and kind.name not in ("uint8", "uint16"):
            raise MptvError(f"dtype: cannot convert to {kind}; choose uint8, uint16 or a float type")
        shape = extent(wanted)[-frame.array.ndim :] + frame.array.shape[len(frame.size) :]
        self.image = np.empty(shape, kind)
        pixels = self.image.reshape(*extent(wanted), -1)
        self._colour = pixels[..., : frame.colour.shape[-1]]
        if frame.alpha is not None:
            alpha = self._under(frame.alpha, wanted) * np.float32(
                FULL_SCALE.get(kind.name, 1) / FULL_SCALE.get(stored.name, 1)
            )
            pixels[..., -1] = (
                self._under(frame.alpha, wanted) if kind == stored else alpha if kind.kind == "f" else np.rint(alpha)
            )

    def writer(self, channels: slice, contrast: float) -> Callable[[Window, NDArray[np.float32]], None]:
        """A function that stores a tile in `channels`. Wholly transparent pixels keep their colour.

        Where the image's `contrast` is only a few levels, plain rounding would lose light, so it is dithered.
        """
        levels = self.frame.levels
        few = (
            self.frame.array.dtype.kind in "iu"
            and self.image.dtype.kind in "iu"
            and contrast * levels.scale < FEW_LEVELS
        )

        def write(core: Window, stack: NDArray[np.float32]) -> None:
            unit = np.moveaxis(stack, 0, -1)
            if self.frame.alpha is not None:
                hidden = np.nan_to_num(self.frame.levels.to_unit(self._under(self.frame.colour[..., channels], core)))
                unit = np.where(self._under(self.frame.alpha, core)[..., None] > 0, unit, hidden)
            stored, clipped = levels.to_stored(unit, self.image.dtype, _dither(core) if few else 0.0, self.gain)
            self._colour[*within(core, self.wanted), channels] = stored
            with self._lock:
                self.clipped += clipped

        return write

    def _under(self, array: NDArray, window: Window) -> NDArray:
        """The part of one of the frame's arrays that lies under a window of the output."""
        if self.scale == 1:
            return array[window]
        return array[np.ix_(*(np.arange(span.start, span.stop) // self.scale for span in window))]


def _dither(window: Window) -> NDArray[np.float64]:
    """Offsets within ±½ that depend on the pixel's place alone, and average out over a few pixels."""
    places = np.ogrid[window]
    phase = np.asarray(sum(place / PLASTIC**power for power, place in enumerate(places[::-1], 1)))
    return (phase % 1 - 0.5)[..., None] * 0.999
