"""The unitary real FFT, in which the solver spends most of its time.

For the sizes of `fast_size` it is Stockham's algorithm on eight lines at once; for others it is NumPy's, which is
half as fast. `make bench` times the whole process with SciPy's in its place.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .butterflies import LANES, WIDTH, butterfly, transpose, untangle
from .compiled import Floats, loop
from .pointers import at

Spectrum = NDArray[np.complex64]
RADICES = (8, 4, 2, 3, 5, 7, 11)
FORWARD, INVERSE = 1.0, -1.0


@lru_cache(1024)
def fast_size(least: int) -> int:
    """The smallest multiple of 8, from `least` up, whose prime factors are 2, 3, 5 and one 7 or 11."""
    size = -(-least // 8) * 8
    while True:
        rest = size
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest in (1, 7, 11):
            return size
        size += 8


def fft(image: Floats, out: Spectrum | None = None, axes: int = 2) -> Spectrum:
    """The spectrum over the last `axes` axes: complex64, with columns // 2 + 1 columns, as `rfftn` with "ortho"."""
    image = _plain(image, np.float32)
    out = np.empty((*image.shape[:-1], image.shape[-1] // 2 + 1), np.complex64) if out is None else out
    passes = _passes(image.shape, out.shape, axes)
    if not passes or not out.flags.c_contiguous:
        return np.fft.rfftn(image, image.shape[-axes:], range(-axes, 0), "ortho", out)  # type: ignore[arg-type,return-value]
    (rows, *columns), lines = passes, out.ravel().view(np.float32)
    rows.run(image.ravel(), lines, FORWARD)
    for each in columns:
        each.run(lines, lines, FORWARD)
    return out


def ifft(spectrum: Spectrum, out: Floats, axes: int = 2) -> Floats:
    """The inverse of `fft`, written to `out`. It may overwrite `spectrum`."""
    spectrum = _plain(spectrum, np.complex64)
    passes = _passes(out.shape, spectrum.shape, axes)
    if not passes or not out.flags.c_contiguous or out.dtype != np.float32:
        return np.fft.irfftn(spectrum, out.shape[-axes:], range(-axes, 0), "ortho", out)
    (rows, *columns), lines = passes, spectrum.ravel().view(np.float32)
    for each in reversed(columns):
        each.run(lines, lines, INVERSE)
    rows.run(lines, out.ravel(), INVERSE)
    return out


def _plain(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    """Contiguous and writable: any other kind of array would have the loop compiled again."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


class _Pass:
    """The transforms along one axis, of `length` complex numbers each. An array is taken as planes of floats."""

    def __init__(self, length: int, height: int, width: int, scale: float = 0.0) -> None:
        """With a `scale`, the real transform of each plane's eight rows; else the complex one of its columns."""
        radices: list[int] = []
        for radix in RADICES:
            while length % (math.prod(radices) * radix) == 0:
                radices.append(radix)
        self._radices = np.array(radices, np.int64)
        self._circle = np.exp(1j * np.pi * np.arange(2 * length) / length).astype(np.complex64)
        self._room = (3 * length + 3) * WIDTH  # three lines of vectors, and some to align them with the cache's lines
        self._height, self._width, self._scale = height, width, scale

    def run(self, source: Floats, out: Floats, sign: float) -> None:
        """Both arrays are flat. A row of the spectrum has two floats more than one of the image."""
        width = out_width = self._width
        scale = self._scale
        if scale and sign == FORWARD:
            out_width, scale = width + 2, scale / 2
        elif scale:
            width += 2
        scratch = np.empty(self._room, np.float32)
        _transform(source, out, self._height, width, out_width, self._radices, self._circle, scratch, sign, scale)


@lru_cache(256)
def _passes(shape: tuple[int, ...], spectrum: tuple[int, ...], axes: int) -> list[_Pass]:
    """The pass over the rows, and one for each further axis; none if the sizes are not fast ones."""
    space, width = shape[-axes:], shape[-1]
    if spectrum != (*shape[:-1], width // 2 + 1):
        raise ValueError(f"{spectrum} is not the shape of the spectrum of {shape}")
    if width < WIDTH or any(n != fast_size(n) for n in space):
        return []
    further = range(-2, -axes - 1, -1)
    columns = (_Pass(shape[axis], shape[axis], 2 * math.prod(spectrum[axis + 1 :])) for axis in further)
    return [_Pass(width // 2, LANES, width, math.prod(space) ** -0.5), *columns]


@loop
def _transform(
    source: Floats,
    out: Floats,
    height: int,
    width: int,
    out_width: int,
    radices: NDArray[np.int64],
    circle: Spectrum,
    scratch: Floats,
    direction: float,
    factor: float,
) -> None:
    """See `_Pass`. Columns are done in place, so the last eight, which may overlap those before, are set aside."""
    sign, scale = np.float32(direction), np.float32(factor)
    length, across = circle.size >> 1, 1 if scale else (width + WIDTH - 1) // WIDTH
    start = -np.intp(scratch.ctypes.data) >> 2 & WIDTH - 1
    table, free, held = at(circle, 0), at(scratch, start), at(scratch, start + (length + 1) * WIDTH)
    aside = at(scratch, start + 2 * (length + 1) * WIDTH)
    for number in range(source.size // (height * width) * across):
        row, column = number // across * height, min(number % across * WIDTH, width - WIDTH)
        line, target, step = at(source, row * width + column), at(out, row * out_width + column), width
        if not scale and column == 0:
            for j in range(length):
                last = at(source, (row + j + 1) * width - WIDTH)
                for k in range(WIDTH):
                    aside[j * WIDTH + k] = last[k]
        if not scale and column == width - WIDTH:
            line, step = aside, WIDTH
        if scale:
            for j in range(0, width, WIDTH):
                k = j if j + WIDTH < width else width - WIDTH
                transpose(at(line, k), width, at(held, k * LANES), WIDTH)
            if sign < 0:
                for k in range(LANES):  # the first and the last frequency are real
                    held[2 * k + 1] = held[length * WIDTH + 2 * k + 1] = 0
                for k in range(length):
                    mirror = at(held, (length - k) * WIDTH)
                    untangle(at(held, k * WIDTH), mirror, at(free, k * WIDTH), at(table, 2 * k), sign, scale)
                free, held = held, free
            line, step = held, WIDTH
        done = 1
        for stage in range(radices.size):
            radix = at(radices, stage)[0]
            count, left = length // radix, length // (radix * done)
            into, into_step = (target, width) if left == 1 and not scale else (free, WIDTH)
            for j in range(left):
                for k in range(done):
                    a, b = at(line, (j * done + k) * step), at(into, (j * done * radix + k) * into_step)
                    apart, b_apart, turn = count * step, done * into_step, 4 * k * left
                    if radix == 8:
                        butterfly(8, a, apart, b, b_apart, table, turn, sign)
                    elif radix == 3:
                        butterfly(3, a, apart, b, b_apart, table, turn, sign)
                    elif radix == 5:
                        butterfly(5, a, apart, b, b_apart, table, turn, sign)
                    elif radix == 4:
                        butterfly(4, a, apart, b, b_apart, table, turn, sign)
                    elif radix == 2:
                        butterfly(2, a, apart, b, b_apart, table, turn, sign)
                    elif radix == 7:
                        butterfly(7, a, apart, b, b_apart, table, turn, sign)
                    else:
                        butterfly(11, a, apart, b, b_apart, table, turn, sign)
            line, step, done, free, held = free, WIDTH, done * radix, held, free
        if scale:
            if sign > 0:
                for k in range(length + 1):
                    own, mirror = at(held, k * WIDTH if k < length else 0), at(held, (length - k) * WIDTH if k else 0)
                    untangle(own, mirror, at(free, k * WIDTH), at(table, 2 * k), sign, scale)
                free, held = held, free
            for j in range(0, out_width, WIDTH):
                k = j if j + WIDTH < out_width else out_width - WIDTH
                transpose(at(held, k * LANES), WIDTH, at(target, k), out_width)
