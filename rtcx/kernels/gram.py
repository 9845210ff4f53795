"""Incrementally updated Gram matrices of delay embeddings, with one channel in each SIMD lane.

Let span = (m - 1) * lag and n_rows = window - span. The entry in row a + d and column a is the sum of
x[t] * x[t + d * lag] over n_rows values of t, starting at a * lag. All entries on one diagonal have the terms
with span <= t < n_rows in common, which are called the core. A diagonal therefore costs one long sum, plus a
few products at the start (head) and the end (tail) of the window.

The core is stored as partial sums over blocks of samples, whose boundaries are fixed in the signal. Each hop
adds its new products to the newest block, and each window adds up the blocks that it covers. Nothing is ever
subtracted, so a sample has no effect, not even through rounding, once it has left the window.
"""

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, Lanes, broadcast, non_literal
from rtcx.kernels.pointers import Pointer, after, flat, per_lane, vectors

Plan = tuple[int, int, int, int]
"""The tuple (lag, block, start, known), which relates a window to the stored blocks.

`block` is the number of products per block. `start` is the offset of this window, in samples, from the first
window that was added to the blocks. `known` is the number of products of this window's core that are already
in the blocks.
"""


@kernel(_nrt=False, fastmath={"contract"})
def lagged_grams(data: Floats, plan: Plan, blocks: Floats, samples: Floats, grams: Floats) -> None:
    """Fill the lower triangles of `grams`, (n_groups, m, m, LANES), with one matrix per row of `data`.

    `blocks`, (n_groups, n_blocks + 1, m, LANES), is the state that is kept between hops. `samples`,
    (window, LANES), is scratch memory.
    """
    n_channels, window = data.shape
    n_groups, n_sums, m, _ = blocks.shape
    lag, block, start, known = plan
    x, span, zero, rows = vectors(samples), (m - 1) * lag, broadcast(0.0, LANES), per_lane(0)
    n_rows, n_core, n_partial = window - span, window - 2 * span, -start % block
    for group in range(n_groups):
        sums, cells = after(vectors(blocks), group * n_sums * m), after(vectors(grams), group * m * m)
        for lane in range(LANES):
            # Unused lanes repeat channel 0.
            rows[lane] = (group * LANES + lane if group * LANES + lane < n_channels else 0) * window
        t = 0
        while t < window:
            # Skip the middle of the window, whose products are already in the blocks.
            if 2 * span + n_partial <= t < span + known:
                t = span + known
            for lane in range(LANES):
                flat(samples)[t * LANES + lane] = flat(data)[rows[lane] + t]
            t += 1
        if n_core <= 0:
            # The window is too short to have a core, so sum each entry directly.
            for i in range(m):
                for j in range(i + 1):
                    cells[i * m + j] = _add_products(zero, x, j * lag, n_rows, (i - j) * lag)
            continue

        t = known
        while t < n_core:
            filled = (start + t) % block
            count = block - filled if t + block - filled < n_core else n_core - t
            _extend_block(
                after(sums, (start + t) // block % (n_sums - 1) * m),
                filled,
                after(x, span + t),
                count,
                m,
                lag,
            )
            t += count
        # The oldest block may start before the window, so its part inside the window is summed again.
        core = after(sums, (n_sums - 1) * m)
        _extend_block(core, non_literal(0), after(x, span), n_partial, m, lag)
        for number in range((start + n_partial) // block, (start + n_core - 1) // block + 1):
            stored = after(sums, number % (n_sums - 1) * m)
            for d in range(m):
                core[d] += stored[d]

        for d in range(m):
            # Entries higher on the diagonal include more of the head, and lower ones more of the tail.
            head, count = core[d], d * lag
            for a in range(m - d - 1, -1, -1):
                head = cells[(a + d) * m + a] = _add_products(head, x, a * lag, count, d * lag)
                count = lag
            tail = zero
            for a in range(1, m - d):
                tail = _add_products(tail, x, n_rows + (a - 1) * lag, lag, d * lag)
                cells[(a + d) * m + a] += tail


@subkernel(fastmath={"contract"}, forceinline=True)
def _add_products(total: Lanes, x: Pointer, start: int, count: int, delay: int) -> Lanes:
    for t in range(start, start + count):
        total += x[t] * x[t + delay]
    return total


@subkernel(fastmath={"contract"})
def _extend_block(sums: Pointer, filled: int, x: Pointer, count: int, m: int, lag: int) -> None:
    """Add the first `count` lagged products of x to a block's sum for each diagonal.

    `filled` is the number of products already in the block. If it is 0, the sums start from zero.
    """
    last, zero = m - 1, broadcast(0.0, LANES)
    # Five independent sums per pass hide the latency of addition. If fewer than five diagonals remain, the
    # last one is repeated.
    for d0 in range(0, m, 5):
        d1 = d0 + (d0 < last)
        d2 = d1 + (d1 < last)
        d3 = d2 + (d2 < last)
        d4 = d3 + (d3 < last)
        sum0 = sum1 = sum2 = sum3 = sum4 = zero
        if filled:
            sum0, sum1, sum2, sum3, sum4 = sums[d0], sums[d1], sums[d2], sums[d3], sums[d4]
        for t in range(count):
            sample = x[t]
            sum0 += sample * x[t + d0 * lag]
            sum1 += sample * x[t + d1 * lag]
            sum2 += sample * x[t + d2 * lag]
            sum3 += sample * x[t + d3 * lag]
            sum4 += sample * x[t + d4 * lag]
        sums[d0], sums[d1], sums[d2], sums[d3], sums[d4] = sum0, sum1, sum2, sum3, sum4
