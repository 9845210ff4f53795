"""A natural logarithm for SIMD vectors. The C library's `log` would process one lane at a time."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from rtcx.kernels.jit import subkernel
from rtcx.kernels.lanes import LANES, Lanes, broadcast, instruction

_FRACTION_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@subkernel(fastmath={"contract"})
def logarithm(x: Lanes) -> Lanes:
    """Return ln x in each lane, accurate to about the last digit.

    x must be a positive, normal float. Any other input gives a finite but meaningless number.
    """
    fraction, exponent = _split(x)
    # ln f = 2 (s + s³/3 + s⁵/5 + ...), where s = (f - 1) / (f + 1) is below 0.172.
    s, series = (fraction - 1.0) / (fraction + 1.0), broadcast(0.0, LANES)
    for k in range(10):
        series = series * (s * s) + 2.0 / (19 - 2 * k)
    return exponent * math.log(2.0) + s * series


@instruction
def _split(_: Any, vector: Any) -> Any:
    """Return (f, e) in each lane, such that the input is f * 2**e and f is between 1 / √2 and √2."""
    pair = types.UniTuple(vector, 2)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def words(number: int) -> Any:
            return ir.VectorType(ir.IntType(64), vector.count)([number] * vector.count)

        bits = builder.bitcast(values[0], words(0).type)
        exponents = builder.ashr(builder.sub(bits, words(_SQRT_HALF_BITS)), words(_FRACTION_BITS))
        fractions = builder.sub(bits, builder.shl(exponents, words(_FRACTION_BITS)))
        narrow = builder.trunc(exponents, ir.VectorType(ir.IntType(32), vector.count))
        floats = values[0].type
        return context.make_tuple(
            builder, pair, [builder.bitcast(fractions, floats), builder.sitofp(narrow, floats)]
        )

    return pair(vector), emit
