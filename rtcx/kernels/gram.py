"""Gram matrices of delay embeddings, kept up a hop at a time, eight channels at once.

With span = (m - 1) * lag and n_rows = window - span, the entry in row a + d and column a is the sum of
left[t] * right[t + d * lag] over the n_rows values of t from a * lag. All entries of a diagonal share the
core, span <= t < n_rows, so a diagonal costs one long sum and a few products at each edge of the window.

The core is stored in blocks that keep their place in the signal. A hop adds its new products to the
newest, and a window adds up the blocks that it covers. Nothing is ever subtracted, so a sample leaves no
trace once it has left the window.
"""

from typing import NamedTuple

from rtcx.arrays import Floats
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, Lanes, as_lanes, plain, spread
from rtcx.kernels.pointers import flat, per_lane


class Plan(NamedTuple):
    m: int
    lag: int
    block: int
    """Products in a block."""
    start: int
    """Samples from the first window that the blocks know to this one."""
    known: int
    """Products of this window's core that the blocks hold already."""


@kernel(_nrt=False)
def joint_gram(data: Floats, plan: Plan, blocks: Floats, samples: Floats, work: Floats, gram: Floats) -> None:
    """Fill `gram` with XᵀX, where X is the embeddings of the rows of `data` side by side.

    `blocks`, (n_channels, n_groups, n_blocks + 1, m, LANES), lasts from hop to hop.
    `samples`, (n_groups + 1, window, LANES), and `work`, (m, m, LANES), are work space.
    """
    n_channels, n_groups, m, size = len(data), len(samples) - 1, plan.m, len(gram)
    signals, sums, products, cells = as_lanes(samples), as_lanes(blocks), flat(work), flat(gram)
    for group in range(n_groups):
        interleave(data, group * LANES, n_channels - 1, plan, samples[group])
    for left in range(n_channels):
        interleave(data, left, left, plan, samples[n_groups])
        # With no lags, the pairs of one triangle give the other.
        for group in range(left // LANES + 1 if m == 1 else n_groups):
            lagged_gram(signals[n_groups], signals[group], plan, sums[left, group], as_lanes(work))
            for right in range(group * LANES, min((group + 1) * LANES, n_channels)):
                for i in range(m):
                    for j in range(i + 1):
                        row, column = right * m + i, left * m + j
                        product = products[(i * m + j) * LANES + right % LANES]
                        cells[row * size + column] = cells[column * size + row] = product


@step()
def interleave(data: Floats, first: int, last: int, plan: Plan, samples: Floats) -> None:
    """Copy what this hop reads of the channels from `first` into the lanes. Channel `last` fills the rest."""
    span, window = (plan.m - 1) * plan.lag, data.shape[1]
    source, target, rows = flat(data), flat(samples), per_lane(0)
    for lane in range(LANES):
        rows[lane] = min(first + lane, last) * window
    t, head = 0, 2 * span + -plan.start % plan.block
    while t < window:
        if head <= t < span + plan.known:
            t = span + plan.known
        for lane in range(LANES):
            target[t * LANES + lane] = source[rows[lane] + t]
        t += 1


@step(fastmath={"contract"})
def lagged_gram(left: Lanes, right: Lanes, plan: Plan, blocks: Lanes, gram: Lanes) -> None:
    """Fill the lower triangle of `gram` with the products of `right`'s embedding and `left`'s."""
    m, lag, block, start, known = plan
    early, late, cells = flat(left), flat(right), flat(gram)
    span, zero = (m - 1) * lag, spread(0.0, LANES)
    n_rows = len(right) - span
    n_core, n_slots = n_rows - span, len(blocks) - 1
    if n_core <= 0:
        for i in range(m):
            for j in range(i + 1):
                cells[i * m + j] = _add_products(zero, early, late, j * lag, n_rows, (i - j) * lag)
        return

    while known < n_core:
        filled, sums = (start + known) % block, flat(blocks[(start + known) // block % n_slots])
        count = min(block - filled, n_core - known)
        _extend(sums, filled, early, late, span + known, count, plan)
        known += count
    # The oldest block may begin before the window does. What is left of it is summed afresh.
    core, ragged = flat(blocks[n_slots]), -start % block
    _extend(core, plain(0), early, late, span, ragged, plan)
    for number in range((start + ragged) // block, (start + n_core - 1) // block + 1):
        sums = flat(blocks[number % n_slots])
        for d in range(m):
            core[d] += sums[d]

    for d in range(m):
        # Up the diagonal each entry has more of the window's head, and down it more of the tail.
        head, count = core[d], d * lag
        for a in range(m - d - 1, -1, -1):
            head = cells[(a + d) * m + a] = _add_products(head, early, late, a * lag, count, d * lag)
            count = lag
        tail = zero
        for a in range(1, m - d):
            tail = _add_products(tail, early, late, n_rows + (a - 1) * lag, lag, d * lag)
            cells[(a + d) * m + a] += tail


@step(fastmath={"contract"}, forceinline=True)
def _add_products(total: Lanes, early: Lanes, late: Lanes, start: int, count: int, delay: int) -> Lanes:
    for t in range(start, start + count):
        total += early[t] * late[t + delay]
    return total


@step(fastmath={"contract"})
def _extend(sums: Lanes, filled: int, early: Lanes, late: Lanes, start: int, count: int, plan: Plan) -> None:
    """Add `count` products, from t = `start`, to each diagonal of a block that holds `filled` already."""
    last, lag, zero = plan.m - 1, plan.lag, spread(0.0, LANES)
    # Four diagonals a pass, so that no sum waits for the last addition. Spare places repeat the last.
    for d0 in range(0, plan.m, 4):
        d1, d2, d3 = min(d0 + 1, last), min(d0 + 2, last), min(d0 + 3, last)
        sum0, sum1, sum2, sum3 = (
            (sums[d0], sums[d1], sums[d2], sums[d3]) if filled else (zero, zero, zero, zero)
        )
        for t in range(start, start + count):
            sample = early[t]
            sum0 += sample * late[t + d0 * lag]
            sum1 += sample * late[t + d1 * lag]
            sum2 += sample * late[t + d2 * lag]
            sum3 += sample * late[t + d3 * lag]
        sums[d0], sums[d1], sums[d2], sums[d3] = sum0, sum1, sum2, sum3
