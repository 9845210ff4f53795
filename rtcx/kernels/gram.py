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
from rtcx.kernels.lanes import LANES, Lanes, as_lanes, spread

# Diagonals summed in one pass over the samples.
DIAGONALS = 4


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
def joint_gram(
    data: Floats,
    plan: Plan,
    blocks: Floats,
    samples: Floats,
    work: Floats,
    gram: Floats,
) -> None:
    """Fill `gram` with XᵀX, where X is the embeddings of the rows of `data` side by side.

    `blocks` is (n_groups, n_channels, n_blocks, m rounded up to DIAGONALS, LANES) and lasts from hop to hop.
    `samples`, (window, LANES), and `work`, (m, m, LANES), are work space.
    """
    n_channels, m = len(data), plan.m
    for group in range(len(blocks)):
        first = group * LANES
        interleave(data, first, plan, samples)
        # With no lags, the pairs of one triangle give the other.
        for left in range(first if m == 1 else 0, n_channels):
            lagged_gram(data[left], as_lanes(samples), plan, as_lanes(blocks[group, left]), as_lanes(work))
            for lane in range(min(LANES, n_channels - first)):
                for i in range(m):
                    for j in range(i + 1):
                        row, column = (first + lane) * m + i, left * m + j
                        gram[row, column] = gram[column, row] = work[i, j, lane]


@step()
def interleave(data: Floats, first: int, plan: Plan, samples: Floats) -> None:
    """Copy what this hop reads of LANES channels into the lanes of `samples`. The last fills spare lanes."""
    span, window = (plan.m - 1) * plan.lag, data.shape[1]
    head = min(2 * span + -plan.start % plan.block, window)
    for start, stop in ((0, head), (max(head, span + plan.known), window)):
        for t in range(max(start, 0), stop):
            for lane in range(LANES):
                samples[t, lane] = data[min(first + lane, len(data) - 1), t]


@step(fastmath={"contract"})
def lagged_gram(left: Floats | Lanes, right: Lanes, plan: Plan, blocks: Lanes, gram: Lanes) -> None:
    """Fill the lower triangle of `gram` with the products of `right`'s embedding and `left`'s."""
    m, lag, block, start, known = plan
    span, zero = (m - 1) * lag, spread(0.0, LANES)
    n_rows = len(right) - span
    n_core, n_slots = n_rows - span, len(blocks) - 1
    if n_core <= 0:
        for i in range(m):
            for j in range(i + 1):
                gram[i, j] = _add_products(zero, left, right, j * lag, n_rows, (i - j) * lag)
        return

    while known < n_core:
        number, filled = divmod(start + known, block)
        count = min(block - filled, n_core - known)
        _extend(blocks[number % n_slots], filled > 0, left, right, span + known, count, plan)
        known += count
    # The oldest block may begin before the window does. What is left of it is summed afresh.
    core, ragged = blocks[n_slots], -start % block
    _extend(core, ragged < 0, left, right, span, ragged, plan)
    for number in range((start + ragged) // block, (start + n_core - 1) // block + 1):
        sums = blocks[number % n_slots]
        for d in range(m):
            core[d] += sums[d]

    for d in range(m):
        head = _add_products(core[d], left, right, span - d * lag, d * lag, d * lag)
        for a in range(m - d - 1, 0, -1):
            gram[a + d, a] = head
            head = _add_products(head, left, right, (a - 1) * lag, lag, d * lag)
        gram[d, 0] = head
        tail = zero
        for a in range(1, m - d):
            tail = _add_products(tail, left, right, n_rows + (a - 1) * lag, lag, d * lag)
            gram[a + d, a] += tail


@step(fastmath={"contract"}, forceinline=True)
def _add_products(
    total: Lanes, left: Floats | Lanes, right: Lanes, start: int, count: int, delay: int
) -> Lanes:
    early, late = left[start:], right[start + delay :]
    for t in range(count):
        total += early[t] * late[t]
    return total


@step(fastmath={"contract"})
def _extend(
    sums: Lanes, keep: bool, left: Floats | Lanes, right: Lanes, start: int, count: int, plan: Plan
) -> None:
    """Add `count` products, from t = `start`, to the sum of each diagonal."""
    early, last, zero = left[start:], plan.m - 1, spread(0.0, LANES)
    for d in range(0, plan.m, DIAGONALS):
        late0 = right[start + d * plan.lag :]
        late1 = right[start + min(d + 1, last) * plan.lag :]
        late2 = right[start + min(d + 2, last) * plan.lag :]
        late3 = right[start + min(d + 3, last) * plan.lag :]
        sum0 = sum1 = sum2 = sum3 = zero
        for t in range(count):
            sample = early[t]
            sum0 += sample * late0[t]
            sum1 += sample * late1[t]
            sum2 += sample * late2[t]
            sum3 += sample * late3[t]
        if keep:
            sum0, sum1, sum2, sum3 = (
                sums[d] + sum0,
                sums[d + 1] + sum1,
                sums[d + 2] + sum2,
                sums[d + 3] + sum3,
            )
        sums[d], sums[d + 1], sums[d + 2], sums[d + 3] = sum0, sum1, sum2, sum3
