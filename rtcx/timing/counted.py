"""Detect dropped samples in a stream whose timestamps are computed from a packet counter."""

import math

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.lateness import Loss


class CountedLosses:
    """A replacement for `LossTracker` where the timestamps come from a packet counter.

    Such timestamps have no jitter, so every skipped step is a loss. Even one dropped sample is detected, and
    no sample has to be held back.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._last_stamp = math.inf
        self.released = 0
        self.late_s = 0.0

    def push(self, stamps: Floats, *, last: bool = False) -> list[Loss]:
        """Take the timestamps of the next chunk, and return the losses before or within it."""
        stamps = np.concatenate(([self._last_stamp], stamps))
        missing = np.rint((stamps[1:] - stamps[:-1]) * self._sfreq) - 1
        losses = [
            Loss(self.released + index, float(missing[index]) / self._sfreq)
            for index in np.flatnonzero(missing > 0).tolist()
        ]
        self._last_stamp = stamps[-1]
        self.released += len(missing)
        return losses
