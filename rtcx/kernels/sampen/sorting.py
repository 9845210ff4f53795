"""Batcher's bitonic sorting network. It sorts one series in each SIMD lane, without branching on the data.

Keys have the shape (position, lane). The number of positions is a power of two, and those after the last real
key are padded with the largest possible key.
"""

from rtcx.kernels.jit import subkernel
from rtcx.kernels.lanes import min_max
from rtcx.kernels.pointers import Pointer, vectors

MIN_BLOCK = 8


@subkernel()
def sort_blocks(keys: Pointer, n: int, size: int) -> None:
    """Sort each block of `size` keys among the first n keys.

    Both halves of each block must already be sorted, unless `size` is MIN_BLOCK. Each pass loads eight keys
    that are `gap` apart into registers, and applies three stages of the network to them.
    """
    rows, gap, is_first = vectors(keys), size >> 3, True
    while True:
        i = 0
        while i < n:
            # The first pass reads the upper half in reverse, which makes the block a bitonic sequence.
            j = (i ^ gap - 1 if is_first else i) + 4 * gap
            a, b, c, d = rows[i], rows[i + gap], rows[i + 2 * gap], rows[i + 3 * gap]
            e, f, g, h = rows[j], rows[j + gap], rows[j + 2 * gap], rows[j + 3 * gap]
            if size == MIN_BLOCK:
                (a, b), (c, d), (e, f), (g, h) = min_max(a, b), min_max(c, d), min_max(e, f), min_max(g, h)
                (a, c), (b, d), (e, g), (f, h) = min_max(a, c), min_max(b, d), min_max(e, g), min_max(f, h)
                (b, c), (f, g) = min_max(b, c), min_max(f, g)
            if is_first:
                e, f, g, h = h, g, f, e
            (a, e), (b, f), (c, g), (d, h) = min_max(a, e), min_max(b, f), min_max(c, g), min_max(d, h)
            (a, c), (b, d), (e, g), (f, h) = min_max(a, c), min_max(b, d), min_max(e, g), min_max(f, h)
            (a, b), (c, d), (e, f), (g, h) = min_max(a, b), min_max(c, d), min_max(e, f), min_max(g, h)
            rows[i], rows[i + gap], rows[i + 2 * gap], rows[i + 3 * gap] = a, b, c, d
            rows[j], rows[j + gap], rows[j + 2 * gap], rows[j + 3 * gap] = e, f, g, h
            i = (i | 7 * gap) + 1 & ~(7 * gap)
        if gap == 1:
            return
        gap, is_first = gap >> 3 or 1, False
