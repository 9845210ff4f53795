"""The sort order of a sliding window, kept up a hop at a time, for eight channels at once.

A sample's key is one integer: the leading bits of its value, then its position in the window. Each hop
sorts only the new keys, by a sorting network, and merges them with those that stay. Neither step branches
on the data. Values so close that their keys cannot tell them apart are put right at the end, so the order
is exact. Work arrays are (rank, lane).
"""

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import step
from rtcx.kernels.lanes import LANES, anywhere, ordered
from rtcx.kernels.pointers import flat, flat_bits, per_lane, vectors

Ranks = NDArray[np.uint16]

# Masking an index with this changes nothing, but stops LLVM from splitting it among too many registers.
INDEX = 0xFFFF_FFFF
_POSITION = 0xFFFF
_HIGHEST = 2**63 - 1
# Keys stay among the positive normal floats, which compare as their bits do. SIMD has a min for floats only.
_MIDDLE = 2**61 + 2**52


@step()
def sort_new_keys(data: Floats, first: int, n_new: int, fresh: Floats) -> None:
    """Fill `fresh` with the sorted keys of the last `n_new` samples, and an end mark.

    The lanes are the channels from `first`. Spare lanes repeat the last channel.
    """
    n_channels, n = data.shape
    bits, keys, rows = flat_bits(data), flat_bits(fresh), per_lane(0)
    for lane in range(LANES):
        rows[lane] = min(first + lane, n_channels - 1) * n
        keys[n_new * LANES + lane] = _HIGHEST
    for i in range(n_new):
        position = n - n_new + i
        for lane in range(LANES):
            value = bits[rows[lane] + position]
            rising = value ^ (value >> 63 & _HIGHEST)
            keys[i * LANES + lane] = ((rising >> 2) + _MIDDLE & ~_POSITION) + position

    # Batcher's merge exchange, with Knuth's letters (The Art of Computer Programming, 5.2.2, Algorithm M).
    floats, top = vectors(fresh), 1
    while 2 * top < n_new:
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while q >= p:
            # Every i with i & p == r. They come from a counter, so that none waits for the last.
            i, count = r, 0
            while i + d < n_new:
                floats[i], floats[i + d] = ordered(floats[i], floats[i + d])
                count += 1
                i = count + (count & -p) + r
            q, r, d = q >> 1, p, q - p
        p >>= 1


@step()
def merge_keys(window_keys: Floats, n_new: int, fresh: Floats, spare: Floats) -> None:
    """Slide the sorted `window_keys` on by the `n_new` samples whose keys are in `fresh`."""
    n, keys, new_keys, kept = len(window_keys), flat_bits(window_keys), flat_bits(fresh), flat_bits(spare)
    n_kept = per_lane(0)
    for rank in range(n if n_new < n else 0):
        for lane in range(LANES):
            key = keys[rank * LANES + lane]
            kept[n_kept[lane] + lane] = key - n_new
            n_kept[lane] += LANES * (key & _POSITION >= n_new)
    for lane in range(LANES):
        kept[(n - n_new) * LANES + lane] = _HIGHEST

    n_taken = per_lane(0)
    for rank in range(n):
        for lane in range(LANES):
            old, new = kept[n_taken[lane] + lane], new_keys[(rank * LANES - n_taken[lane] & INDEX) + lane]
            keys[rank * LANES + lane] = min(old, new)
            n_taken[lane] += LANES * (old < new)


@step()
def read_order(data: Floats, first: int, window_keys: Floats, values: Floats, positions: Ranks) -> None:
    """Fill `values` with each channel's samples in ascending order, and `positions` with where they were."""
    n_channels, n = data.shape
    samples, keys, rows = flat(data), flat_bits(window_keys), per_lane(0)
    value, position, by_rank = flat(values), flat(positions), vectors(values)
    for lane in range(LANES):
        rows[lane] = min(first + lane, n_channels - 1) * n
    for rank in range(n):
        for lane in range(LANES):
            i = rank * LANES + lane
            t = keys[i] & _POSITION
            position[i], value[i] = t, samples[rows[lane] + t]

    rank = 1
    while rank < n and not anywhere(by_rank[rank - 1] > by_rank[rank]):
        rank += 1
    # Few windows have a fault, but one of rounding noise on a large offset is all faults: hence Shell's sort.
    gap = n if rank < n else 1
    while gap > 1:
        gap = gap // 3 + 1
        back = gap * LANES
        for i in range(back, n * LANES):
            while i >= back and value[i - back] > value[i]:
                value[i - back], value[i] = value[i], value[i - back]
                position[i - back], position[i] = position[i], position[i - back]
                i -= back
