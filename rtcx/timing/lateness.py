"""The floor of the lateness, and the losses that it shows.

A sample's lateness is its timestamp less its count at the nominal rate. Bursts and backlogs raise it for a
while, and lost samples raise it for good. So the promptest stamps, those that no later one undercuts, form a
floor that says when the samples were taken, and a loss is a rise of that floor.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats, Ints

TOLERANCE_S = 0.06
"""A shorter loss cannot be told from jitter."""
# The floor may sink or climb this fast with nothing lost, since no two clocks agree.
SINK_RATE = 0.002
CLIMB_RATE = 0.01
# Losses too small to see one by one are entered once they add up to this.
SCATTERED_S = 0.25
# A sender with a backlog gains or loses ground. One whose lateness stays this level has caught up.
LEVEL_S = 0.2
LEVEL_FOR_S = 15.0
STRAY_S = 0.6
# No backlog is this deep, or lasts this long.
DEEPEST_BACKLOG_S = 10.0
LONGEST_BACKLOG_S = 60.0


class Loss(NamedTuple):
    sample: int
    """The index of the first sample after it."""
    duration_s: float
    """0 if unknown."""


class Rise(NamedTuple):
    """A loss somewhere between two points of the floor."""

    before: int
    after: int
    duration_s: float


class Floor(NamedTuple):
    points: Ints
    """Which of the given points lie on it."""
    rises: list[Rise]
    n_certain: int
    """From this point on, the sender has not been seen to catch up, so a rise may be a backlog."""


def tolerance_s(sfreq: float) -> float:
    return max(TOLERANCE_S, 1.5 / sfreq)


def find_floor(times: Floats, lateness: Floats, least_s: float, wander: float = 0.0) -> Floor:
    """From the promptest sample of each block of signal: its time by count, and its lateness.

    `wander` is how much faster than usual the floor may move with nothing lost.
    """
    tilted = lateness + (SINK_RATE + wander) * times
    height = tilted - np.minimum.accumulate(tilted[::-1])[::-1]
    points = np.flatnonzero(height <= 1e-9)
    # A loss never lowers the lateness, so its falls measure the noise alone.
    least_s += 2 * float(np.quantile(np.maximum(-np.diff(lateness, prepend=lateness[0]), 0), 0.75))
    rises, excess_s, total_s = [], 0.0, 0.0
    for (before, after), rise_s, span_s in zip(
        pairwise(points.tolist()),
        np.diff(lateness[points]).tolist(),
        np.diff(times[points]).tolist(),
        strict=True,
    ):
        if (beyond_drift_s := rise_s - (CLIMB_RATE + wander) * span_s) > least_s:
            if not _only_returns(times, lateness, before, after, least_s):
                rises.append(Rise(before, after, rise_s))
            continue
        excess_s = max(excess_s + beyond_drift_s, 0.0)
        total_s = total_s + rise_s if excess_s else 0.0
        if excess_s > SCATTERED_S:
            rises.append(Rise(before, after, total_s))
            excess_s = total_s = 0.0
    return Floor(points, rises, _n_certain(times, lateness, height))


def _only_returns(times: Floats, lateness: Floats, before: int, after: int, least_s: float) -> bool:
    """Whether a rise only goes back to the level from which a few stray early stamps fell."""
    start, stop = np.searchsorted(times, [times[before] - LEVEL_FOR_S, times[before] - STRAY_S])
    return bool(start < stop and abs(lateness[after] - lateness[start:stop].min()) < least_s / 2)


def _n_certain(times: Floats, lateness: Floats, height: Floats) -> int:
    is_certain = (times < times[-1] - LONGEST_BACKLOG_S) | (lateness < lateness[-1] - DEEPEST_BACKLOG_S)
    if (span := int(np.searchsorted(times, times[0] + LEVEL_FOR_S)) + 1) <= len(times):
        is_level = np.ptp(sliding_window_view(lateness, span), axis=1) < LEVEL_S
        is_certain[span - 1 :] |= is_level & (height[span - 1 :] < LEVEL_S)
    return int(np.flatnonzero(is_certain).max(initial=-1)) + 1
