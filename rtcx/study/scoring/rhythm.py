"""Tell detections that follow regular cues from detections that merely recur at the same period."""

import math

import numpy as np

from rtcx._utils.arrays import Floats

# As shares of the period: how far an interval may be off the beat, and a scatter that only a response has.
OFF_BEAT = 0.25
LOCKED_SD = 0.03
LEAST_ON_BEAT = 0.75
LEAST_LOCKED = 0.8
FOLLOWS_JITTER = 0.6
# From simulation: it lets through under 5% of rhythms that wander by 10% a beat, for 15 to 45 cues.
DRIFT_RATIO = 0.18


def keeps_own_rhythm(detections: Floats, targets: Floats) -> bool:
    """Whether the detections come one a period of the `targets`, and drift against them.

    Responses scatter around their cues, so their latencies have at most half the variance of their intervals.
    A free rhythm adds up its errors, and the variance of its latencies grows with their number.
    """
    if len(detections) < 4 or len(targets) < 4:
        return False
    period, intervals = float(np.median(np.diff(targets))), np.diff(detections)
    # A stray detection or two among steady responses would swell the variance below.
    nearest = _nearest(detections, targets) - targets
    if np.mean(np.abs(nearest - np.median(nearest)) <= LOCKED_SD * period) >= LEAST_LOCKED:
        return False
    # A free rhythm cannot follow the cues' jitter, so its latency would change by at least as much.
    jitter = np.abs(np.diff(targets) - period)
    if np.median(np.abs(np.diff(nearest))) < FOLLOWS_JITTER * np.median(jitter):
        return False
    on_beat = np.abs(intervals - period) <= OFF_BEAT * period
    if on_beat.mean() < LEAST_ON_BEAT:
        return False
    beats = detections[np.append(on_beat, False) | np.append(False, on_beat)]
    latencies = beats - _nearest(targets, beats)
    # A beat where no cue is due, as in an idle trial, has no latency.
    latencies = latencies[np.abs(latencies) <= period / 2]
    if len(latencies) < 4:
        return True
    scatter = DRIFT_RATIO * math.sqrt(max(len(beats), 8)) * float(intervals[on_beat].var(ddof=1))
    return bool(latencies.var(ddof=1) > max(scatter, (LOCKED_SD * period) ** 2))


def _nearest(rising: Floats, times: Floats) -> Floats:
    """For each of `times`, the nearest of `rising`."""
    return rising[np.searchsorted((rising[1:] + rising[:-1]) / 2, times)]
