"""Gram matrices of the concatenated delay embeddings of several channels, vectorised over time.

The matrix has one m × m block for each pair of channels. The entries on one diagonal of a block are sums of
the same lagged products, over ranges of time that are shifted by `lag`. A diagonal therefore costs one long
sum, plus a few products at each end of the window.
"""

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, broadcast, lane_sum, load
from rtcx.kernels.pointers import Pointer, after, flat

# The number of independent partial sums. Using two SIMD vectors hides the latency of addition.
_N_PARTIAL_SUMS = 2 * LANES


@kernel(_nrt=False)
def joint_grams(
    data: Floats, picks: Ints, shape: tuple[int, int, int, int], first: int, count: int, grams: Floats
) -> None:
    """Compute XᵀX for `count` windows, starting at window number `first`.

    X holds the delay embeddings of the picked channels side by side. `shape` is (n_channels, window, m, lag).
    `data` is (n_items * n_channels, n_samples), and each item has a window starting at every sample where one
    fits. The output, `grams`, is (n_groups, size, size, n_lanes), with one window in each lane.
    """
    (n_channels, window, m, lag), n_samples = shape, data.shape[1]
    _, size, _, n_lanes = grams.shape
    n_starts, n_rows = n_samples - window + 1, window - (m - 1) * lag
    for k in range(count):
        item = (first + k) // n_starts
        samples = after(flat(data), item * (n_channels * n_samples - n_starts) + first + k)
        cells = after(flat(grams), k // n_lanes * (size * size - 1) * n_lanes + k)
        for i in range(len(picks)):
            for j in range(len(picks)):
                # Blocks (i, j) and (j, i) mirror each other, so only one of them fills the diagonal d = 0.
                for d in range(i < j, m):
                    early = after(samples, flat(picks)[j] * n_samples)
                    late = after(samples, flat(picks)[i] * n_samples + d * lag)
                    below = after(cells, ((i * m + d) * size + j * m) * n_lanes)
                    above = after(cells, (j * m * size + i * m + d) * n_lanes)
                    _fill_diagonal(early, late, n_rows, lag, m - d, below, above, (size + 1) * n_lanes)


@subkernel()
def _fill_diagonal(
    early: Pointer,
    late: Pointer,
    n_rows: int,
    lag: int,
    length: int,
    below: Pointer,
    above: Pointer,
    stride: int,
) -> None:
    """Fill one diagonal of a block, and its mirror image in the other triangle.

    Entry a is the sum of early[t] * late[t] over `n_rows` values of t, starting at a * lag.
    """
    top = 0
    while top < length:
        # The entries from `top` to `bottom` have terms in common. Usually this is the whole diagonal.
        bottom = top + n_rows // lag if top + n_rows // lag < length else length - 1
        head, stop = 0.0, top * lag + n_rows
        for a in range(bottom, top - 1, -1):
            head = below[a * stride] = head + _add_products(early, late, a * lag, stop)
            stop = a * lag
        tail, start = 0.0, top * lag + n_rows
        for a in range(top, bottom + 1):
            tail += _add_products(early, late, start, a * lag + n_rows)
            below[a * stride] = above[a * stride] = below[a * stride] + tail
            start = a * lag + n_rows
        top = bottom + 1


@subkernel(fastmath={"contract"})
def _add_products(early: Pointer, late: Pointer, t: int, stop: int) -> float:
    total = 0.0
    if t + _N_PARTIAL_SUMS <= stop:
        sums = broadcast(0.0, _N_PARTIAL_SUMS)
        while t + _N_PARTIAL_SUMS <= stop:
            sums += load(early, t, _N_PARTIAL_SUMS) * load(late, t, _N_PARTIAL_SUMS)
            t += _N_PARTIAL_SUMS
        total = lane_sum(sums)
    while t < stop:
        total += early[t] * late[t]
        t += 1
    return total
