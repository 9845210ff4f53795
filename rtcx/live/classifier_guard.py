"""Keep a user's classifier from holding up a live run."""

import queue
import threading
import time
from collections.abc import Callable

from rtcx._utils.arrays import Floats
from rtcx.detect.estimator import Predict

TIME_SHARE = 0.8
"""The share of each step's time that the classifier may use on average."""
MAX_DEBT_S = 1.0
"""No call is awaited longer. After an overrun of half this, steps are skipped to make up the time."""


class ClassifierGuard:
    """Call a classifier on a thread of its own, and skip steps while it is behind.

    `on_skipping` is called whenever `is_skipping` changes. A step at which the classifier fails counts too.
    """

    def __init__(
        self,
        predict: Predict,
        step_s: float,
        report: Callable[[str], None],
        on_skipping: Callable[[], None],
    ) -> None:
        self._predict, self._step_s, self._report, self._on_skipping = predict, step_s, report, on_skipping
        self._windows: queue.SimpleQueue[Floats | None] = queue.SimpleQueue()
        self._scores: queue.SimpleQueue[Floats | None] = queue.SimpleQueue()
        self._debt_s = 0.0
        self._is_overdue = self._is_resting = self.is_skipping = self._has_reported = False
        self._thread = threading.Thread(target=self._serve, name="classifier", daemon=True)
        self._thread.start()

    def __call__(self, window: Floats) -> Floats | None:
        self._debt_s = max(self._debt_s - TIME_SHARE * self._step_s, 0.0)
        self._is_resting = self._debt_s > (0.0 if self._is_resting else MAX_DEBT_S / 2)
        if self._is_overdue and not self._scores.empty():
            self._scores.get()
            self._is_overdue = False
        scores = None if self._is_resting or self._is_overdue else self._ask(window)
        if (self._is_resting or self._is_overdue) and not self._has_reported:
            self._has_reported = True
            self._report(
                f"The classifier is too slow: it has {1000 * TIME_SHARE * self._step_s:.0f} ms for a "
                "decision. Decisions are skipped while it is behind, and the recording goes on. "
                "Use a faster classifier."
            )
        if (scores is None) != self.is_skipping:
            self.is_skipping = scores is None
            self._on_skipping()
        return scores

    def close(self) -> None:
        self._windows.put(None)
        self._thread.join(MAX_DEBT_S)

    def _ask(self, window: Floats) -> Floats | None:
        started = time.monotonic()
        self._windows.put(window.copy())
        try:
            return self._scores.get(timeout=MAX_DEBT_S)
        except queue.Empty:
            self._is_overdue = True
            return None
        finally:
            self._debt_s = min(self._debt_s + time.monotonic() - started, 2 * MAX_DEBT_S)

    def _serve(self) -> None:
        while (window := self._windows.get()) is not None:
            self._scores.put(self._predict(window))
