"""The timing of a recorded stream, whose later stamps show which of the earlier ones were late."""

from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.timing.lateness import CLIMB_RATE, SINK_RATE, Loss, find_floor, tolerance_s

BLOCK_S = 0.25
DRIFT_OVER_S = 60.0
LUCK_S = 0.13
FEWEST_BURSTS = 3
FEWEST_WAITS = 8


class StreamTiming(NamedTuple):
    losses: list[Loss]
    samples: Floats
    """Rising indices of samples, from the first to the last."""
    taken: Floats
    """When those were taken, in the stamps' clock. The others lie in a line between them."""
    behind_s: float
    """About the most by which a stamp was late."""


def read_timing(stamps: Floats, sfreq: float) -> StreamTiming:
    """From a stamp for each sample. They must not fall."""
    least_s = tolerance_s(sfreq)
    pauses, burst_s = _pauses(stamps, sfreq, least_s)
    samples = _promptest(stamps, sfreq, max(1, round(max(BLOCK_S, 2 * burst_s) * sfreq)))
    times = samples / sfreq
    drift = _drift(times, stamps[samples] - times)
    period_s = (1 + drift) / sfreq
    # A sender that runs well below its rate is paced by software, and does not keep to that either.
    wander = drift / 2 if drift > CLIMB_RATE else 0.0
    floor = find_floor(times, stamps[samples] - samples * period_s, least_s + burst_s / 2, wander)
    on_floor = samples[floor.points]
    # A sender with a backlog never waits. One that does so time and again has caught up.
    idle = floor.points[
        np.searchsorted(pauses, on_floor + 2 * BLOCK_S * sfreq) > np.searchsorted(pauses, on_floor)
    ]
    n_certain = max(floor.n_certain, idle[-FEWEST_WAITS] + 1 if len(idle) >= FEWEST_WAITS else 0)
    losses, ends_behind = [], False
    for before, after, duration_s in floor.rises:
        steps = np.diff(stamps[samples[before] : samples[after] + 1]) - period_s
        longest_s = float(steps.max())
        # Towards the end, only a pause longer than the bursts' is sure to be a loss.
        if after >= n_certain and longest_s < least_s + 1.5 * burst_s:
            ends_behind = True
            continue
        is_exact = abs(longest_s - duration_s) < least_s / 10
        losses.append(Loss(int(samples[before] + steps.argmax()) + 1, longest_s if is_exact else duration_s))
    at, durations_s = np.array(losses).reshape(-1, 2).T
    lost_s = np.cumsum([0.0, *durations_s])

    def by_count(indices: Floats | Ints) -> Floats:
        counted: Floats = indices * period_s + lost_s[np.searchsorted(at, indices, "right")]
        return counted

    level = stamps[on_floor] - by_count(on_floor)
    tail = slice(max(int(np.searchsorted(floor.points, n_certain)) - 1, 0), None)
    climb_s = on_floor[tail] / sfreq * (0 if ends_behind else CLIMB_RATE + wander)
    level[tail] = np.minimum.accumulate(level[tail] - climb_s) + climb_s
    late_s = stamps[samples] - by_count(samples) - np.interp(samples, on_floor, level)
    behind_s = max(float(late_s.max()), 0.0) + burst_s
    if behind_s > 2 * least_s:
        level = _straightened(on_floor, level, burst_s)
    knots = np.unique(np.concatenate(([0, len(stamps) - 1], on_floor, at - 1, at)))
    taken = np.maximum.accumulate(by_count(knots) + np.interp(knots, on_floor, level))
    return StreamTiming(losses, knots, taken, behind_s)


def _pauses(stamps: Floats, sfreq: float, least_s: float) -> tuple[Ints, float]:
    """The samples after which the sender paused, and its usual pause if it makes up for them in bursts."""
    steps = np.diff(stamps)
    pauses = np.flatnonzero(steps > 1 / sfreq + least_s)
    if len(pauses) < FEWEST_BURSTS:
        return pauses, 0.0
    usual_s = float(np.median(steps[pauses])) - 1 / sfreq
    made_up_s = (len(steps) - len(pauses)) / sfreq - float(steps.sum() - steps[pauses].sum())
    return pauses, usual_s if made_up_s > usual_s * len(pauses) / 3 else 0.0


def _promptest(stamps: Floats, sfreq: float, size: int) -> Ints:
    """The least late sample of each block, and the last sample."""
    size = min(size, len(stamps))
    whole = stamps[: len(stamps) // size * size].reshape(-1, size)
    best = [(part - np.arange(size) / sfreq).argmin(axis=1) for part in np.array_split(whole, 16)]
    rest = stamps[whole.size :] - np.arange(len(stamps) - whole.size) / sfreq
    ends = [whole.size + int(rest.argmin())] if len(rest) else []
    return np.unique([*np.concatenate(best) + size * np.arange(len(whole)), *ends, len(stamps) - 1])


def _drift(times: Floats, lateness: Floats) -> float:
    """The seconds of lateness a second that surely come of a rate other than the nominal one."""
    if len(times) < 3:
        return 0.0
    low, usual, high = np.quantile(np.diff(lateness) / np.diff(times), [0.25, 0.5, 0.75])
    if abs(usual) > SINK_RATE and high - low < abs(usual) / 4:
        return float(usual)
    # Under jitter, a slow amplifier cannot be told from scattered losses, but a fast one can.
    stride = max(1, min(len(times) // 6, int(np.searchsorted(times, DRIFT_OVER_S))))
    slopes = (lateness[stride:] - lateness[:-stride]) / (times[stride:] - times[:-stride])
    high = float(np.quantile(slopes, 0.75))
    # Backlogs hide it from that measure, but not from the hull.
    hull = float(np.median(np.diff(_lower_hull(times, lateness)) / np.diff(times)))
    drift = hull if hull * times[-1] < -4 * LUCK_S and hull < high else high
    return drift if drift < -SINK_RATE / 2 else 0.0


def _straightened(samples: Ints, level: Floats, burst_s: float) -> Floats:
    """An uneven link is seldom as prompt as it can be, and between losses its true floor is straight."""
    level = np.maximum(_lower_hull(samples, level), level - burst_s)
    # A floor that sinks a little shows either a fast clock or a lucky late stamp, so take the middle.
    sunk_s = level - np.minimum.accumulate(level[::-1])[::-1]
    straight: Floats = level - np.minimum(sunk_s / 2, LUCK_S)
    return straight


def _lower_hull(x: Floats | Ints, y: Floats) -> Floats:
    """The highest convex line that lies under the points, at each of them."""
    corners: list[tuple[int, float]] = []
    for next_x, next_y in zip(x.tolist(), y.tolist(), strict=True):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (next_x - x0) < (next_y - y0) * (x1 - x0):
                break
            corners.pop()
        corners.append((next_x, next_y))
    hull: Floats = np.interp(x, *np.array(corners).T)
    return hull
