"""SIMD arithmetic on 8×8 blocks of float32, for use inside compiled loops.

Numba unrolls a loop of eight into scalar code, which is several times slower than vector code. So these operations are
written as LLVM vector instructions, which LLVM maps to those of the processor.

A block is passed as a pointer to its first element. If it lies within an image, `step` gives the floats from one of its
rows to the next; a block without a `step` is 64 consecutive floats. Each intrinsic's first parameter is Numba's typing
context, which callers leave out.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from .pointers import FLOATS
from .sizes import AREA, DCT, SIZE, WIDTH

_ROW, _BLOCK = ir.VectorType(ir.FloatType(), SIZE), ir.VectorType(ir.FloatType(), AREA)
_WIDE = ir.VectorType(ir.FloatType(), WIDTH)
_LANE = ir.IntType(32)
_FUSED = ("contract",)  # the LLVM flag that allows a multiplication and an addition to be fused


class Vectors:
    """Emits LLVM vector instructions. Its methods run at compile time, and take and return LLVM values."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def places(self, pointer: Any, step: Any = SIZE, count: int = SIZE) -> list[Any]:
        """Return `count` pointers that are `step` floats apart, such as the pointers to a block's rows."""
        pointers, step = [pointer], _LANE(step) if isinstance(step, int) else step
        while len(pointers) < count:
            pointers.append(self.builder.gep(pointers[-1], [step]))
        return pointers

    def load(self, place: Any, kind: Any = _ROW) -> Any:
        """Read a vector of the type `kind` from a pointer, which need not be aligned."""
        return self.builder.load(self.builder.bitcast(place, kind.as_pointer()), align=4)

    def store(self, place: Any, value: Any) -> None:
        """Write a vector to a pointer, which need not be aligned."""
        self.builder.store(value, self.builder.bitcast(place, value.type.as_pointer()), align=4)

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        """Return the elements with the indices `lanes` from `a` followed by `b`."""
        return self.builder.shuffle_vector(a, b, ir.VectorType(_LANE, len(lanes))(lanes))

    def spread(self, scalar: Any, kind: Any = _ROW) -> Any:
        """Return a vector of the type `kind` with the scalar in every element."""
        first = self.builder.insert_element(_ROW(None), scalar, _LANE(0))
        return self.shuffle(first, first, [0] * kind.count)

    def add(self, a: Any, b: Any) -> Any:
        """Return a + b, element by element."""
        return self.builder.fadd(a, b, flags=_FUSED)

    def subtract(self, a: Any, b: Any) -> Any:
        """Return a − b, element by element."""
        return self.builder.fsub(a, b, flags=_FUSED)

    def times(self, a: Any, b: Any) -> Any:
        """Return a · b, element by element."""
        return self.builder.fmul(a, b, flags=_FUSED)

    def combine(self, rows: list[Any], factors: NDArray[np.float32]) -> Any:
        """Return the sum of the rows, each multiplied by its constant factor."""
        return reduce(
            self.add, [self.times(row, _ROW([float(f)] * SIZE)) for row, f in zip(rows, factors, strict=True)]
        )

    def transposed(self, rows: list[Any]) -> list[Any]:
        """Transpose eight rows of eight elements. An element may be several floats, as a complex number is."""
        width = rows[0].type.count
        for span in (1, 2, 4):
            floats = span * width // SIZE
            upper = [width + n - floats if n & floats else n for n in range(width)]
            lower = [n + floats for n in upper]
            rows = [self.shuffle(rows[r & ~span], rows[r | span], lower if r & span else upper) for r in range(SIZE)]
        return rows

    def forward(self, rows: list[Any], matrix: NDArray[np.float32] = DCT) -> list[Any]:
        """Return matrix @ rows. The DCT's even rows are symmetric and its odd ones antisymmetric, which saves work."""
        if not (half := len(rows) // 2):
            return [self.combine(rows, matrix[0])]
        pairs = [(rows[n], rows[~n]) for n in range(half)]
        even = self.forward([self.add(*pair) for pair in pairs], matrix[::2, :half])
        differences = [self.subtract(*pair) for pair in pairs]
        return [row for k in range(half) for row in (even[k], self.combine(differences, matrix[2 * k + 1, :half]))]

    def backward(self, rows: list[Any], matrix: NDArray[np.float32] = DCT) -> list[Any]:
        """Return matrixᵀ @ rows, the inverse of `forward`, by the same symmetries."""
        if not (half := len(rows) // 2):
            return [self.combine(rows, matrix[0])]
        even = self.backward(rows[::2], matrix[::2, :half])
        pairs = [(even[n], self.combine(rows[1::2], matrix[1::2, n])) for n in range(half)]
        return [self.add(*pair) for pair in pairs] + [self.subtract(*pair) for pair in reversed(pairs)]


@intrinsic
def dct(_: Any, block: Any, step: Any, out: Any) -> Any:
    """Write the block's two-dimensional DCT to `out`, transposed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = Vectors(builder)
        rows = v.forward(v.transposed(v.forward([v.load(place) for place in v.places(*values[:2])])))
        for place, row in zip(v.places(values[2]), rows, strict=True):
            v.store(place, row)

    return types.void(FLOATS, types.intp, FLOATS), emit


@intrinsic
def add_inverse(_: Any, block: Any, step: Any, spectrum: Any, factor: Any) -> Any:
    """Add `factor` times the inverse DCT of `spectrum`, laid out as `dct` writes it, to the block."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = Vectors(builder)
        rows = v.backward(v.transposed(v.backward([v.load(place) for place in v.places(values[2])])))
        scale = v.spread(values[3])
        for place, row in zip(v.places(*values[:2]), rows, strict=True):
            v.store(place, v.add(v.load(place), v.times(scale, row)))

    return types.void(FLOATS, types.intp, FLOATS, types.float32), emit


@intrinsic
def add_level(_: Any, block: Any, step: Any, level: Any) -> Any:
    """Add the scalar `level` to every element of the block."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = Vectors(builder)
        row = v.spread(values[2])
        for place in v.places(*values[:2]):
            v.store(place, v.add(v.load(place), row))

    return types.void(FLOATS, types.intp, types.float32), emit


@intrinsic
def accumulate(_: Any, a: Any, b: Any, factor: Any) -> Any:
    """Add `factor` times the block `b` to the block `a`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = Vectors(builder)
        part = v.times(v.spread(values[2], _BLOCK), v.load(values[1], _BLOCK))
        v.store(values[0], v.add(v.load(values[0], _BLOCK), part))

    return types.void(FLOATS, FLOATS, types.float32), emit


@intrinsic
def hadamard(_: Any, first: Any, count: Any) -> Any:
    """Apply the unscaled Hadamard transform across `count` consecutive blocks, in place, to one row of each.

    `first` points to that row in the first block. `count` must be a compile-time constant, and a power of two up to 8.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = Vectors(builder)
        places = v.places(values[0], AREA, count.literal_value)
        rows = [v.load(place) for place in places]
        for span in (1, 2, 4)[: len(rows).bit_length() - 1]:
            rows = [(v.subtract if n & span else v.add)(rows[n & ~span], rows[n | span]) for n in range(len(rows))]
        for place, row in zip(places, rows, strict=True):
            v.store(place, row)

    return types.void(FLOATS, count), emit


@intrinsic
def distances(_: Any, a: Any, b: Any, step: Any, out: Any) -> Any:
    """Compare the block `a` with the `WIDTH` blocks that start at `b` and at the next pixels to its right.

    For each, `out` gets the sum of the squared differences, after the mean of each block is subtracted.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v, totals, squares = Vectors(builder), [], []
        for own_row, other_row in zip(v.places(values[0], values[2]), v.places(values[1], values[2]), strict=True):
            pixels = zip(v.places(own_row, 1), v.places(other_row, 1), strict=True)
            gaps = [v.subtract(v.spread(builder.load(own), _WIDE), v.load(other, _WIDE)) for own, other in pixels]
            totals.append(reduce(v.add, gaps))
            squares.append(reduce(v.add, [v.times(gap, gap) for gap in gaps]))
        total = reduce(v.add, totals)
        v.store(
            values[3], v.subtract(reduce(v.add, squares), v.times(v.times(total, total), _WIDE([1 / AREA] * WIDTH)))
        )

    return types.void(FLOATS, FLOATS, types.intp, FLOATS), emit


@intrinsic
def index_of_least(_: Any, scores: Any, count: Any) -> Any:
    """Return the index of the first of the least of `count` scores. The count is a multiple of `WIDTH`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        v, indices, size = Vectors(builder), ir.VectorType(_LANE, WIDTH), values[1].type

        def least_of_lanes(vector: Any, compare: Any) -> Any:
            for span in (8, 4, 2, 1):
                other = v.shuffle(vector, vector, [n ^ span for n in range(WIDTH)])
                vector = builder.select(compare("<", vector, other), vector, other)
            return vector

        # Each lane keeps its least score so far, and where that lies.
        lanes, first_scores = indices(list(range(WIDTH))), v.load(values[0], _WIDE)
        least, place, now = (cgutils.alloca_once_value(builder, each) for each in (first_scores, lanes, lanes))
        with cgutils.for_range_slice(builder, size(WIDTH), values[1], size(WIDTH)) as (start, _):
            builder.store(builder.add(builder.load(now), indices([WIDTH] * WIDTH)), now)
            new = v.load(builder.gep(values[0], [start]), _WIDE)
            is_less = builder.fcmp_ordered("<", new, builder.load(least))
            for kept, value in ((least, new), (place, builder.load(now))):
                builder.store(builder.select(is_less, value, builder.load(kept)), kept)
        is_beaten = builder.fcmp_ordered(
            ">", builder.load(least), least_of_lanes(builder.load(least), builder.fcmp_ordered)
        )
        places = builder.select(is_beaten, indices([2**31 - 1] * WIDTH), builder.load(place))
        return builder.zext(builder.extract_element(least_of_lanes(places, builder.icmp_signed), _LANE(0)), size)

    return types.intp(FLOATS, types.intp), emit
