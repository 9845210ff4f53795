"""Distinguish detections that respond to regular cues from detections that only recur at the same period."""

import math

import numpy as np

from rtcx._utils.arrays import Floats

# An interval counts as periodic if it differs from the cue period by at most this fraction of the period.
MAX_INTERVAL_ERROR = 0.25
# Only a true response keeps its latencies within this fraction of the cue period.
LOCKED_SPREAD = 0.03
MIN_PERIODIC_FRACTION = 0.75
MIN_LOCKED_FRACTION = 0.8
JITTER_RATIO = 0.6
# Chosen by simulation: with 15 to 45 cues, `has_own_rhythm` misses under 5% of the rhythms whose period
# varies by 10% per cycle.
DRIFT_RATIO = 0.18


def has_own_rhythm(detections: Floats, targets: Floats) -> bool:
    """Return whether the detections recur at the period of `targets`, but drift relative to them.

    True responses scatter around their cues, so the variance of their latencies is at most half the variance
    of their intervals. An independent rhythm accumulates timing errors, so the variance of its latencies
    grows with the number of detections.
    """
    if len(detections) < 4 or len(targets) < 4:
        return False
    period, intervals = float(np.median(np.diff(targets))), np.diff(detections)
    # Accept steady responses first, because one or two stray detections would inflate the variance below.
    nearest = _nearest(detections, targets) - targets
    if np.mean(np.abs(nearest - np.median(nearest)) <= LOCKED_SPREAD * period) >= MIN_LOCKED_FRACTION:
        return False
    # An independent rhythm cannot follow the jitter of the cues, so its latency changes by at least that
    # jitter.
    jitter = np.abs(np.diff(targets) - period)
    if np.median(np.abs(np.diff(nearest))) < JITTER_RATIO * np.median(jitter):
        return False
    is_periodic = np.abs(intervals - period) <= MAX_INTERVAL_ERROR * period
    if is_periodic.mean() < MIN_PERIODIC_FRACTION:
        return False
    periodic = detections[np.append(is_periodic, False) | np.append(False, is_periodic)]
    latencies = periodic - _nearest(targets, periodic)
    # A detection with no cue nearby, as in an idle trial, has no latency.
    latencies = latencies[np.abs(latencies) <= period / 2]
    if len(latencies) < 4:
        return True
    max_variance = DRIFT_RATIO * math.sqrt(max(len(periodic), 8)) * float(intervals[is_periodic].var(ddof=1))
    return bool(latencies.var(ddof=1) > max(max_variance, (LOCKED_SPREAD * period) ** 2))


def _nearest(sorted_times: Floats, times: Floats) -> Floats:
    """Return the element of `sorted_times` that is nearest to each of `times`."""
    return sorted_times[np.searchsorted((sorted_times[1:] + sorted_times[:-1]) / 2, times)]
