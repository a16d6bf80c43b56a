"""The arithmetic of `fourier`, on vectors of eight complex numbers that belong to eight transforms side by side.

`table` points into pairs of cosine and sine, and `sign` is 1 for the forward transform and −1 for the inverse.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .pointers import FLOATS
from .vectors import Vectors

LANES = 8
WIDTH = 2 * LANES  # floats
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_CONJUGATE = _VECTOR([1.0, -1.0] * LANES)


class _Complex(Vectors):
    """Emits the instructions."""

    def __init__(self, builder: Any, sign: Any) -> None:
        super().__init__(builder)
        self._signs = self.times(self.spread(sign, _VECTOR), _CONJUGATE)

    def quarter(self, z: Any) -> Any:
        """z · (−i · sign)."""
        return self.times(self.shuffle(z, z, [n ^ 1 for n in range(WIDTH)]), self._signs)

    def scaled(self, z: Any, factor: float) -> Any:
        return self.times(z, _VECTOR([factor] * WIDTH))

    def turned(self, z: Any, table: Any) -> Any:
        """z · (cos − i · sign · sin)."""
        cosine, sine = (self.spread(self.builder.load(place), _VECTOR) for place in self.places(table, 1, 2))
        return self.add(self.times(z, cosine), self.times(self.quarter(z), sine))

    def dft(self, values: list[Any]) -> list[Any]:
        """The transform of a few values, by halves."""
        count, half = len(values), len(values) // 2
        if count % 2:
            return self._odd_dft(values)
        even, odd = self.dft(values[::2]), self.dft(values[1::2])
        for k in range(1, half):
            angle, across = math.tau * k / count, self.quarter(odd[k])
            odd[k] = across if 4 * k == count else self._mix([odd[k], across], [math.cos(angle), math.sin(angle)])
        return [combine(a, b) for combine in (self.add, self.subtract) for a, b in zip(even, odd, strict=True)]

    def _odd_dft(self, values: list[Any]) -> list[Any]:
        """Outputs k and −k share their cosine and sine terms."""
        steps = range(1, len(values) // 2 + 1)
        sums = [self.add(values[n], values[-n]) for n in steps]
        differences = [self.quarter(self.subtract(values[n], values[-n])) for n in steps]
        out = [reduce(self.add, sums, values[0])] * len(values)
        for k in steps:
            angles = [math.tau * n * k / len(values) for n in steps]
            even = self.add(values[0], self._mix(sums, [math.cos(angle) for angle in angles]))
            odd = self._mix(differences, [math.sin(angle) for angle in angles])
            out[k], out[-k] = self.add(even, odd), self.subtract(even, odd)
        return out

    def _mix(self, values: list[Any], factors: list[float]) -> Any:
        return reduce(self.add, map(self.scaled, values, factors))


@intrinsic
def butterfly(
    _: Any, radix: Any, source: Any, step: Any, out: Any, out_step: Any, table: Any, turn: Any, sign: Any
) -> Any:
    """Turn the nth of `radix` vectors, a constant number, by table[n · turn], and write their transform to `out`."""
    if not isinstance(radix, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = _Complex(builder, values[7])
        sources, outs, turns = (v.places(values[n], values[n + 1], radix.literal_value) for n in (1, 3, 5))
        first, *rest = (v.load(place, _VECTOR) for place in sources)
        for place, z in zip(outs, v.dft([first, *map(v.turned, rest, turns[1:])]), strict=True):
            v.store(place, z)

    return types.void(radix, *[FLOATS, types.intp] * 3, types.float32), emit


@intrinsic
def untangle(_: Any, own: Any, mirror: Any, out: Any, table: Any, sign: Any, scale: Any) -> Any:
    """One frequency of a real line from two of the complex line of its even and odd samples; or the reverse."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = _Complex(builder, values[4])
        a, b = v.load(values[0], _VECTOR), v.times(v.load(values[1], _VECTOR), _CONJUGATE)
        total = v.add(v.add(a, b), v.turned(v.quarter(v.subtract(a, b)), values[3]))
        v.store(values[2], v.times(total, v.spread(values[5], _VECTOR)))

    return types.void(*[FLOATS] * 4, types.float32, types.float32), emit


@intrinsic
def transpose(_: Any, source: Any, step: Any, out: Any, out_step: Any) -> Any:
    """Copy eight vectors, transposed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        v = Vectors(builder)
        rows = v.transposed([v.load(place, _VECTOR) for place in v.places(*values[:2])])
        for place, row in zip(v.places(*values[2:]), rows, strict=True):
            v.store(place, row)

    return types.void(*[FLOATS, types.intp] * 2), emit
