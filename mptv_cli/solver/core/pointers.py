"""Raw pointers, for use inside compiled loops. Nothing is checked against an array's bounds.

Numba's own views and allocations make up most of the code of a short loop, and so of the time to compile it.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import intrinsic

FLOATS = types.CPointer(types.float32)


@intrinsic
def at(_: Any, source: Any, index: Any) -> Any:
    """A pointer to element `index` of a contiguous array, counted flat, or of what a pointer leads to.

    A complex number counts as two floats.
    """
    array = isinstance(source, types.Array)
    if array and source.layout != "C":
        raise TypeError("a compiled loop needs contiguous arrays")
    kind = FLOATS if source.dtype == types.complex64 else types.CPointer(source.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(source)(context, builder, values[0]).data if array else values[0]
        return builder.gep(builder.bitcast(first, context.get_value_type(kind)), [values[1]], inbounds=True)

    return kind(source, types.intp), emit


@intrinsic
def room(_: Any, count: Any) -> Any:
    """Uninitialised floats on the stack, until the function returns. So ask for few, and outside any loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.alloca(context.get_value_type(types.float32), values[0])
        pointer.align = 64
        return pointer

    return FLOATS(types.intp), emit
