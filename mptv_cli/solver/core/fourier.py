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
FORWARD, INVERSE = np.float32(1), np.float32(-1)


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
    """The transform over the last `axes` axes."""
    image, space = np.require(image, np.float32, ["C", "W"]), image.shape[-axes:]
    out = np.empty((*image.shape[:-1], space[-1] // 2 + 1), np.complex64) if out is None else out
    if not _is_fast(space, out):
        return np.fft.rfftn(image, space, range(-axes, 0), "ortho", out)  # type: ignore[arg-type,return-value]
    _rows(image, out, space, FORWARD)
    for axis in range(-2, -axes - 1, -1):
        _columns(out, axis, FORWARD)
    return out


def ifft(spectrum: Spectrum, out: Floats, axes: int = 2) -> Floats:
    """The inverse of `fft`, written to `out`. It may overwrite `spectrum`."""
    spectrum, space = np.require(spectrum, np.complex64, ["C", "W"]), out.shape[-axes:]
    if not _is_fast(space, out) or out.dtype != np.float32:
        return np.fft.irfftn(spectrum, space, range(-axes, 0), "ortho", out)
    for axis in range(-axes, -1):
        _columns(spectrum, axis, INVERSE)
    _rows(out, spectrum, space, INVERSE)
    return out


def _is_fast(space: tuple[int, ...], out: NDArray[Any]) -> bool:
    return space[-1] >= WIDTH and all(n == fast_size(n) for n in space) and out.flags.c_contiguous


def _rows(image: Floats, spectrum: Spectrum, space: tuple[int, ...], sign: np.float32) -> None:
    width = space[-1]
    if spectrum.shape != (*image.shape[:-1], width // 2 + 1):
        raise ValueError(f"{spectrum.shape} is not the shape of the spectrum of {image.shape}")
    real, halved = image.reshape(-1, LANES, width), spectrum.view(np.float32).reshape(-1, LANES, width + 2)
    source, out, share = (real, halved, 0.5) if sign > 0 else (halved, real, 1.0)
    scale = share / math.sqrt(math.prod(space))
    _transform(source, out, *_plan(width // 2), _scratch(width // 2), sign, np.float32(scale))


def _columns(spectrum: Spectrum, axis: int, sign: np.float32) -> None:
    """In place and unscaled. The last eight columns are done in a copy, as they may overlap those before."""
    length = spectrum.shape[axis]
    lines = spectrum.view(np.float32).reshape(math.prod(spectrum.shape[:axis]), length, -1)
    last, scratch = lines[..., -WIDTH:].copy(), _scratch(length)
    for part in (lines, last):
        _transform(part, part, *_plan(length), scratch, sign, np.float32(0))
    lines[..., -WIDTH:] = last


@lru_cache(64)
def _plan(length: int) -> tuple[NDArray[np.int64], Spectrum]:
    """The radix of each pass, and the turns of a circle in twice `length` steps."""
    radices: list[int] = []
    for radix in RADICES:
        while length % (math.prod(radices) * radix) == 0:
            radices.append(radix)
    return np.array(radices, np.int64), np.exp(1j * np.pi * np.arange(2 * length) / length).astype(np.complex64)


def _scratch(length: int) -> Floats:
    """Room for two lines of vectors and a vector more in each, and for aligning them with the cache's lines."""
    return np.empty((2 * length + 3) * WIDTH, np.float32)


@loop
def _transform(
    source: Floats,
    out: Floats,
    radices: NDArray[np.int64],
    circle: Spectrum,
    scratch: Floats,
    sign: np.float32,
    scale: np.float32,
) -> None:
    """With a `scale`, the real transform of the eight rows of each plane; else the complex one of all columns."""
    (planes, height, width), out_width = source.shape, out.shape[2]
    length, across = circle.size >> 1, 1 if scale else width // WIDTH
    start = -np.intp(scratch.ctypes.data) >> 2 & WIDTH - 1
    table, free, held = at(circle, 0), at(scratch, start), at(scratch, start + (length + 1) * WIDTH)
    for number in range(planes * across):
        row, column = number // across * height, number % across * WIDTH
        line, target, step = at(source, row * width + column), at(out, row * out_width + column), width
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
