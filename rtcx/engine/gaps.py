"""Tell lost samples from late ones, by their timestamps alone."""

import numpy as np

from rtcx.arrays import Floats

TOLERANCE_S = 0.06
CONFIRM_S = 1.0


class GapFinder:
    """Finds where samples are missing, with the same result for any chunking.

    A sample's lateness is its timestamp minus its count at the nominal rate. Jitter and bursts raise it for a
    moment; lost samples raise it for good. So a long step is a gap only if the lateness does not come back
    within `CONFIRM_S` of signal. Until that is known, the samples after the step are not `settled`.
    """

    def __init__(self, sfreq: float) -> None:
        self._period_s = 1 / sfreq
        self._tolerance_s = max(TOLERANCE_S, 1.5 / sfreq)
        self._span = max(2, round(CONFIRM_S * sfreq))
        self._lateness = np.empty(0)
        self._first = 0
        self._segment_start = 0
        self.settled = 0
        """How many samples are known to have no unreported gap before them."""

    def push(self, timestamps: Floats, *, last: bool = False) -> list[tuple[int, float]]:
        """The gaps now certain, as (index of the first sample after it, seconds missing)."""
        seen = self._first + len(self._lateness)
        counts = np.arange(seen, seen + len(timestamps))
        lateness = np.concatenate((self._lateness, timestamps - counts * self._period_s))
        start = max(self.settled - self._first, 1)
        steps = np.flatnonzero(lateness[start:] - lateness[start - 1 : -1] > self._tolerance_s) + start
        self.settled = seen + len(timestamps)
        gaps = []
        for step in steps.tolist():
            before = lateness[max(step - self._span, self._segment_start - self._first, 0) : step]
            after = lateness[step : step + self._span]
            missing_s = float(after.min() - before.min())
            if not missing_s > self._tolerance_s:
                continue
            if len(after) < self._span and not last:
                self.settled = self._first + step
                break
            self._segment_start = self._first + step
            gaps.append((self._segment_start, missing_s))
        dropped = max(self.settled - self._first - self._span, 0)
        self._lateness = lateness[dropped:]
        self._first += dropped
        return gaps
