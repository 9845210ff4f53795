"""Bare pointers for the innermost loops of kernels, where an index comes from the data.

Numba lets any index count from the end of its array, which costs three instructions unless it can prove
the index positive. These never do, and check nothing. They work only inside kernels.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from rtcx.kernels.lanes import LANES, instruction


def _pointer(array: Any, dtype: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return (types.CPointer(dtype)(array), emit) if array.layout == "C" else None


@instruction
def flat(_: Any, array: Any) -> Any:
    """The elements of a C-contiguous array, under one index."""
    return _pointer(array, array.dtype)


@instruction
def flat_bits(_: Any, array: Any) -> Any:
    """`flat`, with each float64 read as the int64 of the same bits."""
    return _pointer(array, types.int64)


@instruction
def per_lane(_: Any, value: Any) -> Any:
    """LANES variables that start at `value`, to index by lane. Unlike an array, they live in registers.

    This is for work that SIMD cannot do, such as a merge. Each step of it waits for the last, so a processor
    that is given a step of each channel in turn does several in the time of one.
    """
    scalar = types.unliteral(value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        slots = cgutils.alloca_once(builder, context.get_value_type(scalar), size=LANES)
        for lane in range(LANES):
            builder.store(values[0], builder.gep(slots, [ir.IntType(32)(lane)]))
        return slots

    return types.CPointer(scalar)(scalar), emit
