"""A view of an array that stays where it is stored until `np.asarray` asks for its values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .window import Window

PIECE = 2**21  # pixels that a scan holds at a time
MOST_PIECES = 64  # that are read of a larger image, from all over it


class Stored(Protocol):
    """What a `Lazy` looks into. It can be pickled, for a worker on another machine."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, window: Window) -> NDArray[Any]:
        """The values in a slice of every axis."""

    def write(self, window: Window, values: NDArray[Any]) -> None:
        """Replace them."""


@dataclass(frozen=True)
class Lazy:
    """It is indexed with numbers, plain slices, None and an ellipsis, as an array is."""

    stored: Stored
    spans: tuple[range, ...]  # along each stored axis
    axes: tuple[int | None, ...]  # the stored axis behind each of its own; None for one along which it repeats
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    convert: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray

    @classmethod
    def of(cls, stored: Stored) -> Lazy:
        """All of it."""
        return cls(stored, tuple(map(range, stored.shape)), tuple(range(len(stored.shape))), stored.shape, stored.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Lazy:
        keys = list(key) if isinstance(key, tuple) else [key]
        place = next((n for n, each in enumerate(keys) if each is Ellipsis), len(keys))
        keys[place : place + 1] = [slice(None)] * (self.ndim - sum(k is not None and k is not Ellipsis for k in keys))
        spans, own, kept = list(self.spans), zip(self.axes, self.shape, strict=True), []
        for each in keys:
            axis, length = (None, 1) if each is None else next(own)
            taken = (range(length) if axis is None else spans[axis])[slice(None) if each is None else each]
            if isinstance(taken, range):
                kept.append((axis, len(taken)))
            if axis is not None:
                spans[axis] = taken if isinstance(taken, range) else range(taken, taken + 1)
        return replace(self, spans=tuple(spans), axes=tuple(a for a, _ in kept), shape=tuple(n for _, n in kept))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        values = self.convert(self.stored.read(self._window())).transpose(self._order())
        values = values.reshape([1 if axis is None else n for axis, n in zip(self.axes, self.shape, strict=True)])
        return np.asarray(values if values.shape == self.shape else np.broadcast_to(values, self.shape), dtype)

    def write(self, values: NDArray[Any]) -> None:
        """Replace the values that it shows."""
        order = self._order()
        self.stored.write(
            self._window(), values.reshape([len(self.spans[n]) for n in order]).transpose(np.argsort(order))
        )

    def transpose(self, order: Sequence[int]) -> Lazy:
        """With its axes in another order."""
        return replace(self, axes=tuple(self.axes[n] for n in order), shape=tuple(self.shape[n] for n in order))

    def _window(self) -> Window:
        return tuple(slice(span.start, span.stop, span.step) for span in self.spans)

    def _order(self) -> list[int]:
        shown = [axis for axis in self.axes if axis is not None]
        return shown + [axis for axis in range(len(self.spans)) if axis not in shown]


def kept(array: Any) -> Any:
    """An array, unless it is lazy and can stay so."""
    return array if isinstance(array, Lazy) else np.asarray(array)


def repeated(array: Any, shape: tuple[int, ...]) -> Any:
    """`np.broadcast_to`, for leading axes that an array lacks."""
    if not isinstance(array, Lazy):
        return np.broadcast_to(array, shape)
    return replace(array, axes=(None,) * (len(shape) - array.ndim) + array.axes, shape=shape)


def stacked(pages: Sequence[Lazy]) -> Lazy:
    """Pages that follow each other along one stored axis, as one volume."""
    first, last = pages[0], pages[-1]
    axis = next((n for n, (a, b) in enumerate(zip(first.spans, last.spans, strict=True)) if a != b), None)
    spans = tuple(range(a.start, b.stop, a.step) for a, b in zip(first.spans, last.spans, strict=True))
    return replace(first, spans=spans, axes=(axis, *first.axes), shape=(len(pages), *first.shape))


def windows(size: Sequence[int], step: Sequence[int]) -> Iterator[Window]:
    """Blocks of one shape that cover an array, in reading order."""
    spans = (
        [slice(start, min(start + n, length)) for start in range(0, length, n)]
        for length, n in zip(size, step, strict=True)
    )
    return itertools.product(*spans)


def pieces(array: Any, whole_axes: int = 0) -> list[Window]:
    """Windows that are small enough to hold, and cover an array; or those of a sample, if it is lazy and very large.

    Its last `whole_axes` are not cut.
    """
    cut = array.shape[: array.ndim - whole_axes]
    grain = (
        [1 if axis is None else array.stored.chunks[axis] for axis in array.axes] if isinstance(array, Lazy) else None
    )
    step = [min(n, length) for n, length in zip(grain or [1] * len(cut), cut, strict=False)]
    for axis in reversed(range(len(cut))):
        step[axis] = min(cut[axis], step[axis] * max(1, PIECE // math.prod(step)))
    counts = [-(-length // n) for length, n in zip(cut, step, strict=True)]
    if not grain or math.prod(counts) <= MOST_PIECES:
        return list(windows(cut, step))
    numbers = np.sort(np.random.default_rng(0).choice(math.prod(counts), MOST_PIECES, replace=False))
    corners = (np.transpose(np.unravel_index(numbers, counts)) * step).tolist()
    return [
        tuple(slice(start, min(start + n, length)) for start, n, length in zip(corner, step, cut, strict=True))
        for corner in corners
    ]
