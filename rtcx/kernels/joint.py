"""Gram matrices of several channels' delay embeddings side by side, with time in the SIMD lanes.

The entries on a diagonal of one pair's block are sums of the same lagged products, over spans that are `lag`
apart. So a diagonal costs one long sum, and a few products at each edge of the window.
"""

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, lane_sum, load, spread
from rtcx.kernels.pointers import Pointer, after, flat

# So many sums at once, so that none waits for its last addition.
_STRANDS = 2 * LANES


@kernel(_nrt=False)
def joint_grams(
    data: Floats, picks: Ints, shape: tuple[int, int, int, int], first: int, count: int, grams: Floats
) -> None:
    """XᵀX for `count` windows from number `first`, where X is the embeddings of the picked channels.

    `shape` is a window's channels and samples, m and lag. `data` is (n_items * n_channels, n_samples), and an
    item has a window at every start that fits. `grams` is (n_groups, size, size, n_lanes), a window a lane.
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
                for d in range(i < j, m):
                    early = after(samples, flat(picks)[j] * n_samples)
                    late = after(samples, flat(picks)[i] * n_samples + d * lag)
                    below = after(cells, ((i * m + d) * size + j * m) * n_lanes)
                    above = after(cells, (j * m * size + i * m + d) * n_lanes)
                    _fill_diagonal(early, late, n_rows, lag, m - d, below, above, (size + 1) * n_lanes)


@step()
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
    """Entry a, in both triangles, is the sum of `n_rows` products from a * lag."""
    top = 0
    while top < length:
        # The spans from `top` to `bottom` share a core: usually those of the whole diagonal.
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


@step(fastmath={"contract"})
def _add_products(early: Pointer, late: Pointer, t: int, stop: int) -> float:
    total = 0.0
    if t + _STRANDS <= stop:
        sums = spread(0.0, _STRANDS)
        while t + _STRANDS <= stop:
            sums += load(early, t, _STRANDS) * load(late, t, _STRANDS)
            t += _STRANDS
        total = lane_sum(sums)
    while t < stop:
        total += early[t] * late[t]
        t += 1
    return total
