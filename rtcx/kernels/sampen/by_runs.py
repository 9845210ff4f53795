"""Sample entropy's counts for a window of any length, from its sort order.

In sorted order, the samples within the tolerance of any one are a run. One walk finds every run, with the
very test of the definition, |a - b| <= tolerance. From then on, a sample matches another if its rank lies in
the other's run: an exact test on 16-bit integers, a register at a time.

Templates are taken in the order of their first samples, and each meets only the later ones in that sample's
run: half of the symmetric match matrix, and of that only the band, about a ninth, where a match can be.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import (
    LANES,
    Lanes,
    has_avx512,
    lane_array,
    lane_max,
    lane_sum,
    load,
    plain,
    spread,
    store,
    where,
)
from rtcx.kernels.pointers import flat, per_lane
from rtcx.kernels.sampen.deviation import deviation, summing_plan
from rtcx.kernels.sampen.fields import field, unsigned
from rtcx.kernels.sampen.order import INDEX, Ranks, merge_keys, read_order, sort_new_keys

_TEMPLATES = 32 if has_avx512() else 16
# SIMD compares signed integers. Adding this, with wrap-around, makes it compare them as unsigned.
_UNSIGNED = -(2**15)
# The record of a place in the order where no template starts: its run is empty, and it is in none.
_NO_TEMPLATE = 1 << 16


class Workspace(NamedTuple):
    keys: Floats
    """(n_groups, n, LANES): the sort order, which alone lasts from hop to hop."""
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
    """The memory for windows of `n` samples, at most 65,536. It grows in step with `n`."""
    # NaN ends every run. The walk takes 2n steps, and stays within these arrays whatever the data.
    values = lane_array(2 * n)
    values[n:] = math.nan
    padded = (n // _TEMPLATES + 2) * _TEMPLATES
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
    """One hop of (n_channels, n), of which the last `n_new` samples are new since the last call.

    `counts`, (n_channels, 2), gets the pairs of templates that match over m samples and over m + 1, and
    `entropies` the log of their ratio. A channel that is flat or not `wanted` gets no pairs, and NaN.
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
            # A sample that is not finite makes the tolerance NaN, and the runs nonsense.
            if channel < len(wanted) and wanted[channel] and varies and work.tolerances[lane] >= 0:
                _tabulate(
                    work.positions, work.starts, work.stops, lane, work.by_time, work.by_rank, work.table
                )
                # With the usual m as a constant, LLVM keeps the whole inner loop in registers.
                shorter, longer = _count(work.table, plain(2)) if m == 2 else _count(work.table, m)
            counts[channel, 0], counts[channel, 1] = shorter, longer
            entropies[channel] = math.log(shorter / longer) if longer else math.nan


@step()
def _find_runs(values: Floats, tolerances: Floats, starts: Ranks, stops: Ranks) -> None:
    """Find the run of each rank, as a start and a stop that each have the rank added to them.

    Two cursors climb the order: `high` while it is within the tolerance of `low`, and otherwise `low`. So
    each leaves a rank when the other is at an end of its run, and their sum is the number of steps taken.
    """
    value, start, stop = flat(values), flat(starts), flat(stops)
    lows, tolerance = per_lane(0), per_lane(0.0)
    for lane in range(LANES):
        tolerance[lane] = flat(tolerances)[lane]
    for taken in range(len(values)):
        for lane in range(LANES):
            low = lows[lane]
            high = taken * LANES - low & INDEX
            start[high + lane] = stop[low + lane] = taken
            lows[lane] += LANES * (not value[high + lane] - value[low + lane] <= tolerance[lane])


@step()
def _tabulate(
    positions: Ranks,
    starts: Ranks,
    stops: Ranks,
    lane: int,
    by_time: Ints,
    by_rank: Ints,
    table: NDArray[np.int16],
) -> None:
    """Describe each template of one channel in a column of `table`, in the order of their first samples.

    table[0] holds, of the first sample: its rank less 1, the last rank of its run, and how far on that is.
    table[k] holds, of sample k: its rank, the first rank of its run, and the run's length less 1.
    """
    position, start, stop = flat(positions), flat(starts), flat(stops)
    timed, ranked = flat(by_time), flat(by_rank)
    n, m, width = len(positions), len(table) - 1, len(by_rank)
    for rank in range(n):
        i = rank * LANES + lane
        ranked[rank] = timed[position[i]] = rank << 32 | stop[i] << 16 | start[i]
    for t in range(n - m, n):
        ranked[timed[t] >> 32] = _NO_TEMPLATE
    for column in range(0, width, _TEMPLATES):
        records = load(by_rank, column, _TEMPLATES)
        ranks = field(records, 2)
        lasts = field(records, 1) - ranks - 1
        store(table, column, ranks - 1 + _UNSIGNED)
        store(table, width + column, lasts + _UNSIGNED)
        store(table, 2 * width + column, lasts - ranks)
    for k in range(1, m + 1):
        for rank in range(n):
            ranked[rank] = timed[position[rank * LANES + lane] + k]
        for column in range(0, n, _TEMPLATES):
            records, cell = load(by_rank, column, _TEMPLATES), 3 * k * width + column
            ranks, run_starts = field(records, 2), field(records, 0)
            store(table, cell, ranks)
            store(table, cell + width, run_starts - ranks + _UNSIGNED)
            store(table, cell + 2 * width, field(records, 1) - run_starts - 1 + _UNSIGNED)


@step(forceinline=True)
def _count(table: NDArray[np.int16], m: int) -> tuple[int, int]:
    """Set a register of templates against those one place on, two on, and so on while any can match."""
    width = table.shape[2]
    matched = parted = 0
    for own in range(0, width, _TEMPLATES):
        n_matched = n_parted = spread(np.int16(0), _TEMPLATES)
        for other in range(own + 1, own + 1 + lane_max(unsigned(load(table, 2 * width + own, _TEMPLATES)))):
            match = load(table, width + own, _TEMPLATES) > load(table, other, _TEMPLATES)
            for k in range(1, m):
                offsets, limits = _into_runs(table, k, own, other)
                match = match & (offsets <= limits)
            n_matched = where(match, n_matched + 1, n_matched)
            offsets, limits = _into_runs(table, m, own, other)
            n_parted = where(match & (offsets > limits), n_parted + 1, n_parted)
        matched += lane_sum(unsigned(n_matched))
        parted += lane_sum(unsigned(n_parted))
    return matched, matched - parted


@step(forceinline=True)
def _into_runs(table: NDArray[np.int16], k: int, own: int, other: int) -> tuple[Lanes, Lanes]:
    """How far sample k of the others lies into the runs of these templates' sample k, and how far it may."""
    width = table.shape[2]
    row = 3 * k * width
    offsets = load(table, row + other, _TEMPLATES) - load(table, row + width + own, _TEMPLATES)
    return offsets, load(table, row + 2 * width + own, _TEMPLATES)
