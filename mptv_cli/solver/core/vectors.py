"""Arithmetic on 8×8 blocks of float32, a row to a vector register, for use inside compiled loops.

Numba unrolls loops of eight into scalar code, which is several times slower, so these three operations are
given to LLVM as vectors. It maps them to whatever the processor has. A block is a flat contiguous array, the
index of its first element and the step between its rows. Nothing is checked against the array's bounds.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

SIZE = 8
_ROW = ir.VectorType(ir.FloatType(), SIZE)
_LANES = ir.VectorType(ir.IntType(32), SIZE)
_FUSED = ("contract",)


class _Block:
    """Emits the loads and stores of one block."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        self.builder, self.data = builder, context.make_array(kinds[0])(context, builder, values[0]).data
        self.start, self.step = (context.cast(builder, values[n], kinds[n], types.intp) for n in (1, 2))

    def _address(self, row: int, column: int = 0) -> Any:
        b, index = self.builder, self.start.type
        return b.gep(self.data, [b.add(b.add(self.start, index(column)), b.mul(self.step, index(row)))])

    def element(self, row: int, column: int) -> Any:
        return _spread(self.builder, self.builder.load(self._address(row, column)))

    def load(self, row: int) -> Any:
        return self.builder.load(self.builder.bitcast(self._address(row), _ROW.as_pointer()), align=4)

    def store(self, row: int, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(self._address(row), _ROW.as_pointer()), align=4)


def _blocks(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[_Block]:
    return [_Block(context, builder, signature.args[n : n + 3], values[n : n + 3]) for n in range(0, 3 * count, 3)]


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_ROW(None), scalar, _LANES.element(0))
    return builder.shuffle_vector(first, first, _LANES(None))


def _sum(builder: Any, terms: list[Any]) -> Any:
    total = terms[0]
    for term in terms[1:]:
        total = builder.fadd(total, term, flags=_FUSED)
    return total


def _across(builder: Any, row: Any) -> Any:
    """The sum of a row's elements."""
    for span in (4, 2, 1):
        row = builder.fadd(row, builder.shuffle_vector(row, row, _LANES([n ^ span for n in range(SIZE)])))
    return builder.extract_element(row, _LANES.element(0))


@intrinsic
def multiply(_: Any, a: Any, ai: Any, astep: Any, b: Any, bi: Any, bstep: Any, c: Any, ci: Any, cstep: Any) -> Any:
    """c = a @ b, which may be written over either."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        left, right, out = _blocks(context, builder, signature, values, 3)
        rows = [right.load(k) for k in range(SIZE)]
        for r in range(SIZE):
            out.store(r, _sum(builder, [builder.fmul(left.element(r, k), rows[k], flags=_FUSED) for k in range(SIZE)]))

    return types.void(a, ai, astep, b, bi, bstep, c, ci, cstep), emit


@intrinsic
def accumulate(_: Any, a: Any, ai: Any, astep: Any, b: Any, bi: Any, bstep: Any, factor: Any) -> Any:
    """a += factor · b."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        total, part = _blocks(context, builder, signature, values, 2)
        scale = _spread(builder, values[6])
        for r in range(SIZE):
            total.store(r, _sum(builder, [total.load(r), builder.fmul(scale, part.load(r), flags=_FUSED)]))

    return types.void(a, ai, astep, b, bi, bstep, types.float32), emit


@intrinsic
def distance(_: Any, a: Any, ai: Any, astep: Any, b: Any, bi: Any, bstep: Any) -> Any:
    """The sum of squares of a − b about its mean."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = _blocks(context, builder, signature, values, 2)
        rows = [builder.fsub(first.load(r), second.load(r)) for r in range(SIZE)]
        total = _across(builder, _sum(builder, rows))
        squares = _across(builder, _sum(builder, [builder.fmul(row, row, flags=_FUSED) for row in rows]))
        return builder.fsub(squares, builder.fmul(builder.fmul(total, total), total.type(SIZE**-2)))

    return types.float32(a, ai, astep, b, bi, bstep), emit
