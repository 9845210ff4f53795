"""Conversions between vectors of 16-bit integers and vectors of wider integers."""

from typing import Any

from numba import types

from rtcx.kernels.lanes import Vector, instruction


@instruction
def field(_: Any, records: Any, number: Any) -> Any:
    """Extract one 16-bit field from each 64-bit lane. Field number 0 is the least significant."""
    vector = Vector(types.int16, records.count)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        shifted = builder.lshr(values[0], values[0].type([16 * number.literal_value] * records.count))
        return builder.trunc(shifted, context.get_value_type(vector))

    return vector(records, number), emit


@instruction
def unsigned(_: Any, fields: Any) -> Any:
    """Zero-extend each 16-bit lane to 32 bits."""
    vector = Vector(types.int32, fields.count)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(values[0], context.get_value_type(vector))

    return vector(fields), emit
