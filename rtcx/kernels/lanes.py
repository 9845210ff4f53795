"""Explicit SIMD vectors for Numba kernels. A vector holds one number in each of several lanes.

Numba vectorises only simple loops over long arrays. With these vectors, a kernel is written as if for one
channel but processes eight. Operators such as `+`, `*`, `>` and `&` act on each lane, and a scalar operand is
broadcast to all lanes. They compile to LLVM's generic vector instructions, which LLVM maps onto the
processor's own (SSE, AVX, NEON). Only the reductions `any_lane`, `count_true`, `lane_sum`, `lane_min` and
`lane_max` combine lanes. Vectors exist only inside compiled code.
"""

import contextlib
import math
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

# Eight float64 values fill one AVX-512 register, or two AVX2 registers.
LANES = 8
_CACHE_LINE_BYTES = 64

non_literal = cast(Callable[[int], int], np.int64)
"""Wrap a constant argument in this to stop Numba from compiling the callee again for that literal value."""

Lanes = Any
"""The type annotation, inside kernels, of a vector, an array of vectors or a pointer to vectors."""


def has_avx512() -> bool:
    """Return whether kernels are compiled for AVX-512, in which one register holds a whole vector."""
    features = config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    return "+avx512f" in (features or "")


def lane_array(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros of shape (*shape, LANES), aligned to a cache line. The alignment affects only speed."""
    size = math.prod(shape) * LANES
    buffer = np.zeros(size + _CACHE_LINE_BYTES, dtype)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES // buffer.itemsize
    return buffer[start : start + size].reshape(*shape, LANES)


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Define a Numba intrinsic. `typer` maps argument types to a signature and an LLVM code generator."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(typer))


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of a SIMD vector with `count` lanes of `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}x{count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """The data model that makes Numba represent a `Vector` as an LLVM vector."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def to_vector(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    """Emit code that broadcasts a scalar to the type `vector`. A vector is returned unchanged."""
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(
        empty, context.cast(builder, value, source, vector.dtype), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), vector.count)(None))


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call to the LLVM intrinsic `name`, in its variant for the type of the first value."""
    vector = values[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(result, [value.type for value in values]),
        f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}",
    )
    return builder.call(function, values)


def _compare(builder: Any, relation: str, left: Any, right: Any) -> Any:
    is_integer = isinstance(left.type.element, ir.IntType)
    return (builder.icmp_signed if is_integer else builder.fcmp_ordered)(relation, left, right)


def _define(function: Any, emit: Callable[..., Any], *, gives_mask: bool = False) -> None:
    """Register with Numba a binary function of two vectors, or of a vector and a scalar."""

    def find_vector(*operands: Any) -> Any:
        return next((operand for operand in operands if isinstance(operand, Vector)), None)

    def result_type(left: Any, right: Any) -> Any:
        vector = find_vector(left, right)
        return Vector(types.boolean, vector.count) if vector is not None and gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = find_vector(*signature.args)
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(to_vector(context, builder, *operand, vector) for operand in operands))

    type_callable(function)(lambda _: result_type)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, name if isinstance(left.type.element, ir.IntType) else f"f{name}")(
            left, right
        )

    return emit


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, left, right: _compare(builder, relation, left, right)


def _choice(relation: str) -> Callable[..., Any]:
    return lambda builder, left, right: _select(
        builder, _compare(builder, relation, left, right), left, right
    )


def _select(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    result = builder.select(mask, chosen, otherwise)
    if isinstance(result.type.element, ir.IntType):
        return result
    # The fence stops LLVM from turning this into a masked store, which is many times slower on AMD Zen.
    return call_llvm(builder, "arithmetic.fence", result.type, result)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_name))
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.gt, _comparison(">"), gives_mask=True)
_define(operator.le, _comparison("<="), gives_mask=True)
_define(operator.eq, _comparison("=="), gives_mask=True)
_define(min, _choice("<"))
_define(max, _choice(">"))
_define(math.copysign, lambda builder, size, sign: call_llvm(builder, "copysign", size.type, size, sign))


@instruction
def broadcast(_: Any, value: Any, count: Any) -> Any:
    """Return a vector with `value` in each of `count` lanes. `count` must be a compile-time constant."""
    vector = Vector(types.unliteral(value), count.literal_value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return to_vector(context, builder, values[0], value, vector)

    return vector(value, count), emit


@instruction
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """Load `count` numbers as a vector from a pointer or a C-contiguous array.

    `start` is a flat index. Bounds are not checked.
    """
    vector = Vector(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values, context.get_value_type(vector)), align=1
        )

    return vector(array, types.intp, count), emit


@instruction
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Store a vector in a pointer or a C-contiguous array at flat index `start`. Bounds are not checked."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values, values[2].type), align=1)

    return (types.void(array, types.intp, vector), emit) if vector.dtype == array.dtype else None


def _address(context: Any, builder: Any, array: Any, values: Any, pointee: Any) -> Any:
    data = first_element(context, builder, array, values[0])
    return builder.bitcast(builder.gep(data, [values[1]]), pointee.as_pointer())


def first_element(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit the address of the first element of an array. A pointer is returned unchanged."""
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


@instruction
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Select lane by lane, like `numpy.where`. `otherwise` may be a scalar."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _select(
            builder, values[0], values[1], to_vector(context, builder, values[2], otherwise, chosen)
        )

    return chosen(mask, chosen, otherwise), emit


@instruction
def min_max(_: Any, one: Any, other: Any) -> Any:
    """Return the lane-wise minimum and maximum of two vectors: the comparator of a sorting network."""
    pair = types.UniTuple(one, 2)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return context.make_tuple(builder, pair, [_choice(relation)(builder, *values) for relation in "<>"])

    return pair(one, other), emit


@instruction
def any_lane(_: Any, mask: Any) -> Any:
    """Return whether any lane of a mask is set."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return call_llvm(builder, "vector.reduce.or", ir.IntType(1), *values)

    return types.boolean(mask), emit


@instruction
def count_true(_: Any, mask: Any) -> Any:
    """Count the lanes of a mask that are set. The mask must have 64 lanes."""
    word = ir.IntType(64)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.ctpop(builder.bitcast(values[0], word))

    return types.int64(mask), emit


@instruction
def absolute(_: Any, vector: Any) -> Any:
    """Return the absolute value of each lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return call_llvm(builder, "fabs", values[0].type, *values)

    return vector(vector), emit


@instruction
def square_root(_: Any, vector: Any) -> Any:
    """Return the square root of each lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return call_llvm(builder, "sqrt", values[0].type, *values)

    return vector(vector), emit


def _across_lanes(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Define a reduction across lanes.

    Adjacent lanes are combined first, as in NumPy's sums, and the order is the same on every processor.
    """

    def typer(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            (partial,), distance = values, 1
            while distance < vector.count:
                partners = shuffle(builder, partial, [lane ^ distance for lane in range(vector.count)])
                partial, distance = combine(builder, partial, partners), 2 * distance
            return builder.extract_element(partial, ir.IntType(32)(0))

        return vector.dtype(vector), emit

    return instruction(typer)


lane_sum = _across_lanes(_arithmetic("add"))
lane_min = _across_lanes(_choice("<"))
lane_max = _across_lanes(_choice(">"))


def shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit a vector made of the given `lanes` of `vector`, in that order."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))
