"""Sample entropy's match counts for a window of any length, computed from its sort order.

In sorted order, the samples within the tolerance of a given sample form a contiguous run. A single pass finds
every run, using the same floating-point test as the definition, |a - b| <= tolerance. After that, one sample
matches another if its rank is inside the other's run. This is an exact test on 16-bit integers, so SIMD can
do many at once.

Templates are sorted by their first sample, and each is compared only with the later templates in that
sample's run. This covers half of the symmetric match matrix, and of that half only the band in which matches
are possible, which is about a ninth of it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import (
    LANES,
    Lanes,
    broadcast,
    has_avx512,
    lane_array,
    lane_max,
    lane_sum,
    load,
    non_literal,
    store,
    where,
)
from rtcx.kernels.pointers import flat, per_lane
from rtcx.kernels.sampen.deviation import deviation, summing_plan
from rtcx.kernels.sampen.fields import field, unsigned
from rtcx.kernels.sampen.order import INDEX_MASK, Ranks, merge_keys, read_order, sort_new_keys

# The number of templates that are compared at once: one register of 16-bit integers.
_BATCH = 32 if has_avx512() else 16
# SIMD comparisons are signed. Adding this offset, with wrap-around, makes them act as unsigned ones.
_UNSIGNED = -(2**15)
# The record for a rank at which no template starts. Its run is empty, and it is in no other run.
_NO_TEMPLATE = 1 << 16


class Workspace(NamedTuple):
    """The state and the scratch memory of `count_matches`."""

    keys: Floats
    """(n_groups, n, LANES): the sorted keys. This is the only state that is kept between hops."""
    fresh_keys: Floats
    kept_keys: Floats
    values: Floats
    positions: Ranks
    starts: Ranks
    stops: Ranks
    tolerances: Floats
    summing_plan: Ints
    by_time: Ints
    by_rank: Ints
    table: NDArray[np.int16]


def workspace(n_channels: int, n: int, m: int) -> Workspace:
    """Allocate the memory for windows of `n` samples, at most 65,536. Its size is proportional to `n`."""
    # The NaN padding ends every run. `_find_runs` takes 2n steps, so it stays in bounds for any data.
    values = lane_array(2 * n)
    values[n:] = math.nan
    padded = (n // _BATCH + 2) * _BATCH
    return Workspace(
        keys=lane_array(math.ceil(n_channels / LANES), n),
        fresh_keys=lane_array(n + 1),
        kept_keys=lane_array(n + 1),
        values=values,
        positions=lane_array(n, dtype=np.uint16),
        starts=lane_array(2 * n, dtype=np.uint16),
        stops=lane_array(2 * n, dtype=np.uint16),
        tolerances=np.zeros(LANES),
        summing_plan=np.array(summing_plan(n), np.int64),
        by_time=np.zeros(n + m, np.int64),
        by_rank=np.full(padded, _NO_TEMPLATE, np.int64),
        table=np.zeros((m + 1, 3, padded), np.int16),
    )


@kernel(_nrt=False)
def count_matches(
    data: Floats, wanted: Bools, n_new: int, r: float, work: Workspace, counts: Ints, entropies: Floats
) -> None:
    """Compute the sample entropy of a window, (n_channels, n), whose last `n_new` samples are new.

    `counts`, (n_channels, 2), receives the numbers of template pairs that match over m and over m + 1
    samples, and `entropies` receives the logarithm of their ratio. A channel that is flat, not finite or not
    `wanted` gets counts of 0 and an entropy of NaN.
    """
    n_channels, n = data.shape
    m, values = len(work.table) - 1, flat(work.values)
    for group in range(len(work.keys)):
        first, keys = group * LANES, work.keys[group]
        sort_new_keys(data, first, n_new, work.fresh_keys)
        merge_keys(keys, n_new, work.fresh_keys, work.kept_keys)
        read_order(data, first, keys, work.values, work.positions)
        n_lanes = min(LANES, n_channels - first)
        for lane in range(n_lanes):
            work.tolerances[lane] = r * deviation(flat(data[first + lane]), n, flat(work.summing_plan))
        _find_runs(work.values, work.tolerances, work.starts, work.stops)
        for lane in range(n_lanes):
            channel, shorter, longer = first + lane, 0, 0
            varies = values[lane] < values[(n - 1) * LANES + lane]
            # A non-finite sample makes the tolerance NaN, and then the runs are meaningless.
            if channel < len(wanted) and wanted[channel] and varies and work.tolerances[lane] >= 0:
                _build_table(
                    work.positions, work.starts, work.stops, lane, work.by_time, work.by_rank, work.table
                )
                # Passing the default m as a constant lets LLVM keep the whole inner loop in registers.
                shorter, longer = _count(work.table, non_literal(2)) if m == 2 else _count(work.table, m)
            counts[channel, 0], counts[channel, 1] = shorter, longer
            entropies[channel] = math.log(shorter / longer) if longer else math.nan


@subkernel()
def _find_runs(values: Floats, tolerances: Floats, starts: Ranks, stops: Ranks) -> None:
    """Find the run of matching ranks for each rank. The rank itself is added to the stored start and stop.

    Two cursors move up the sorted values. `high` advances while its value is within the tolerance of the
    value at `low`, and otherwise `low` advances. When a cursor leaves a rank, the other cursor therefore
    marks one end of that rank's run. The sum of the cursors is the number of steps taken, which is what is
    stored.
    """
    value, start, stop = flat(values), flat(starts), flat(stops)
    lows, tolerance = per_lane(0), per_lane(0.0)
    for lane in range(LANES):
        tolerance[lane] = flat(tolerances)[lane]
    for n_steps in range(len(values)):
        for lane in range(LANES):
            low = lows[lane]
            high = n_steps * LANES - low & INDEX_MASK
            start[high + lane] = stop[low + lane] = n_steps
            lows[lane] += LANES * (not value[high + lane] - value[low + lane] <= tolerance[lane])


@subkernel()
def _build_table(
    positions: Ranks,
    starts: Ranks,
    stops: Ranks,
    lane: int,
    by_time: Ints,
    by_rank: Ints,
    table: NDArray[np.int16],
) -> None:
    """Fill `table` with one column for each template of a channel, sorted by the template's first sample.

    table[0] describes the first sample: its rank minus 1, the last rank of its run, and the distance from its
    rank to that last rank. table[k] describes sample k: its rank, the first rank of its run, and the length
    of the run minus 1.
    """
    position, start, stop = flat(positions), flat(starts), flat(stops)
    timed, ranked = flat(by_time), flat(by_rank)
    n, m, width = len(positions), len(table) - 1, len(by_rank)
    for rank in range(n):
        i = rank * LANES + lane
        ranked[rank] = timed[position[i]] = rank << 32 | stop[i] << 16 | start[i]
    for t in range(n - m, n):
        ranked[timed[t] >> 32] = _NO_TEMPLATE
    for column in range(0, width, _BATCH):
        records = load(by_rank, column, _BATCH)
        ranks = field(records, 2)
        lasts = field(records, 1) - ranks - 1
        store(table, column, ranks - 1 + _UNSIGNED)
        store(table, width + column, lasts + _UNSIGNED)
        store(table, 2 * width + column, lasts - ranks)
    for k in range(1, m + 1):
        for rank in range(n):
            ranked[rank] = timed[position[rank * LANES + lane] + k]
        for column in range(0, n, _BATCH):
            records, cell = load(by_rank, column, _BATCH), 3 * k * width + column
            ranks, run_starts = field(records, 2), field(records, 0)
            store(table, cell, ranks)
            store(table, cell + width, run_starts - ranks + _UNSIGNED)
            store(table, cell + 2 * width, field(records, 1) - run_starts - 1 + _UNSIGNED)


@subkernel(forceinline=True)
def _count(table: NDArray[np.int16], m: int) -> tuple[int, int]:
    """Count the template pairs that match over m samples, and those that match over m + 1.

    Each batch of templates is compared with the templates 1, 2, ... columns later, up to the end of its
    longest run.
    """
    width = table.shape[2]
    total_matched = total_diverged = 0
    for own in range(0, width, _BATCH):
        n_matched = n_diverged = broadcast(np.int16(0), _BATCH)
        for other in range(own + 1, own + 1 + lane_max(unsigned(load(table, 2 * width + own, _BATCH)))):
            match = load(table, width + own, _BATCH) > load(table, other, _BATCH)
            for k in range(1, m):
                offsets, limits = _run_offsets(table, k, own, other)
                match = match & (offsets <= limits)
            n_matched = where(match, n_matched + 1, n_matched)
            offsets, limits = _run_offsets(table, m, own, other)
            n_diverged = where(match & (offsets > limits), n_diverged + 1, n_diverged)
        total_matched += lane_sum(unsigned(n_matched))
        total_diverged += lane_sum(unsigned(n_diverged))
    return total_matched, total_matched - total_diverged


@subkernel(forceinline=True)
def _run_offsets(table: NDArray[np.int16], k: int, own: int, other: int) -> tuple[Lanes, Lanes]:
    """Return the offsets of the `other` templates' sample k into the runs of the `own` templates' sample k.

    The second result holds the largest offsets that are still inside the runs, and so are matches.
    """
    width = table.shape[2]
    row = 3 * k * width
    offsets = load(table, row + other, _BATCH) - load(table, row + width + own, _BATCH)
    return offsets, load(table, row + 2 * width + own, _BATCH)
