"""Samples that have arrived and wait for the engine, with the gaps among them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtcx.arrays import Floats
from rtcx.engine.gaps import GapFinder

# A longer step is a change of clock, whose size says nothing of what was lost.
LONGEST_GAP_S = 86_400.0


class Samples(NamedTuple):
    data: Floats
    """(n_channels, n) in microvolts."""
    stamps: Floats
    """In this machine's clock."""


class Break(NamedTuple):
    sample: int
    """How many samples came before it."""
    duration_s: float


class Backlog:
    """Holds back the samples after a long step in the timestamps, until it is known whether that is a gap."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._samples: deque[Samples] = deque()
        self._breaks: deque[Break] = deque()
        self._finder = GapFinder(sfreq)
        self._finder_start = 0
        self.added = 0
        self.taken = 0

    @property
    def ready(self) -> int:
        return self._finder_start + self._finder.settled - self.taken

    def add(self, samples: Samples, signal_times_s: Floats) -> list[Break]:
        """`signal_times_s` are the sender's own timestamps. Gives the gaps that they reveal."""
        self._samples.append(samples)
        self.added += len(signal_times_s)
        return self._note(self._finder.push(signal_times_s))

    def settle(self) -> list[Break]:
        """No more is coming for now: decide on what is held."""
        breaks = self._note(self._finder.push(np.empty(0), last=True))
        self._finder, self._finder_start = GapFinder(self._sfreq), self.added
        return breaks

    def interrupt(self, duration_s: float) -> list[Break]:
        """Whatever the timestamps say, the next samples do not follow on from the last. Settle first."""
        return self._note([(0, duration_s)])

    def take(self) -> Samples | Break | None:
        if self._breaks and self._breaks[0].sample == self.taken:
            return self._breaks.popleft()
        most = self._breaks[0].sample - self.taken if self._breaks else self.ready
        if not most:
            return None
        data, stamps = self._samples.popleft()
        if len(stamps) > most:
            self._samples.appendleft(Samples(data[:, most:], stamps[most:]))
            data, stamps = data[:, :most], stamps[:most]
        self.taken += len(stamps)
        return Samples(data, stamps)

    def _note(self, gaps: list[tuple[int, float]]) -> list[Break]:
        breaks = [
            Break(self._finder_start + index, duration_s if 0 < duration_s < LONGEST_GAP_S else 0.0)
            for index, duration_s in gaps
        ]
        self._breaks.extend(breaks)
        return breaks
