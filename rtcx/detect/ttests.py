"""One-sided t-tests on the time course of a measure.

Each test's `update` returns (p, t), where t is positive for a change in the configured direction.
"""

import math
from collections import deque

from scipy.special import ndtri, owens_t, stdtr

from rtcx._utils.arrays import Floats
from rtcx.config import DetectorSettings

UNDECIDED = (math.nan, math.nan)


def _sign(settings: DetectorSettings) -> int:
    return -1 if settings.direction == "dip" else 1


class StepTest:
    """Test the change over the last `span` hops against the RMS of earlier one-hop differences.

    In this class a *step* is such a difference, and not one of a model's decisions.

    Because windows overlap, consecutive values are almost identical, but their differences are nearly
    independent. A change over k hops is the sum of k steps, so it is divided by √k. Just after an
    interruption, k is less than `span`.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._sign = _sign(settings)
        self._min_history = settings.min_history
        self._squares: deque[float] = deque(maxlen=settings.history)
        self._values: deque[float] = deque(maxlen=settings.span + 1)
        self._is_resuming = False

    def update(self, value: float) -> tuple[float, float]:
        if not self._is_resuming:
            self._values.append(value)
        self._is_resuming = False
        if (n_steps := len(self._values) - 1) < 1:
            return UNDECIDED
        step = value - self._values[-2]
        n_earlier, total = len(self._squares), sum(self._squares)
        self._squares.append(step * step)
        if n_earlier < self._min_history or total == 0:
            return UNDECIDED
        t = self._sign * (value - self._values[0]) / math.sqrt(n_steps * total / n_earlier)
        return float(stdtr(n_earlier, -t)), t

    def skip(self) -> None:
        # Keep the typical step size, but never compute a step across an artefact.
        self._values.clear()

    def resume(self) -> None:
        # Ignore the first window. It contains the filters' transient, whose end would look like a step.
        self._values.clear()
        self._is_resuming = True

    def reset(self) -> None:
        self._values.clear()
        self._squares.clear()
        self._is_resuming = False


def hops_between_false_alarms(alpha: float, span: int, n_blocked: int) -> float:
    """Return the mean number of hops from one detection of the step test to the next, at rest.

    Successive changes share all but one of their steps, so hops with p < alpha come in runs. The runs are
    modelled as a two-state Markov chain. With a span of 1, the result is n_blocked + 1 / alpha.
    """
    # The probability that a run starts at a given hop. This is the probability that, of two normal values
    # with a correlation of 1 - 1 / span, only the second exceeds the threshold.
    p_start = 2 * float(owens_t(ndtri(alpha), math.sqrt(1 / (2 * span - 1))))
    autocorrelation = 1 - p_start / (alpha * (1 - alpha))
    p_below = (1 - alpha) * (1 - autocorrelation ** (n_blocked + 1))
    return n_blocked + 1 + p_below * (1 - alpha) / p_start if p_start else math.inf


class SectionsTest:
    """Roberts' test as published: Welch's t-test between this hop's and the last hop's per-sample values.

    These values are strongly correlated, so the p-values are far too small.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._sign = _sign(settings)
        self._last: Floats | None = None

    def update(self, section: Floats) -> tuple[float, float]:
        last, self._last = self._last, section
        if last is None or min(len(last), len(section)) < 2:
            return UNDECIDED
        # These are the squared standard errors of the two means.
        new, old = (float(values.var(ddof=1)) / len(values) for values in (section, last))
        if not new + old > 0:
            return UNDECIDED
        t = self._sign * float(section.mean() - last.mean()) / math.sqrt(new + old)
        dof = (new + old) ** 2 / (new**2 / (len(section) - 1) + old**2 / (len(last) - 1))
        return float(stdtr(dof, -t)), t

    def skip(self) -> None:
        self._last = None

    reset = resume = skip
