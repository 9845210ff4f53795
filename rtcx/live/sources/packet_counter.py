"""When a board's samples were taken, from their packet numbers and their times of arrival."""

import math
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats

# The stamps may run this much slower than the nominal rate, as a board's crystal may.
MOST_DRIFT = 0.005
# A stream that stays this late for so long has lost whole turns of its counter.
LATE_S = 0.5
LATE_FOR_S = 5.0


class PacketCounter(NamedTuple):
    cycle: int = 256
    """The numbers start again after this many."""
    step: int = 1
    """From one packet to the next."""
    samples: int = 1
    """In a packet."""


class PacketClock:
    """Stamps that are even however the samples arrive, and that skip exactly the samples that were lost."""

    def __init__(self, counter: PacketCounter, sfreq: float) -> None:
        self._counter = counter
        self._period_s = 1 / sfreq
        self._number: int | None = None
        self._n_with_number = 0
        self._stamp = math.inf
        self._late_since = math.inf
        self._least_late_s = math.inf

    def stamps(self, numbers: Floats, arrivals: Floats) -> Floats:
        pairs = zip(np.nan_to_num(numbers).tolist(), arrivals.tolist(), strict=True)
        return np.array([self._next(round(number), arrival) for number, arrival in pairs])

    def _next(self, number: int, arrival: float) -> float:
        cycle, step, samples = self._counter
        stamp = self._stamp + self._period_s * (1 + MOST_DRIFT)
        if n_lost := self._lost_before(number):
            stamp += n_lost * self._period_s
            turn_s = cycle // step * samples * self._period_s
            # The margin is for a sample that arrives more promptly than any before it.
            stamp += turn_s * max(math.floor((arrival - stamp) / turn_s + 0.1), 0)
        # No sample arrives before it is taken, so the promptest ones set the clock.
        self._stamp = min(stamp, arrival)
        self._mind_lateness(arrival)
        return self._stamp

    def _lost_before(self, number: int) -> int:
        """Up to whole turns of the counter."""
        cycle, step, samples = self._counter
        packets = 1 if self._number is None else (number - self._number) % cycle // step
        self._number = number
        if not packets:
            self._n_with_number += 1
            return 0
        # A Daisy that loses half of a sample repeats the number before it.
        n_seen, self._n_with_number = max(self._n_with_number, samples), 1
        return max(packets * samples - n_seen, 0)

    def _mind_lateness(self, arrival: float) -> None:
        late_s = arrival - self._stamp
        if late_s < LATE_S:
            self._late_since, self._least_late_s = math.inf, math.inf
            return
        self._late_since, self._least_late_s = min(self._late_since, arrival), min(self._least_late_s, late_s)
        if arrival - self._late_since > LATE_FOR_S:
            self._stamp += self._least_late_s
            self._late_since, self._least_late_s = math.inf, math.inf
