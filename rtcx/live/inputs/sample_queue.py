"""Samples that have arrived and wait for the engine, with the losses among them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.counted import CountedLosses
from rtcx.timing.lateness import Loss
from rtcx.timing.tracker import LossTracker

# A longer step is a change of clock, whose size says nothing of what was lost.
LONGEST_GAP_S = 86_400.0


class Chunk(NamedTuple):
    data: Floats
    """(n_channels, n) in microvolts."""
    stamps: Floats
    """In this machine's clock."""


class SampleQueue:
    """Gives the samples in order, and each loss just before the first sample after it."""

    def __init__(self, sfreq: float, bridge_s: float, *, is_counted: bool = False) -> None:
        """`is_counted` says that the stamps come from a packet counter."""
        self._sfreq, self._bridge_s, self._is_counted = sfreq, bridge_s, is_counted
        self._samples: deque[Chunk] = deque()
        self._losses: deque[Loss] = deque()
        self._tracker = self._new_tracker()
        self._tracker_start = 0
        self.added = 0
        self.taken = 0

    @property
    def ready(self) -> int:
        return self._tracker_start + self._tracker.released - self.taken

    @property
    def late_s(self) -> float:
        return self._tracker.late_s

    def delay_s(self, sample: int, stamp: float, speed: float) -> float:
        """Return how long before its stamp a sample was taken. Some senders stamp a backlog as it leaves."""
        if isinstance(self._tracker, CountedLosses) or sample < self._tracker_start:
            return 0.0
        return self._tracker.delay_s(sample - self._tracker_start, stamp * speed) / speed

    def add(self, samples: Chunk, speed: float) -> list[Loss]:
        """`speed` is the seconds of signal in a second of the stamps. Gives the losses that they reveal."""
        self._samples.append(samples)
        self.added += len(samples.stamps)
        return self._note(self._tracker.push(samples.stamps * speed))

    def settle(self) -> list[Loss]:
        """No more is coming for now: decide on what is held."""
        return self._note(self._tracker.push(np.empty(0), last=True))

    def interrupt(self, duration_s: float) -> list[Loss]:
        """The next samples are another sender's, so no window may reach them, whatever their stamps say."""
        losses = self.settle()
        self._tracker, self._tracker_start = self._new_tracker(), self.added
        return losses + self._note([Loss(0, duration_s if duration_s > self._bridge_s else 0.0)])

    def take(self) -> Chunk | Loss | None:
        if not (most := self.ready):
            return None
        if self._losses and self._losses[0].sample == self.taken:
            # As one, which is how the recording gives them back.
            duration_s = 0.0
            while self._losses and self._losses[0].sample == self.taken:
                duration_s += self._losses.popleft().duration_s
            return Loss(self.taken, duration_s)
        if self._losses:
            most = self._losses[0].sample - self.taken
        data, stamps = self._samples.popleft()
        if len(stamps) > most:
            self._samples.appendleft(Chunk(data[:, most:], stamps[most:]))
            data, stamps = data[:, :most], stamps[:most]
        self.taken += len(stamps)
        return Chunk(data, stamps)

    def _new_tracker(self) -> LossTracker | CountedLosses:
        return CountedLosses(self._sfreq) if self._is_counted else LossTracker(self._sfreq, self._bridge_s)

    def _note(self, found: list[Loss]) -> list[Loss]:
        losses = [
            Loss(self._tracker_start + sample, duration_s if 0 < duration_s < LONGEST_GAP_S else 0.0)
            for sample, duration_s in found
        ]
        self._losses.extend(losses)
        return losses
