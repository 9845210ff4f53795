"""The `sustained` test: has a measure left its recent level, and stayed away?"""

import math
from collections import deque

import numpy as np
from scipy.special import stdtr

from rtcx.config import DetectorSettings


class SustainedTest:
    """Compares each of the last `sustain` values with up to `history` values before them.

    Each gets Student's t for one new observation, and the weakest of them decides. That needs no assumption
    about how the values of a run depend on each other, and no single outlier can pass it.

    Values that raise an alarm stay out of the baseline, or one seizure would hide the next. Once an alarm has
    lasted `history` hops, the new level is taken as normal and the baseline starts again.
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
        """(p, evidence), both NaN while warming up. Evidence is t, larger for the configured direction."""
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
        """A hop was invalid, so the run is broken. The baseline still holds."""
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
        # A baseline that never varies gives no scale to judge a change by.
        if not np.ptp(baseline):
            return math.nan, math.nan
        t = float((min(self._recent) - baseline.mean()) / (baseline.std(ddof=1) * math.sqrt(1 + 1 / n)))
        return float(stdtr(n - 1, -t)), t
