"""Singular spectra and Ω from Gram matrices, with an estimate of what squaring the data has cost."""

import math

from rtcx.arrays import Floats
from rtcx.kernels.eigen import solve_eigenvalues
from rtcx.kernels.gram import Plan, interleave, lagged_gram
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, as_lanes, root, spread, where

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
    `blocks` is (n_groups, n_blocks, m rounded up to DIAGONALS, LANES) and lasts from hop to hop.
    `samples`, (window, LANES), and `work`, (m + 2, m, LANES), are work space.
    """
    unsolved = 0
    for group in range(len(blocks)):
        first, signal = group * LANES, as_lanes(samples)
        interleave(data, first, plan, samples)
        lagged_gram(signal, signal, plan, as_lanes(blocks[group]), as_lanes(work))
        rank = min(plan.m, len(signal) - (plan.m - 1) * plan.lag)
        unsolved += _solve(work, rank, noise, shares[first:], omegas[first:])
    return unsolved


@kernel(_nrt=False)
def gram_spectra(grams: Floats, rank: int, noise: float, work: Floats, shares: Floats, omegas: Floats) -> int:
    """As `temporal_spectra`, for a stack of finished Gram matrices whose rank is at most `rank`."""
    unsolved = 0
    for first in range(0, len(grams), LANES):
        for lane in range(LANES):
            gram = grams[min(first + lane, len(grams) - 1)]
            for i in range(len(gram)):
                for j in range(i + 1):
                    work[i, j, lane] = gram[i, j]
        unsolved += _solve(work, rank, noise, shares[first:], omegas[first:])
    return unsolved


@step(fastmath={"contract"})
def _solve(work: Floats, rank: int, noise: float, shares: Floats, omegas: Floats) -> int:
    size, rows = work.shape[1], as_lanes(work)
    matrix, values = rows[:size], rows[size]
    trace = spread(0.0, LANES)
    for i in range(size):
        trace += matrix[i, i]
    scale = where((trace > TRACE_RANGE[0]) & (trace <= TRACE_RANGE[1]), 1.0 / trace, math.nan)
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] *= scale
    solve_eigenvalues(matrix, values, rows[size + 1])
    for i in range(size):
        values[i] = root(max(0.0, values[i]))

    unsolved = 0
    for lane in range(min(LANES, len(omegas))):
        for i in range(size):
            shares[lane, i] = work[size, i, lane] if i < rank else 0.0
        omegas[lane] = to_shares(shares[lane, :rank], noise)
        unsolved += math.isnan(omegas[lane])
    return unsolved


@kernel(_nrt=False)
def to_shares(values: Floats, noise: float) -> float:
    """Scale singular values, largest first, to sum to 1, and return their Ω.

    It is NaN if an error of `noise` times the largest square, in each square, could move it by _TOLERANCE.
    A value near 0 then errs by the root of that, and there the entropy is steepest.
    """
    total = 0.0
    for value in values:
        total += value
    scale = 1.0 / total
    blur = math.sqrt(noise) * values[0] * scale
    entropy = error = 0.0
    for i in range(len(values)):
        share = values[i] = values[i] * scale
        surprise = -math.log(max(share, 1e-300))
        entropy += share * surprise
        if noise:
            error += blur * blur / (2 * share + blur) * (surprise if share > blur else -math.log(blur))
    return math.exp(entropy) if error <= _TOLERANCE else math.nan
