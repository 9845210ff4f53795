"""The sort order of a sliding window, updated at every hop, with one channel in each SIMD lane.

A sample's sort key is one integer: the leading bits of its value, followed by its position in the window.
Each hop sorts only the new keys, with a sorting network, and merges them with the keys that remain in the
window. Neither step branches on the data. A final pass reorders values that are too close for their keys to
distinguish, so the order is exact. Work arrays have the shape (rank, lane).
"""

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import subkernel
from rtcx.kernels.lanes import LANES, any_lane, min_max
from rtcx.kernels.pointers import flat, flat_bits, per_lane, vectors

Ranks = NDArray[np.uint16]

# Masking an index with this does not change it, but stops LLVM from using too many registers for it.
INDEX_MASK = 0xFFFF_FFFF
_POSITION_MASK = 0xFFFF
_MAX_INT64 = 2**63 - 1
# This offset makes each key the bit pattern of a positive normal float. Such floats have the same order as
# their bit patterns, so keys can be sorted with the SIMD min and max for floats. Most processors have none
# for 64-bit integers.
_KEY_OFFSET = 2**61 + 2**52


@subkernel()
def sort_new_keys(data: Floats, first: int, n_new: int, fresh: Floats) -> None:
    """Fill `fresh` with the sorted keys of the last `n_new` samples, followed by a sentinel.

    The lanes hold the channels starting at `first`. Unused lanes repeat the last channel.
    """
    n_channels, n = data.shape
    bits, keys, rows = flat_bits(data), flat_bits(fresh), per_lane(0)
    for lane in range(LANES):
        rows[lane] = min(first + lane, n_channels - 1) * n
        keys[n_new * LANES + lane] = _MAX_INT64
    for i in range(n_new):
        position = n - n_new + i
        for lane in range(LANES):
            value = bits[rows[lane] + position]
            sortable = value ^ (value >> 63 & _MAX_INT64)
            keys[i * LANES + lane] = ((sortable >> 2) + _KEY_OFFSET & ~_POSITION_MASK) + position

    # Batcher's merge exchange, with Knuth's letters (The Art of Computer Programming, 5.2.2, Algorithm M).
    floats, top = vectors(fresh), 1
    while 2 * top < n_new:
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while q >= p:
            # Visit every i with i & p == r. Deriving i from a counter keeps the iterations independent.
            i, count = r, 0
            while i + d < n_new:
                floats[i], floats[i + d] = min_max(floats[i], floats[i + d])
                count += 1
                i = count + (count & -p) + r
            q, r, d = q >> 1, p, q - p
        p >>= 1


@subkernel()
def merge_keys(window_keys: Floats, n_new: int, fresh: Floats, spare: Floats) -> None:
    """Advance the sorted `window_keys` by `n_new` samples: drop the oldest keys and merge in `fresh`."""
    n, keys, new_keys, kept = len(window_keys), flat_bits(window_keys), flat_bits(fresh), flat_bits(spare)
    n_kept = per_lane(0)
    for rank in range(n if n_new < n else 0):
        for lane in range(LANES):
            key = keys[rank * LANES + lane]
            kept[n_kept[lane] + lane] = key - n_new
            n_kept[lane] += LANES * (key & _POSITION_MASK >= n_new)
    for lane in range(LANES):
        kept[(n - n_new) * LANES + lane] = _MAX_INT64

    n_taken = per_lane(0)
    for rank in range(n):
        for lane in range(LANES):
            old, new = (
                kept[n_taken[lane] + lane],
                new_keys[(rank * LANES - n_taken[lane] & INDEX_MASK) + lane],
            )
            keys[rank * LANES + lane] = min(old, new)
            n_taken[lane] += LANES * (old < new)


@subkernel()
def read_order(data: Floats, first: int, window_keys: Floats, values: Floats, positions: Ranks) -> None:
    """Fill `values` with each channel's samples in ascending order, and `positions` with their indices."""
    n_channels, n = data.shape
    samples, keys, rows = flat(data), flat_bits(window_keys), per_lane(0)
    value, position, by_rank = flat(values), flat(positions), vectors(values)
    for lane in range(LANES):
        rows[lane] = min(first + lane, n_channels - 1) * n
    for rank in range(n):
        for lane in range(LANES):
            i = rank * LANES + lane
            t = keys[i] & _POSITION_MASK
            position[i], value[i] = t, samples[rows[lane] + t]

    rank = 1
    while rank < n and not any_lane(by_rank[rank - 1] > by_rank[rank]):
        rank += 1
    # Usually the values are already in order. But a window of rounding noise on a large offset is entirely
    # out of order, so use Shell sort and not insertion sort.
    gap = n if rank < n else 1
    while gap > 1:
        gap = gap // 3 + 1
        back = gap * LANES
        for i in range(back, n * LANES):
            while i >= back and value[i - back] > value[i]:
                value[i - back], value[i] = value[i], value[i - back]
                position[i - back], position[i] = position[i], position[i - back]
                i -= back
