"""Find the dropped samples and the acquisition times of a recorded stream.

Unlike a live stream, a recording has all its timestamps available, so the later ones can show which of the
earlier ones were delayed. `rtcx.timing.lateness` explains the method and its terms.
"""

from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.timing.lateness import MAX_DRIFT_DOWN, MAX_DRIFT_UP, Loss, find_envelope, tolerance_s

BLOCK_S = 0.25
"""The shortest block of signal over which the minimum latency is taken."""
DRIFT_WINDOW_S = 60.0
"""Where there is jitter, drift is measured between points up to this far apart."""
LATENCY_NOISE_S = 0.13
"""How far jitter alone may leave the envelope above the true minimum latency."""
MIN_BURSTS = 3
MIN_IDLE_POINTS = 8
"""The number of envelope points followed by a pause that shows that the sender has no backlog."""


class StreamTiming(NamedTuple):
    """The losses of a recorded stream, and the times at which its samples were acquired."""

    losses: list[Loss]
    samples: Floats
    """Increasing sample indices, which include the first and the last sample."""
    taken: Floats
    """The acquisition times of `samples`, on the timestamps' clock. Interpolate linearly for the others."""
    behind_s: float
    """An estimate of the longest delay between the acquisition of a sample and its timestamp."""


def read_timing(stamps: Floats, sfreq: float) -> StreamTiming:
    """Estimate a stream's losses and acquisition times from one timestamp per sample.

    The timestamps must never decrease.
    """
    threshold_s = tolerance_s(sfreq)
    pauses, burst_s = _find_pauses(stamps, sfreq, threshold_s)
    samples = _minimum_latency_samples(stamps, sfreq, max(1, round(max(BLOCK_S, 2 * burst_s) * sfreq)))
    times = samples / sfreq
    drift = _estimate_drift(times, stamps[samples] - times)
    period_s = (1 + drift) / sfreq
    # A sender far below its nominal rate is paced by software, so its actual rate varies too.
    extra_drift = drift / 2 if drift > MAX_DRIFT_UP else 0.0
    envelope = find_envelope(
        times, stamps[samples] - samples * period_s, threshold_s + burst_s / 2, extra_drift
    )
    envelope_samples = samples[envelope.points]
    # A sender with a backlog never pauses, so repeated pauses show that it has caught up.
    idle_points = envelope.points[
        np.searchsorted(pauses, envelope_samples + 2 * BLOCK_S * sfreq)
        > np.searchsorted(pauses, envelope_samples)
    ]
    n_confirmed = max(
        envelope.n_confirmed, idle_points[-MIN_IDLE_POINTS] + 1 if len(idle_points) >= MIN_IDLE_POINTS else 0
    )

    # Place each loss at the longest interval between timestamps within its step.
    losses, ends_in_backlog = [], False
    for before, after, duration_s in envelope.steps:
        excess_s = np.diff(stamps[samples[before] : samples[after] + 1]) - period_s
        longest_s = float(excess_s.max())
        # An unconfirmed step may be a backlog, unless it has a pause longer than those between bursts.
        if after >= n_confirmed and longest_s < threshold_s + 1.5 * burst_s:
            ends_in_backlog = True
            continue
        is_exact = abs(longest_s - duration_s) < threshold_s / 10
        losses.append(
            Loss(int(samples[before] + excess_s.argmax()) + 1, longest_s if is_exact else duration_s)
        )
    loss_samples, durations_s = np.array(losses).reshape(-1, 2).T
    lost_s = np.cumsum([0.0, *durations_s])

    def time_by_count(indices: Floats | Ints) -> Floats:
        """Return the times of these samples from their count, corrected for drift and losses."""
        times_s: Floats = indices * period_s + lost_s[np.searchsorted(loss_samples, indices, "right")]
        return times_s

    # The acquisition time is the time by count plus this offset, which follows the envelope.
    offset_s = stamps[envelope_samples] - time_by_count(envelope_samples)
    # In the unconfirmed tail the offset may rise only by drift, and not at all if it ends in a backlog.
    tail = slice(max(int(np.searchsorted(envelope.points, n_confirmed)) - 1, 0), None)
    max_drift_s = envelope_samples[tail] / sfreq * (0 if ends_in_backlog else MAX_DRIFT_UP + extra_drift)
    offset_s[tail] = np.minimum.accumulate(offset_s[tail] - max_drift_s) + max_drift_s
    late_s = stamps[samples] - time_by_count(samples) - np.interp(samples, envelope_samples, offset_s)
    behind_s = max(float(late_s.max()), 0.0) + burst_s
    if behind_s > 2 * threshold_s:
        offset_s = _straighten_envelope(envelope_samples, offset_s, burst_s)
    knots = np.unique(
        np.concatenate(([0, len(stamps) - 1], envelope_samples, loss_samples - 1, loss_samples))
    )
    taken = np.maximum.accumulate(time_by_count(knots) + np.interp(knots, envelope_samples, offset_s))
    return StreamTiming(losses, knots, taken, behind_s)


