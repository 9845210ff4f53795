"""Estimate when a board's samples were measured, from their packet numbers and times of arrival."""

import math
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats

# The timestamps can follow a board whose clock is slower than its nominal rate by up to this fraction.
MAX_DRIFT = 0.01
# If every sample is at least this late for this long, whole cycles of the counter have been lost.
MAX_LATENESS_S = 0.5
MAX_LATE_DURATION_S = 5.0


class PacketCounter(NamedTuple):
    """How a board numbers its packets."""

    cycle: int = 256
    """The number at which the counter wraps around."""
    step: int = 1
    """The increase of the counter from one packet to the next."""
    samples: int = 1
    """The number of samples in a packet."""


class PacketClock:
    """Make timestamps that are evenly spaced however the samples arrive, with gaps only for lost samples."""

    def __init__(self, counter: PacketCounter, sfreq: float) -> None:
        self._counter = counter
        self._period_s = 1 / sfreq
        self._number: int | None = None
        self._n_with_number = 0
        # Infinity gives the first sample its time of arrival as its timestamp.
        self._stamp = math.inf
        self._late_since = math.inf
        self._min_late_s = math.inf

    def stamps(self, numbers: Floats, arrivals: Floats) -> Floats:
        """Return the timestamps of the next samples, given each one's packet number and time of arrival."""
        pairs = zip(np.nan_to_num(numbers).tolist(), arrivals.tolist(), strict=True)
        return np.array([self._next_stamp(round(number), arrival) for number, arrival in pairs])

    def _next_stamp(self, number: int, arrival: float) -> float:
        cycle, step, samples = self._counter
        stamp = self._stamp + self._period_s * (1 + MAX_DRIFT)
        if n_lost := self._count_lost(number):
            stamp += n_lost * self._period_s
            cycle_s = cycle // step * samples * self._period_s
            # Add the whole cycles that fit. The margin allows for a sample with less latency than any before.
            stamp += cycle_s * max(math.floor((arrival - stamp) / cycle_s + 0.1), 0)
        # A sample cannot arrive before it is measured, so those with the lowest latency set the clock.
        self._stamp = min(stamp, arrival)
        self._check_lateness(arrival)
        return self._stamp

    def _count_lost(self, number: int) -> int:
        """Return the number of samples lost before this one, not counting whole cycles of the counter."""
        cycle, step, samples = self._counter
        packets = 1 if self._number is None else (number - self._number) % cycle // step
        self._number = number
        if not packets:
            self._n_with_number += 1
            return 0
        # A Daisy that loses half of a sample repeats the number before it.
        n_seen, self._n_with_number = max(self._n_with_number, samples), 1
        return max(packets * samples - n_seen, 0)

    def _check_lateness(self, arrival: float) -> None:
        """Move the timestamps forward if they have stayed far behind the arrivals, which makes a gap."""
        late_s = arrival - self._stamp
        if late_s < MAX_LATENESS_S:
            self._late_since, self._min_late_s = math.inf, math.inf
            return
        self._late_since, self._min_late_s = min(self._late_since, arrival), min(self._min_late_s, late_s)
        if arrival - self._late_since > MAX_LATE_DURATION_S:
            self._stamp += self._min_late_s
            self._late_since, self._min_late_s = math.inf, math.inf
