"""The Gram matrix of each channel's delay embedding, kept up a hop at a time, eight channels at once.

With span = (m - 1) * lag and n_rows = window - span, the entry in row a + d and column a is the sum of
x[t] * x[t + d * lag] over the n_rows values of t from a * lag. All entries of a diagonal share the core,
span <= t < n_rows, so a diagonal costs one long sum and a few products at each edge of the window.

The core is stored in blocks that keep their place in the signal. A hop adds its new products to the
newest, and a window adds up the blocks that it covers. Nothing is ever subtracted, so a sample leaves no
trace once it has left the window.
"""

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, Lanes, plain, spread
from rtcx.kernels.pointers import Pointer, after, flat, per_lane, vectors

Plan = tuple[int, int, int, int]
"""The lag; the products in a block; the samples from the first window that the blocks know to this one; and
the products of this window's core that the blocks hold already."""


@kernel(_nrt=False, fastmath={"contract"})
def lagged_grams(data: Floats, plan: Plan, blocks: Floats, samples: Floats, grams: Floats) -> None:
    """Fill the lower triangles of `grams`, (n_groups, m, m, LANES), for the rows of `data`.

    `blocks`, (n_groups, n_blocks + 1, m, LANES), lasts from hop to hop. `samples`, (window, LANES), does not.
    """
    n_channels, window = data.shape
    n_groups, n_sums, m, _ = blocks.shape
    lag, block, start, known = plan
    x, span, zero, rows = vectors(samples), (m - 1) * lag, spread(0.0, LANES), per_lane(0)
    n_rows, n_core, ragged = window - span, window - 2 * span, -start % block
    for group in range(n_groups):
        sums, cells = after(vectors(blocks), group * n_sums * m), after(vectors(grams), group * m * m)
        for lane in range(LANES):
            rows[lane] = (group * LANES + lane if group * LANES + lane < n_channels else 0) * window
        t = 0
        while t < window:
            # The middle of the window is in the blocks already.
            if 2 * span + ragged <= t < span + known:
                t = span + known
            for lane in range(LANES):
                flat(samples)[t * LANES + lane] = flat(data)[rows[lane] + t]
            t += 1
        if n_core <= 0:
            for i in range(m):
                for j in range(i + 1):
                    cells[i * m + j] = _add_products(zero, x, j * lag, n_rows, (i - j) * lag)
            continue

        t = known
        while t < n_core:
            filled = (start + t) % block
            count = block - filled if t + block - filled < n_core else n_core - t
            _extend(
                after(sums, (start + t) // block % (n_sums - 1) * m),
                filled,
                after(x, span + t),
                count,
                m,
                lag,
            )
            t += count
        # The oldest block may begin before the window does. What is left of it is summed afresh.
        core = after(sums, (n_sums - 1) * m)
        _extend(core, plain(0), after(x, span), ragged, m, lag)
        for number in range((start + ragged) // block, (start + n_core - 1) // block + 1):
            stored = after(sums, number % (n_sums - 1) * m)
            for d in range(m):
                core[d] += stored[d]

        for d in range(m):
            # Up the diagonal each entry has more of the window's head, and down it more of the tail.
            head, count = core[d], d * lag
            for a in range(m - d - 1, -1, -1):
                head = cells[(a + d) * m + a] = _add_products(head, x, a * lag, count, d * lag)
                count = lag
            tail = zero
            for a in range(1, m - d):
                tail = _add_products(tail, x, n_rows + (a - 1) * lag, lag, d * lag)
                cells[(a + d) * m + a] += tail


@step(fastmath={"contract"}, forceinline=True)
def _add_products(total: Lanes, x: Pointer, start: int, count: int, delay: int) -> Lanes:
    for t in range(start, start + count):
        total += x[t] * x[t + delay]
    return total


@step(fastmath={"contract"})
def _extend(sums: Pointer, filled: int, x: Pointer, count: int, m: int, lag: int) -> None:
    """Add the first `count` products of x to each diagonal of a block that holds `filled` already."""
    last, zero = m - 1, spread(0.0, LANES)
    # Five diagonals a pass, so that no sum waits for the last addition. Spare places repeat the last.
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
