"""Sample entropy's match counts for a short window, computed with one sort and bit sets.

Each sample has an interval that opens at its value and closes one tolerance higher (see `intervals`). A
sample matches all samples whose intervals open before its own closes, except those that close before its own
opens. Both groups consist of the k lowest samples, for some k. The time indices of the k lowest samples are
stored as a bit set for every k. A row of the match matrix is then the difference of two bit sets, and a few
instructions compare one template with all the others.

The sort keys are quantised. A "close call" is an opening and a closing whose keys are too close to give their
true order. The rows of those samples are computed directly from the definition, |a - b| <= tolerance, so the
counts are exact.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, Lanes, absolute, broadcast, lane_array, lane_sum, non_literal, where
from rtcx.kernels.pointers import Pointer, after, flat, on_stack, vectors
from rtcx.kernels.sampen.bitsets import CAPACITY, count_bits, singleton, successors
from rtcx.kernels.sampen.deviation import deviation, summing_plan
from rtcx.kernels.sampen.intervals import MAX_KEY, NEAR, find_close_calls, write_openings
from rtcx.kernels.sampen.sorting import MIN_BLOCK, sort_blocks

MAX_SAMPLES = CAPACITY
MAX_M = 100
_MAX_PRODUCT = 1e200

Workspace = tuple[Ints, NDArray[np.int32], Ints]


def workspace(n: int) -> Workspace:
    """Return the summation plan and the memory for keys and bit sets, for windows of n <= MAX_SAMPLES."""
    size, plan = max(1 << (n - 1).bit_length(), MIN_BLOCK), np.array(summing_plan(n), np.int64)
    return plan, lane_array(4, size, dtype=np.int32), lane_array(2 * n + 1, dtype=np.int64)


@kernel(_nrt=False)
def count_matches(
    data: Floats, wanted: Bools, m: int, r: float, work: Workspace, counts: Ints | None, entropies: Floats
) -> None:
    """Compute the sample entropy of each row of `data`, (n_series, n).

    `counts`, (n_series, 2), receives the numbers of template pairs that match over m and over m + 1 samples,
    and `entropies` receives the logarithm of their ratio. A row that is flat, not finite or not `wanted` gets
    counts of 0 and an entropy of NaN.

    If `counts` is None, `entropies` receives the approximate entropy instead, computed from the same match
    matrix. Numba compiles that case as a separate kernel, without the unused branches.
    """
    n_series, n = data.shape
    plan, keys, sets = work
    size, openings = keys.shape[1], flat(keys)
    ends, calls = after(openings, size * LANES), after(openings, 3 * size * LANES)
    places = after(calls, 2 * size)
    tolerances, shifts = on_stack(0.0, LANES), on_stack(openings[0], LANES)
    for first in range(0, n_series, LANES):
        n_lanes, rows = LANES if first + LANES < n_series else n_series - first, after(flat(data), first * n)
        for lane in range(LANES):
            x, shifts[lane] = after(rows, lane * n), 0
            if first + lane < len(wanted) and lane < n_lanes and wanted[first + lane]:
                tolerances[lane] = r * deviation(x, n, flat(plan))
                shifts[lane] = write_openings(x, n, tolerances[lane], size, after(openings, lane))
        for i in range(n * LANES, size * LANES):
            openings[i] = ends[i] = ends[size * LANES + i] = MAX_KEY
        block = non_literal(MIN_BLOCK)
        while block <= size:
            sort_blocks(openings, n, block)
            block *= 2
        for rank in range(n):
            vectors(ends)[rank] = vectors(openings)[rank]
            vectors(ends)[size + rank] = vectors(openings)[rank] + vectors(shifts)[0]
        sort_blocks(ends, block, block)
        n_calls = find_close_calls(ends, 2 * n, size, calls)
        for lane in range(n_lanes):
            row, shorter, longer, entropy = first + lane, 0, 0, math.nan
            if shifts[lane]:
                _make_sets(after(openings, lane), after(ends, lane), n, size, places, vectors(sets))
                x, own = after(rows, lane * n), after(ends, lane)
                _resolve_close_calls(x, n, tolerances[lane], own, size, calls, n_calls, places, vectors(sets))
                if counts is None:
                    entropy = _approximate_entropy(vectors(sets), places, n, size, m)
                else:
                    shorter, longer = _count_diagonal_runs(vectors(sets), places, n, size, m)
                    entropy = math.log(shorter / longer) if longer else math.nan
            if counts is not None:
                flat(counts)[2 * row], flat(counts)[2 * row + 1] = shorter, longer
            flat(entropies)[row] = entropy


@subkernel()
def _make_sets(openings: Pointer, ends: Pointer, n: int, size: int, places: Pointer, sets: Pointer) -> None:
    """Set sets[k] to the time indices of the k lowest samples, and fill `places`.

    `places` has three rows of length `size`, indexed by time: the position of the sample's opening among the
    sorted ends, the position of its closing, and its rank. Either position minus the rank is the number of
    ends of the other kind before it, which is the index of the bit set that is needed.
    """
    for place in range(2 * n):
        places[ends[place * LANES] & 2 * size - 1] = place
    lowest = sets[0] = broadcast(0, LANES)
    for rank in range(n):
        t = openings[rank * LANES] & size - 1
        lowest = sets[rank + 1] = lowest ^ singleton(t)
        places[2 * size + t] = rank


@subkernel()
def _resolve_close_calls(
    x: Pointer,
    n: int,
    tolerance: float,
    ends: Pointer,
    size: int,
    calls: Pointer,
    n_calls: int,
    places: Pointer,
    sets: Pointer,
) -> None:
    """Compute the row of the match matrix directly for each sample that is involved in a close call."""
    for call in range(n_calls):
        place = calls[call]
        one, other = ends[(place - 1) * LANES], ends[place * LANES]
        if not (one ^ other) & size:
            continue
        while place > 0 and other - ends[(place - 1) * LANES] <= NEAR * size:
            place -= 1
        while place < 2 * n and ends[place * LANES] - one <= NEAR * size:
            t, place = ends[place * LANES] & size - 1, place + 1
            if places[size + t] - places[2 * size + t] <= n:
                sets[n + 1 + t] = _matches(x[t], x, n, tolerance)
                places[t], places[size + t], places[2 * size + t] = 0, n + 1 + t, 0


@subkernel()
def _matches(sample: float, others: Pointer, count: int, tolerance: float) -> Lanes:
    """Return the bit set of those of the first `count` values in `others` that match `sample`."""
    found, bit, k = broadcast(0, LANES), broadcast(1, LANES), 0
    while k < count:
        if k + LANES <= count:
            difference = vectors(after(others, k))[0] - sample
            found = where(absolute(difference) <= tolerance, found ^ bit, found)
            bit, k = bit + bit, k + LANES
        else:
            found, k = found ^ singleton(k if abs(others[k] - sample) <= tolerance else -1), k + 1
    return found


@subkernel()
def _count_diagonal_runs(sets: Pointer, places: Pointer, n: int, size: int, m: int) -> tuple[int, int]:
    """Count the pairs with m, and with m + 1, consecutive matches along a diagonal of the match matrix.

    `after_one` is the set of columns that follow a match in the previous row. `after_m` is the set of columns
    that follow m consecutive matches, and `between` holds the same for 2 to m - 1 matches.
    """
    shorter = longer = after_one = after_m = broadcast(0, LANES)
    between, columns = on_stack(after_m, MAX_M), sets[n]
    for k in range(m - 2):
        between[k] = after_m
    for t in range(n):
        rank = places[2 * size + t]
        row = chain = sets[places[size + t] - rank] ^ sets[places[t] - rank]
        if m > 1:
            chain, after_one = after_one & row, successors(row)
            for k in range(m - 2):
                chain, between[k] = between[k] & row, successors(chain)
        shorter, longer = shorter + count_bits(after_m & columns), longer + count_bits(after_m & row)
        after_m = successors(chain)
    # Remove the self-matches, and halve the counts because each pair was counted in both orders.
    return lane_sum(shorter) - (n - m) >> 1, lane_sum(longer) - (n - m) >> 1


@subkernel()
def _approximate_entropy(sets: Pointer, places: Pointer, n: int, size: int, m: int) -> float:
    """Return Pincus' Φ(m) - Φ(m + 1), which needs the number of matches of each template, not their total.

    `after_run[k]` is the set of columns that follow k + 1 consecutive matches along a diagonal.
    """
    after_run = on_stack(sets[0], MAX_M)
    for k in range(m):
        after_run[k] = sets[0]
    # Multiplying the counts before taking a logarithm saves nearly all of the logarithms.
    shorter = longer = 1.0
    log_shorter = log_longer = 0.0
    for t in range(n):
        rank = places[2 * size + t]
        row = run = short_run = sets[places[size + t] - rank] ^ sets[places[t] - rank]
        for k in range(m):
            short_run, run, after_run[k] = run, after_run[k] & row, successors(run)
        # Both counts share one sum across the lanes. Each is 0 only while no template has ended yet.
        both = lane_sum(count_bits(short_run) + count_bits(run) * 2**16)
        shorter, longer = shorter * max(both & 0xFFFF, 1), longer * max(both >> 16, 1)
        if shorter > _MAX_PRODUCT or t == n - 1:
            log_shorter, log_longer = log_shorter + math.log(shorter), log_longer + math.log(longer)
            shorter = longer = 1.0
    return log_shorter / (n - m + 1) - log_longer / (n - m) + math.log((n - m) / (n - m + 1))
