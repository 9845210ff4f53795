"""Detect dropped samples from a lasting rise in the minimum latency.

In this package, the latency of sample i is its timestamp minus i / sfreq, where i counts the samples that
arrived. It includes an unknown constant, so only its changes matter. Four things change it:

Jitter, and delivery in bursts, raise it for a fraction of a second. A backlog, when the sender falls behind
and later catches up, raises it for some seconds. Drift between the amplifier's clock and the computer's
changes it slowly and steadily. Dropped samples raise it permanently, by their duration.

The lower envelope of the latency consists of the points that have no lower latency anywhere after them,
allowing for drift. Those samples were delayed least, so their timestamps show when the signal was acquired. A
step up in the envelope is a loss.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats, Ints

TOLERANCE_S = 0.06
"""The shortest loss that can be told from jitter."""
# The limits on clock drift, in seconds per second. The latency may fall or rise this fast without any loss.
MAX_DRIFT_DOWN = 0.002
MAX_DRIFT_UP = 0.01
MIN_ACCUMULATED_LOSS_S = 0.25
"""Losses that are too short to detect singly are reported as one, once they exceed the drift by this."""
# The latency keeps changing during a backlog. If it stays within STABLE_RANGE_S for STABLE_FOR_S, the sender
# has caught up.
STABLE_RANGE_S = 0.2
STABLE_FOR_S = 15.0
MAX_OUTLIER_RUN_S = 0.6
"""The longest run of too early timestamps that is ignored as outliers."""
# A rise in the latency that is larger, or lasts longer, is a loss and not a backlog.
MAX_BACKLOG_LATENCY_S = 10.0
MAX_BACKLOG_DURATION_S = 60.0


class Loss(NamedTuple):
    """A run of consecutive dropped samples."""

    sample: int
    """The index of the first sample after the loss."""
    duration_s: float
    """The duration of the missing signal, or 0 if it is unknown."""


class LatencyStep(NamedTuple):
    """A step up in the envelope: samples were dropped somewhere between the points `before` and `after`."""

    before: int
    after: int
    duration_s: float


class LatencyEnvelope(NamedTuple):
    """The lower envelope of the latency, and the steps in it."""

    points: Ints
    """The indices of the input points that are on the envelope."""
    steps: list[LatencyStep]
    n_confirmed: int
    """The number of input points up to where the sender last caught up. A later step may be a backlog."""


def tolerance_s(sfreq: float) -> float:
    """Return the shortest loss that can be told from jitter at this sampling rate."""
    return max(TOLERANCE_S, 1.5 / sfreq)


def find_envelope(
    times: Floats, latency: Floats, threshold_s: float, extra_drift: float = 0.0
) -> LatencyEnvelope:
    """Find the lower envelope of the latency, and the steps in it that drift cannot explain.

    The input has one point for each block of signal: `latency` is the block's minimum latency, and `times`
    its position in seconds at the nominal rate. A step must exceed `threshold_s`, plus an allowance for
    jitter. `extra_drift` is added to both limits on the drift, in seconds per second.
    """
    # Tilting by the fastest downward drift keeps drift alone from taking points off the envelope.
    tilted = latency + (MAX_DRIFT_DOWN + extra_drift) * times
    above_envelope_s = tilted - np.minimum.accumulate(tilted[::-1])[::-1]
    points = np.flatnonzero(above_envelope_s <= 1e-9)
    # A loss never lowers the latency, so the falls in latency measure the jitter alone.
    threshold_s += 2 * float(np.quantile(np.maximum(-np.diff(latency, prepend=latency[0]), 0), 0.75))
    steps, excess_s, total_s = [], 0.0, 0.0
    for (before, after), rise_s, span_s in zip(
        pairwise(points.tolist()),
        np.diff(latency[points]).tolist(),
        np.diff(times[points]).tolist(),
        strict=True,
    ):
        if (beyond_drift_s := rise_s - (MAX_DRIFT_UP + extra_drift) * span_s) > threshold_s:
            if not _follows_early_outliers(times, latency, before, after, threshold_s):
                steps.append(LatencyStep(before, after, rise_s))
            continue
        # Add up the rises that are each below the threshold.
        excess_s = max(excess_s + beyond_drift_s, 0.0)
        total_s = total_s + rise_s if excess_s else 0.0
        if excess_s > MIN_ACCUMULATED_LOSS_S:
            steps.append(LatencyStep(before, after, total_s))
            excess_s = total_s = 0.0
    return LatencyEnvelope(points, steps, _count_confirmed(times, latency, above_envelope_s))


def _follows_early_outliers(
    times: Floats, latency: Floats, before: int, after: int, threshold_s: float
) -> bool:
    """Return whether a step only restores the latency from before a few timestamps that were too early."""
    start, stop = np.searchsorted(times, [times[before] - STABLE_FOR_S, times[before] - MAX_OUTLIER_RUN_S])
    return bool(start < stop and abs(latency[after] - latency[start:stop].min()) < threshold_s / 2)


def _count_confirmed(times: Floats, latency: Floats, above_envelope_s: Floats) -> int:
    """Count the leading points at which a raised latency can no longer be a backlog.

    They reach to the last point that is too old or too far below the final latency for a backlog, or at which
    the latency had been stable and near the envelope.
    """
    is_confirmed = (times < times[-1] - MAX_BACKLOG_DURATION_S) | (
        latency < latency[-1] - MAX_BACKLOG_LATENCY_S
    )
    if (span := int(np.searchsorted(times, times[0] + STABLE_FOR_S)) + 1) <= len(times):
        is_stable = np.ptp(sliding_window_view(latency, span), axis=1) < STABLE_RANGE_S
        is_confirmed[span - 1 :] |= is_stable & (above_envelope_s[span - 1 :] < STABLE_RANGE_S)
    return int(np.flatnonzero(is_confirmed).max(initial=-1)) + 1
