"""The Gram matrix of a single series' delay embedding, with one diagonal in each SIMD lane.

`gram.lagged_grams` puts one channel in each lane, so a single series would leave most lanes idle. This kernel
adds the same products in the same order, so the two agree to the last bit.
"""

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, Lanes, broadcast, load, non_literal, store
from rtcx.kernels.pointers import Pointer, after, flat, on_stack

MAX_M = 32


def workspace(n_samples: int, lag: int) -> Floats:
    """Allocate scratch memory for two copies of a series, in which each row holds every `lag`-th sample."""
    return np.zeros((2, lag, n_samples // lag + MAX_M))


@kernel(_nrt=False, fastmath={"contract"})
def series_gram(x: Floats, m: int, work: Floats, grams: Floats) -> None:
    """Fill the lower triangle in the first lane of `grams`, (1, m, m, LANES).

    `x` is finite, and longer than twice the span of the embedding, (m - 1) * lag. `m` is at most MAX_M.
    """
    _, lag, width = work.shape
    span, samples, cells, lanes = (m - 1) * lag, flat(x), flat(grams), on_stack(0.0, MAX_M)
    n_rows, zero = len(x) - span, broadcast(0.0, MAX_M)
    # `early` holds the first `span` samples and `late` holds the rest. Both are zero elsewhere, which masks
    # out the products that do not belong in a lane's sum.
    early, late = flat(work), after(flat(work), lag * width)
    for phase in range(lag):
        for j in range((len(x) - phase + lag - 1) // lag):
            (early if j < m - 1 else late)[phase * width + j] = samples[phase + j * lag]

    head = _add_products(zero, samples, late, width, lag, span, n_rows)
    head = _add_products(head, samples, late, width, lag, non_literal(0), span)
    for a in range(m - 1, -1, -1):
        head = _add_products(head, samples, early, width, lag, a * lag, (a + 1) * lag)
        store(lanes, 0, head)
        for d in range(m - a):
            cells[((a + d) * m + a) * LANES] = lanes[d]
    tail = zero
    for a in range(1, m):
        tail = _add_products(tail, samples, late, width, lag, n_rows + (a - 1) * lag, n_rows + a * lag)
        store(lanes, 0, tail)
        for d in range(m - a):
            cells[((a + d) * m + a) * LANES] += lanes[d]


@subkernel(fastmath={"contract"}, forceinline=True)
def _add_products(
    total: Lanes, x: Pointer, copy: Pointer, width: int, lag: int, start: int, stop: int
) -> Lanes:
    """Add x[t] * x[t + d * lag] to each lane d, for t from `start` to before `stop`."""
    column, phase = divmod(start, lag)
    for t in range(start, stop):
        total += x[t] * load(copy, phase * width + column, MAX_M)
        column, phase = (column + 1, 0) if phase + 1 == lag else (column, phase + 1)
    return total
