"""Bit sets of the integers below 512, stored in one SIMD vector (one AVX-512 or two AVX2 registers).

Member k is bit k // LANES of lane k % LANES. With this layout, comparing a vector of consecutive samples
yields the same bit in every lane.
"""

from typing import Any

from llvmlite import ir
from numba import types

from rtcx.kernels.lanes import LANES, Vector, call_llvm, instruction, shuffle, to_vector

CAPACITY = 64 * LANES

_BITSET = Vector(types.int64, LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)


@instruction
def singleton(_: Any, member: Any) -> Any:
    """Return the set that contains only `member`, or the empty set if `member` is not in range(CAPACITY)."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        members = to_vector(context, builder, values[0], types.int64, _BITSET)
        offsets = builder.sub(members, _WORDS(list(range(LANES))))
        # Rotating right divides by LANES, and turns any remainder into a number too large to be a bit index.
        places = call_llvm(
            builder, "fshr", _WORDS, offsets, offsets, _WORDS([LANES.bit_length() - 1] * LANES)
        )
        in_word = builder.icmp_unsigned("<", places, _WORDS([64] * LANES))
        return builder.select(in_word, builder.shl(_WORDS([1] * LANES), places), _WORDS(None))

    return _BITSET(types.int64), emit


@instruction
def successors(_: Any, bitset: Any) -> Any:
    """Return the set with 1 added to each member. A member that would reach CAPACITY is dropped."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        moved = shuffle(builder, values[0], [(lane - 1) % LANES for lane in range(LANES)])
        return builder.shl(moved, _WORDS([1] + [0] * (LANES - 1)))

    return _BITSET(_BITSET), emit


@instruction
def count_bits(_: Any, bitset: Any) -> Any:
    """Return the number of set bits in each lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return call_llvm(builder, "ctpop", _WORDS, values[0])

    return _BITSET(_BITSET), emit
