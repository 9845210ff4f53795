"""The `sustained` test, which detects a lasting change of a measure from its recent level."""

import math
from collections import deque

import numpy as np
from scipy.special import stdtr

from rtcx.config import DetectorSettings


class SustainedTest:
    """Compare each of the last `sustain` values with a baseline of up to `history` earlier values.

    Each value gets Student's t for a single new observation, and the smallest t is the result. This needs no
    assumption about the correlation between consecutive values, and a single outlier cannot raise an alarm.

    Values that raise an alarm are kept out of the baseline, because otherwise one seizure would mask the
    next. Once an alarm has lasted `history` hops, the new level is accepted as normal and the baseline
    restarts.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._sign = 1.0 if settings.direction == "rise" else -1.0
        self._baseline: deque[float] = deque(maxlen=settings.history)
        self._recent: deque[float] = deque()
        self._n_alarming = 0
        """How many of the recent values, oldest first, were part of an alarm."""
        self._alarm_hops = 0

    def update(self, value: float) -> tuple[float, float]:
        """Add a value and return (p, t), or NaNs while warming up. t is positive in the tested direction."""
        if not math.isfinite(value):
            self.skip()
            return math.nan, math.nan
        self._recent.append(self._sign * value)
        if len(self._recent) > self._settings.sustain:
            self._retire_oldest()
        p, t = self._compare()
        if p < self._settings.alpha:
            self._n_alarming = len(self._recent)
            self._alarm_hops += 1
            if self._alarm_hops >= self._settings.history:
                self.reset()
        else:
            self._alarm_hops = 0
        return p, t

    def skip(self) -> None:
        """Restart the sequence of recent values after an invalid hop. The baseline is kept."""
        while self._recent:
            self._retire_oldest()

    resume = skip

    def reset(self) -> None:
        self._baseline.clear()
        self._recent.clear()
        self._n_alarming = self._alarm_hops = 0

    def _retire_oldest(self) -> None:
        oldest = self._recent.popleft()
        if self._n_alarming:
            self._n_alarming -= 1
        else:
            self._baseline.append(oldest)

    def _compare(self) -> tuple[float, float]:
        n = len(self._baseline)
        if n < self._settings.min_history or len(self._recent) < self._settings.sustain:
            return math.nan, math.nan
        baseline = np.array(self._baseline)
        # A constant baseline has no variance, so t is undefined.
        if not np.ptp(baseline):
            return math.nan, math.nan
        t = float((min(self._recent) - baseline.mean()) / (baseline.std(ddof=1) * math.sqrt(1 + 1 / n)))
        # stdtr is the cumulative distribution function of Student's t.
        return float(stdtr(n - 1, -t)), t
