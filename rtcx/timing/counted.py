"""Detect dropped samples in a stream whose timestamps are computed from a packet counter."""

import math

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.lateness import Loss


class CountedLosses:
    """A loss detector for timestamps that come from a packet counter, with the interface of `LossTracker`.

    Such timestamps have no jitter, so every skipped sample period is a loss. Even one dropped sample is
    detected. Unlike `LossTracker`, this never holds samples back to see whether they were only late.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        # Infinity makes the first difference negative, so that no loss precedes the first sample.
        self._last_stamp = math.inf
        self.released = 0
        """The number of samples that have been checked, which here is all that were pushed."""
        self.late_s = 0.0
        """Always 0, because counted timestamps are never late."""

    def push(self, stamps: Floats, *, last: bool = False) -> list[Loss]:
        """Take the timestamps of the next chunk, and return the losses before or within it.

        A step backwards is not a loss. `last` marks the final chunk, and matters only to `LossTracker`.
        """
        stamps = np.concatenate(([self._last_stamp], stamps))
        missing = np.rint((stamps[1:] - stamps[:-1]) * self._sfreq) - 1
        losses = [
            Loss(self.released + index, float(missing[index]) / self._sfreq)
            for index in np.flatnonzero(missing > 0).tolist()
        ]
        self._last_stamp = stamps[-1]
        self.released += len(missing)
        return losses
