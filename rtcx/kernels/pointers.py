"""Raw pointers for the inner loops of kernels, where indices depend on the data.

Numba supports negative indices on arrays, which costs three instructions per access unless it can prove that
the index is not negative. These pointers have neither negative indexing nor bounds checks. They exist only
inside compiled code.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model

from rtcx.kernels.lanes import LANES, Vector, first_element, instruction

Pointer = Any
"""The type annotation, inside kernels, of a pointer to numbers or vectors. It is indexed like a 1-D array."""


class _VectorPointer(types.CPointer):  # type: ignore[misc]
    """A pointer to vectors that does not assume aligned memory, since a copied array may not be aligned."""


register_model(_VectorPointer)(models.PointerModel)


def _move(builder: Any, pointer: Any, count: Any) -> Any:
    """Emit pointer arithmetic that treats vectors as packed. LLVM would pad each to a power of two."""
    if not isinstance(vector := pointer.type.pointee, ir.VectorType):
        return builder.gep(pointer, [count])
    numbers = builder.bitcast(pointer, vector.element.as_pointer())
    return builder.bitcast(builder.gep(numbers, [builder.mul(count, count.type(vector.count))]), pointer.type)


@lower_builtin(operator.getitem, _VectorPointer, types.Integer)  # type: ignore[untyped-decorator]
def _read_vector(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_move(builder, *values[:2]), align=1)


@lower_builtin(operator.setitem, _VectorPointer, types.Integer, Vector)  # type: ignore[untyped-decorator]
def _write_vector(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[2], _move(builder, *values[:2]), align=1)


def _cast(source: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = first_element(context, builder, source, values[0])
        return builder.bitcast(data, context.get_value_type(pointer))

    return (pointer(source), emit) if getattr(source, "layout", "C") == "C" else None


@instruction
def flat(_: Any, source: Any) -> Any:
    """Return a pointer to the individual numbers of a C-contiguous array, or of a pointer to vectors."""
    return _cast(source, types.CPointer(getattr(source.dtype, "dtype", source.dtype)))


@instruction
def flat_bits(_: Any, array: Any) -> Any:
    """Return a pointer like `flat`, but one that reinterprets each float64 as an int64."""
    return _cast(array, types.CPointer(types.int64))


@instruction
def vectors(_: Any, source: Any) -> Any:
    """Return a pointer that reads a C-contiguous array, or another pointer, as vectors of LANES numbers."""
    return _cast(source, _VectorPointer(Vector(source.dtype, LANES)))


@instruction
def vectors_of(_: Any, source: Any, count: Any) -> Any:
    """Return a pointer like `vectors`, but with `count` lanes. `count` must be a compile-time constant."""
    pointer = _VectorPointer(Vector(source.dtype, count.literal_value))
    return pointer(source, count), _cast(source, pointer)[1]


@instruction
def after(_: Any, pointer: Any, count: Any) -> Any:
    """Return the pointer advanced by `count` elements, which are numbers or vectors according to its type."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _move(builder, *values[:2])

    return pointer(pointer, types.intp), emit


@instruction
def on_stack(_: Any, example: Any, count: Any) -> Any:
    """Allocate `count` uninitialised values of the type of `example` on the stack.

    `count` must be a compile-time constant. The memory is valid until the calling function returns.
    """
    element = types.unliteral(example)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(element), size=count.literal_value)

    return (_VectorPointer if isinstance(element, Vector) else types.CPointer)(element)(element, count), emit


@instruction
def per_lane(_: Any, value: Any) -> Any:
    """Allocate one scalar variable per lane, initialised to `value`. The compiler keeps them in registers.

    This is for work that SIMD cannot do, such as a merge, in which each step depends on the previous one.
    Interleaving the steps of several channels lets the processor execute them in parallel.
    """
    scalar = types.unliteral(value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        slots = cgutils.alloca_once(builder, context.get_value_type(scalar), size=LANES)
        for lane in range(LANES):
            builder.store(values[0], builder.gep(slots, [ir.IntType(32)(lane)]))
        return slots

    return types.CPointer(scalar)(scalar), emit
