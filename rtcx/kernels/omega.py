"""Singular spectra and Ω from Gram matrices, with an estimate of what squaring the data has cost."""

import math

from rtcx._utils.arrays import Floats
from rtcx.kernels.eigen import GROUPS, WIDTH, diagonalise, tridiagonalise
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, Lanes, lane_array, root, spread, where
from rtcx.kernels.logarithm import logarithm
from rtcx.kernels.pointers import Pointer, after, flat, vectors, vectors_of

# A tenth of the relative error promised for Ω, since the error is an estimate.
TOLERANCE = 1e-7
# Outside this range of a Gram matrix's trace, products have overflowed or lost digits to underflow.
TRACE_RANGE = (1e-250, 1e250)


def workspace(size: int) -> Floats:
    return lane_array(2 + 2 * GROUPS, size)


@kernel(_nrt=False, fastmath={"contract"})
def gram_spectra(grams: Floats, rank: int, noise: float, work: Floats, shares: Floats, omegas: Floats) -> int:
    """Solve a matrix for each of `omegas`, and return how many are left unsolved, with NaN.

    `grams`, (n_groups, size, size, LANES), has ranks up to `rank`, and is destroyed. `shares`, (n, size),
    gets the singular values, scaled to sum to 1, and `omegas` their Ω. `work` is from `workspace`.
    """
    count, size = len(omegas), shares.shape[1]
    values, couplings, unsolved = vectors(work), after(vectors(work), size), 0
    wide_values, wide_couplings = after(values, 2 * size), after(values, (2 + GROUPS) * size)
    for start in range(0, count, WIDTH):
        for group in range(GROUPS):
            first = start + group * LANES
            if first < count:
                matrix = after(vectors(grams), first // LANES * size * size)
                # With NaN, a spare lane is not waited for. A spare group repeats the last.
                for lane in range(count - first, LANES):
                    flat(matrix)[lane] = math.nan
                trace = spread(0.0, LANES)
                for i in range(size):
                    trace += matrix[i * size + i]
                scale = where((trace > TRACE_RANGE[0]) & (trace <= TRACE_RANGE[1]), 1.0 / trace, math.nan)
                for i in range(size):
                    for j in range(i + 1):
                        matrix[i * size + j] *= scale
                tridiagonalise(matrix, size, values, couplings)
            for i in range(size):
                wide_values[i * GROUPS + group], wide_couplings[i * GROUPS + group] = values[i], couplings[i]
        diagonalise(size, vectors_of(flat(wide_values), WIDTH), vectors_of(flat(wide_couplings), WIDTH))
        for row in range(start, start + WIDTH if start + WIDTH < count else count):
            lane = row % LANES
            if not lane:
                couplings[0] = _to_shares(
                    after(wide_values, (row - start) // LANES), size, rank, noise, values
                )
            for i in range(size):
                flat(shares)[row * size + i] = flat(values)[i * LANES + lane] if i < rank else 0.0
            entropy = flat(couplings)[lane]
            flat(omegas)[row] = math.exp(entropy)
            unsolved += entropy != entropy
    return unsolved


@step(fastmath={"contract"})
def _to_shares(eigenvalues: Pointer, size: int, rank: int, noise: float, values: Pointer) -> Lanes:
    """Fill `values` with singular values, largest first, of which `rank` sum to 1. Returns their entropy.

    It is NaN if an error of `noise` times the largest square, in each square, could move it by TOLERANCE.
    A value near 0 then errs by the root of that, and there the entropy is steepest.
    """
    total = entropy = error = spread(0.0, LANES)
    for end in range(size):
        moving = root(max(0.0, eigenvalues[end * GROUPS]))
        for i in range(end):
            values[i], moving = max(values[i], moving), min(values[i], moving)
        values[end] = moving
    for i in range(rank):
        total += values[i]
    blur = math.sqrt(noise) * values[0] / total
    steepest = 0.0 - logarithm(blur)
    for i in range(rank):
        share = values[i] = values[i] / total
        surprise = 0.0 - logarithm(share + 1e-300)
        entropy += share * surprise
        error += blur * blur / (2.0 * share + blur) * min(surprise, steepest)
    return where(error <= TOLERANCE, entropy, math.nan)
