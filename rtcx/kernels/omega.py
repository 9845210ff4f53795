"""Singular values and Ω from Gram matrices, with an estimate of the precision lost by squaring the data."""

import math

from rtcx._utils.arrays import Floats
from rtcx.kernels.eigen import GROUPS, WIDTH, diagonalise, tridiagonalise
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, Lanes, broadcast, lane_array, square_root, where
from rtcx.kernels.logarithm import logarithm
from rtcx.kernels.pointers import Pointer, after, flat, vectors, vectors_of

# One tenth of the relative error that is promised for Ω. The margin allows for a poor estimate.
TOLERANCE = 1e-7
# If the trace of a Gram matrix is outside this range, its products have overflowed or underflowed.
TRACE_RANGE = (1e-250, 1e250)


def workspace(size: int) -> Floats:
    """Allocate the scratch memory of `gram_spectra` for matrices of shape (size, size)."""
    return lane_array(2 + 2 * GROUPS, size)


@kernel(_nrt=False, fastmath={"contract"})
def gram_spectra(grams: Floats, rank: int, noise: float, work: Floats, shares: Floats, omegas: Floats) -> int:
    """Compute the singular values and Ω from each of len(omegas) Gram matrices.

    `grams`, (n_groups, size, size, LANES), holds matrices of rank at most `rank`, and is overwritten.
    `shares`, (n, size), receives the singular values scaled to sum to 1, and `omegas` receives Ω. `work`
    comes from `workspace`. Where Ω cannot be computed accurately it is NaN. Returns the number of such NaNs.
    `noise` is the error of an eigenvalue, relative to the largest one.
    """
    count, size = len(omegas), shares.shape[1]
    values, couplings, n_unsolved = vectors(work), after(vectors(work), size), 0
    wide_values, wide_couplings = after(values, 2 * size), after(values, (2 + GROUPS) * size)
    for start in range(0, count, WIDTH):
        for group in range(GROUPS):
            first = start + group * LANES
            if first < count:
                matrix = after(vectors(grams), first // LANES * size * size)
                # Unused lanes are set to NaN, so that the iteration does not wait for them to converge. An
                # unused group repeats the previous one.
                for lane in range(count - first, LANES):
                    flat(matrix)[lane] = math.nan
                trace = broadcast(0.0, LANES)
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
                # The couplings are no longer needed, so their memory holds this group's entropies.
                couplings[0] = _to_shares(
                    after(wide_values, (row - start) // LANES), size, rank, noise, values
                )
            for i in range(size):
                flat(shares)[row * size + i] = flat(values)[i * LANES + lane] if i < rank else 0.0
            entropy = flat(couplings)[lane]
            flat(omegas)[row] = math.exp(entropy)
            n_unsolved += entropy != entropy  # Only NaN differs from itself.
    return n_unsolved


@subkernel(fastmath={"contract"})
def _to_shares(eigenvalues: Pointer, size: int, rank: int, noise: float, values: Pointer) -> Lanes:
    """Fill `values` with the singular values in descending order, and return their entropy.

    The first `rank` values are scaled to sum to 1. Each eigenvalue is assumed to have an error of `noise`
    times the largest one, and the entropy is NaN if those errors could change it by more than TOLERANCE.
    Singular values near 0 matter most: their error is the square root of the eigenvalue's error, and the
    entropy is most sensitive to them.
    """
    total = entropy = error = broadcast(0.0, LANES)
    # An insertion sort without branches, so that each lane is sorted on its own.
    for end in range(size):
        inserted = square_root(max(0.0, eigenvalues[end * GROUPS]))
        for i in range(end):
            values[i], inserted = max(values[i], inserted), min(values[i], inserted)
        values[end] = inserted
    for i in range(rank):
        total += values[i]
    uncertainty = math.sqrt(noise) * values[0] / total
    max_surprisal = 0.0 - logarithm(uncertainty)
    for i in range(rank):
        share = values[i] = values[i] / total
        surprisal = 0.0 - logarithm(share + 1e-300)
        entropy += share * surprisal
        error += uncertainty * uncertainty / (2.0 * share + uncertainty) * min(surprisal, max_surprisal)
    return where(error <= TOLERANCE, entropy, math.nan)
