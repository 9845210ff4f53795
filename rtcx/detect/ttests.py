"""One-sided t-tests on the trace of a measure. Each gives (p, t), with t larger in the chosen direction."""

import math
from collections import deque

from scipy.special import stdtr

from rtcx._utils.arrays import Floats
from rtcx.config import DetectorSettings

UNDECIDED = (math.nan, math.nan)


def _sign(settings: DetectorSettings) -> int:
    return -1 if settings.direction == "dip" else 1


class StepTest:
    """This hop's step against the RMS of earlier steps.

    Overlapping windows make the values almost identical, but their steps nearly independent.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._sign = _sign(settings)
        self._min_history = settings.min_history
        self._squares: deque[float] = deque(maxlen=settings.history)
        self._last: float | None = None
        self._is_resuming = False

    def update(self, value: float) -> tuple[float, float]:
        last, self._last = self._last, None if self._is_resuming else value
        self._is_resuming = False
        if last is None:
            return UNDECIDED
        step = value - last
        n_earlier, total = len(self._squares), sum(self._squares)
        self._squares.append(step * step)
        if n_earlier < self._min_history or total == 0:
            return UNDECIDED
        t = self._sign * step / math.sqrt(total / n_earlier)
        return float(stdtr(n_earlier, -t)), t

    def skip(self) -> None:
        # The size of a usual step outlives an artefact; a step across it is never taken.
        self._last = None

    def resume(self) -> None:
        # The first window holds the start of the filters, whose leaving would be a step.
        self._last, self._is_resuming = None, True

    def reset(self) -> None:
        self._last, self._is_resuming = None, False
        self._squares.clear()


class SectionsTest:
    """Roberts' test read literally: Welch's test of this hop's per-sample values against the last hop's.

    Those values are far from independent, so its p-values are far too small.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._sign = _sign(settings)
        self._last: Floats | None = None

    def update(self, section: Floats) -> tuple[float, float]:
        last, self._last = self._last, section
        if last is None or min(len(last), len(section)) < 2:
            return UNDECIDED
        new, old = (float(values.var(ddof=1)) / len(values) for values in (section, last))
        if not new + old > 0:
            return UNDECIDED
        t = self._sign * float(section.mean() - last.mean()) / math.sqrt(new + old)
        freedom = (new + old) ** 2 / (new**2 / (len(section) - 1) + old**2 / (len(last) - 1))
        return float(stdtr(freedom, -t)), t

    def skip(self) -> None:
        self._last = None

    reset = resume = skip
