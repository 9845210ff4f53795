"""The timing of a stream that is stamped from its packet counter, so that every skip is a loss."""

import math

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.lateness import Loss


class CountedLosses:
    """Serves in place of `LossTracker`. It sees the loss of a single sample, and holds none back."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._last_stamp = math.inf
        self.released = 0
        self.late_s = 0.0

    def push(self, stamps: Floats, *, last: bool = False) -> list[Loss]:
        stamps = np.concatenate(([self._last_stamp], stamps))
        missing = np.rint((stamps[1:] - stamps[:-1]) * self._sfreq) - 1
        losses = [
            Loss(self.released + at, float(missing[at]) / self._sfreq)
            for at in np.flatnonzero(missing > 0).tolist()
        ]
        self._last_stamp = stamps[-1]
        self.released += len(missing)
        return losses
