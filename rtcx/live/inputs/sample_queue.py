"""Queue the samples that have arrived until the engine takes them, and detect losses among them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.counted import CountedLosses
from rtcx.timing.lateness import Loss
from rtcx.timing.tracker import LossTracker

# A longer jump in the timestamps is a change of clock, so the length of the gap is unknown.
MAX_GAP_S = 86_400.0


class Chunk(NamedTuple):
    """Consecutive EEG samples and their timestamps."""

    data: Floats
    """The samples in microvolts, of shape (n_channels, n_samples)."""
    stamps: Floats
    """The timestamps, on this machine's LSL clock."""


class SampleQueue:
    """A queue that returns the samples in order, and each loss just before the sample that follows it."""

    def __init__(self, sfreq: float, bridge_s: float, *, is_counted: bool = False) -> None:
        """Set `is_counted` if the timestamps are derived from a packet counter."""
        self._sfreq, self._bridge_s, self._is_counted = sfreq, bridge_s, is_counted
        self._samples: deque[Chunk] = deque()
        self._losses: deque[Loss] = deque()
        self._tracker = self._new_tracker()
        self._tracker_start = 0
        # The total numbers of samples that have been added and taken.
        self.added = 0
        self.taken = 0

    @property
    def ready(self) -> int:
        """The number of samples that can be taken. Samples that may follow a loss are held back at first."""
        return self._tracker_start + self._tracker.released - self.taken

    @property
    def late_s(self) -> float:
        """How late the sender's timestamps currently are, in seconds of signal."""
        return self._tracker.late_s

    def delay_s(self, sample: int, stamp: float, speed: float) -> float:
        """Return how long before its timestamp a sample was measured.

        This is not zero if a sender stamps delayed samples with the time at which it sends them.
        """
        if isinstance(self._tracker, CountedLosses) or sample < self._tracker_start:
            return 0.0
        return self._tracker.delay_s(sample - self._tracker_start, stamp * speed) / speed

    def add(self, samples: Chunk, speed: float, sender_stamps: Floats) -> list[Loss]:
        """Queue a chunk, and return the losses that it reveals.

        `speed` is the number of seconds of signal per second of the timestamps. `sender_stamps` are the
        chunk's timestamps before they were converted to this machine's clock.
        """
        self._samples.append(samples)
        self.added += len(samples.stamps)
        # In a counted stream, even a small change in LSL's clock correction would look like a lost sample.
        stamps = sender_stamps if self._is_counted else samples.stamps * speed
        return self._queue_losses(self._tracker.push(stamps))

    def flush(self) -> list[Loss]:
        """Release the samples that are held back, because no more are expected. Return any losses found."""
        return self._queue_losses(self._tracker.push(np.empty(0), last=True))

    def interrupt(self, duration_s: float) -> list[Loss]:
        """Mark a change of sender, so that no window spans it whatever the timestamps. Return the losses."""
        losses = self.flush()
        self._tracker, self._tracker_start = self._new_tracker(), self.added
        # A duration of 0 means unknown, and the engine never bridges such a loss.
        return losses + self._queue_losses([Loss(0, duration_s if duration_s > self._bridge_s else 0.0)])

    def take(self) -> Chunk | Loss | None:
        """Return the next chunk or loss, or None if nothing is ready."""
        if not (max_samples := self.ready):
            return None
        if self._losses and self._losses[0].sample == self.taken:
            # Merge the losses at one sample, as reading the recording does.
            duration_s = 0.0
            while self._losses and self._losses[0].sample == self.taken:
                duration_s += self._losses.popleft().duration_s
            return Loss(self.taken, duration_s)
        if self._losses:
            max_samples = self._losses[0].sample - self.taken
        data, stamps = self._samples.popleft()
        if len(stamps) > max_samples:
            self._samples.appendleft(Chunk(data[:, max_samples:], stamps[max_samples:]))
            data, stamps = data[:, :max_samples], stamps[:max_samples]
        self.taken += len(stamps)
        return Chunk(data, stamps)

    def _new_tracker(self) -> LossTracker | CountedLosses:
        return CountedLosses(self._sfreq) if self._is_counted else LossTracker(self._sfreq, self._bridge_s)

    def _queue_losses(self, found: list[Loss]) -> list[Loss]:
        losses = [
            Loss(self._tracker_start + sample, duration_s if 0 < duration_s < MAX_GAP_S else 0.0)
            for sample, duration_s in found
        ]
        self._losses.extend(losses)
        return losses
