"""Singular spectra and Ω from Gram matrices, with an estimate of what squaring the data has cost."""

import math

from rtcx.arrays import Floats
from rtcx.kernels.eigen import diagonalise, tridiagonalise
from rtcx.kernels.gram import Plan, interleave, lagged_gram
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, as_lanes, plain, root, spread, where
from rtcx.kernels.pointers import flat

# A tenth of the relative error promised for Ω, since the error is an estimate.
_TOLERANCE = 1e-7
# Outside this range of a Gram matrix's trace, products have overflowed or lost digits to underflow.
TRACE_RANGE = (1e-250, 1e250)


@kernel(_nrt=False)
def temporal_spectra(
    data: Floats,
    plan: Plan,
    noise: float,
    blocks: Floats,
    samples: Floats,
    work: Floats,
    shares: Floats,
    omegas: Floats,
) -> int:
    """One hop of each channel's own embedding. Returns how many channels are left unsolved, with NaN.

    `shares`, (n_channels, m), gets the singular values, scaled to sum to 1, and `omegas` their Ω.
    `blocks`, (n_groups, n_blocks + 1, m, LANES), lasts from hop to hop.
    `samples`, (window, LANES), and `work`, (m + 2, m, LANES), are work space.
    """
    signal, sums, unsolved = as_lanes(samples), as_lanes(blocks), 0
    rank = min(plan.m, len(signal) - (plan.m - 1) * plan.lag)
    for group in range(len(blocks)):
        interleave(data, group * LANES, len(data) - 1, plan, samples)
        lagged_gram(signal, signal, plan, sums[group], as_lanes(work))
        unsolved += _solve(work, rank, noise, group * LANES, shares, omegas)
    return unsolved


@kernel(_nrt=False)
def gram_spectra(grams: Floats, rank: int, noise: float, work: Floats, shares: Floats, omegas: Floats) -> int:
    """As `temporal_spectra`, for at most LANES finished Gram matrices, whose rank is at most `rank`."""
    n_cells, source, target = grams.size // len(grams), flat(grams), flat(work)
    for i in range(n_cells * LANES):
        target[i] = source[min(i % LANES, len(grams) - 1) * n_cells + i // LANES]
    return _solve(work, rank, noise, plain(0), shares, omegas)


@step(fastmath={"contract"})
def _solve(work: Floats, rank: int, noise: float, first: int, shares: Floats, omegas: Floats) -> int:
    """Solve the matrices in the lanes of `work`, into the rows of `shares` and `omegas` from `first`."""
    size, rows = work.shape[1], as_lanes(work)
    matrix, values = flat(rows), flat(rows[size])
    trace = spread(0.0, LANES)
    for i in range(size):
        trace += matrix[i * size + i]
    scale = where((trace > TRACE_RANGE[0]) & (trace <= TRACE_RANGE[1]), 1.0 / trace, math.nan)
    for i in range(size):
        for j in range(i + 1):
            matrix[i * size + j] *= scale
    tridiagonalise(rows, values, flat(rows[size + 1]))
    diagonalise(size, values, flat(rows[size + 1]))
    for end in range(size):
        moving = root(max(0.0, values[end]))
        for i in range(end):
            values[i], moving = max(values[i], moving), min(values[i], moving)
        values[end] = moving

    unsolved, singular = 0, flat(work[size])
    for row in range(first, min(first + LANES, len(omegas))):
        for i in range(size):
            flat(shares)[row * size + i] = singular[i * LANES + row - first] if i < rank else 0.0
        omegas[row] = to_shares(shares[row], rank, noise)
        unsolved += math.isnan(omegas[row])
    return unsolved


@kernel(_nrt=False)
def to_shares(values: Floats, rank: int, noise: float) -> float:
    """Scale the first `rank` singular values, largest first, to sum to 1, and return their Ω.

    It is NaN if an error of `noise` times the largest square, in each square, could move it by _TOLERANCE.
    A value near 0 then errs by the root of that, and there the entropy is steepest.
    """
    total = 0.0
    for i in range(rank):
        total += values[i]
    blur = math.sqrt(noise) * values[0] / total
    entropy = error = 0.0
    for i in range(rank):
        share = values[i] = values[i] / total
        surprise = -math.log(share + 1e-300)
        entropy += share * surprise
        if noise:
            error += blur * blur / (2 * share + blur) * (surprise if share > blur else -math.log(blur))
    return math.exp(entropy) if error <= _TOLERANCE else math.nan