def _find_pauses(stamps: Floats, sfreq: float, threshold_s: float) -> tuple[Ints, float]:
    """Return the samples after which the timestamps jump, and the typical pause between bursts.

    That pause is 0 unless the sender delivers in bursts, which means that the samples between the pauses come
    fast enough to recover at least a third of the paused time.
    """
    intervals_s = np.diff(stamps)
    pauses = np.flatnonzero(intervals_s > 1 / sfreq + threshold_s)
    if len(pauses) < MIN_BURSTS:
        return pauses, 0.0
    typical_s = float(np.median(intervals_s[pauses])) - 1 / sfreq
    recovered_s = (len(intervals_s) - len(pauses)) / sfreq - float(
        intervals_s.sum() - intervals_s[pauses].sum()
    )
    return pauses, typical_s if recovered_s > typical_s * len(pauses) / 3 else 0.0


def _minimum_latency_samples(stamps: Floats, sfreq: float, block_size: int) -> Ints:
    """Return the index of the sample with the lowest latency in each block, and of the last sample."""
    block_size = min(block_size, len(stamps))
    blocks = stamps[: len(stamps) // block_size * block_size].reshape(-1, block_size)
    # Work in 16 parts, to keep the temporary arrays small.
    best = [(part - np.arange(block_size) / sfreq).argmin(axis=1) for part in np.array_split(blocks, 16)]
    remainder = stamps[blocks.size :] - np.arange(len(stamps) - blocks.size) / sfreq
    ends = [blocks.size + int(remainder.argmin())] if len(remainder) else []
    return np.unique([*np.concatenate(best) + block_size * np.arange(len(blocks)), *ends, len(stamps) - 1])


def _estimate_drift(times: Floats, latency: Floats) -> float:
    """Estimate the clock drift, as seconds of latency per second, or return 0 if it is uncertain.

    The drift is positive if the amplifier samples more slowly than its nominal rate.
    """
    if len(times) < 3:
        return 0.0
    low, median, high = np.quantile(np.diff(latency) / np.diff(times), [0.25, 0.5, 0.75])
    if abs(median) > MAX_DRIFT_DOWN and high - low < abs(median) / 4:
        return float(median)
    # With jitter, a slow amplifier looks like many small losses, so only negative drift is accepted.
    stride = max(1, min(len(times) // 6, int(np.searchsorted(times, DRIFT_WINDOW_S))))
    slopes = (latency[stride:] - latency[:-stride]) / (times[stride:] - times[:-stride])
    high = float(np.quantile(slopes, 0.75))
    # Backlogs can hide the drift from these slopes, but not from the slope of the lower hull.
    hull_slope = float(np.median(np.diff(_lower_hull(times, latency)) / np.diff(times)))
    drift = hull_slope if hull_slope * times[-1] < -4 * LATENCY_NOISE_S and hull_slope < high else high
    return drift if drift < -MAX_DRIFT_DOWN / 2 else 0.0


def _straighten_envelope(samples: Ints, offset_s: Floats, burst_s: float) -> Floats:
    """Lower the envelope of a link with much jitter towards a straight line.

    On such a link even the least delayed samples seldom reach the true minimum latency, which is a straight
    line once the losses are taken out. The envelope is lowered to its convex hull, by at most `burst_s`.
    """
    offset_s = np.maximum(_lower_hull(samples, offset_s), offset_s - burst_s)
    # A small later fall means either a fast clock or that this point was delayed, so split the difference.
    later_fall_s = offset_s - np.minimum.accumulate(offset_s[::-1])[::-1]
    straight: Floats = offset_s - np.minimum(later_fall_s / 2, LATENCY_NOISE_S)
    return straight


def _lower_hull(x: Floats | Ints, y: Floats) -> Floats:
    """Return the lower convex hull of the points, evaluated at each `x`."""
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
