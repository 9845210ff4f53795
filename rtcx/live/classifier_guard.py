"""Keep a user's classifier from delaying a live run."""

import queue
import threading
import time
from collections.abc import Callable

from rtcx._utils.arrays import Floats
from rtcx.detect.estimator import Predict

MAX_TIME_FRACTION = 0.8
"""The fraction of each step's duration that the classifier may use on average."""
CALL_TIMEOUT_S = 1.0
"""The longest wait for one call."""
MAX_OVERRUN_S = 0.5
"""Once the classifier is this far behind, steps are skipped until it has fully caught up."""
MAX_COUNTED_OVERRUN_S = 2.0
"""Any overrun beyond this is forgotten, so that catching up never takes long."""


class ClassifierGuard:
    """Call a classifier on its own thread, and skip steps while it is behind.

    A step is one decision of the model. `predict` must not raise: it returns None if the classifier fails,
    and that step also counts as skipped. `on_skipping` is called whenever `is_skipping` changes. `report` is
    called with a warning the first time that the classifier is too slow.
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
        self._overrun_s = 0.0
        """The time that the calls have taken beyond their allowance."""
        self._is_catching_up = self._has_unfinished_call = self._has_reported = False
        self.is_skipping = False
        """Whether the latest step gave no scores."""
        self._thread = threading.Thread(target=self._predict_windows, name="classifier", daemon=True)
        self._thread.start()

    def __call__(self, window: Floats) -> Floats | None:
        """Return the classifier's scores for a window, or None if this step is skipped."""
        self._overrun_s = max(self._overrun_s - MAX_TIME_FRACTION * self._step_s, 0.0)
        allowed_overrun_s = 0.0 if self._is_catching_up else MAX_OVERRUN_S
        self._is_catching_up = self._overrun_s > allowed_overrun_s
        if self._has_unfinished_call and not self._scores.empty():
            # Discard the answer to the call that timed out, since its step has passed.
            self._scores.get()
            self._has_unfinished_call = False
        scores = None if self._is_behind else self._predict_with_timeout(window)
        if self._is_behind and not self._has_reported:
            self._has_reported = True
            self._report(
                f"The classifier is too slow: it has {1000 * MAX_TIME_FRACTION * self._step_s:.0f} ms for a "
                "decision. Decisions are skipped while it is behind, and the recording goes on. "
                "Use a faster classifier."
            )
        if (scores is None) != self.is_skipping:
            self.is_skipping = scores is None
            self._on_skipping()
        return scores

    @property
    def _is_behind(self) -> bool:
        return self._is_catching_up or self._has_unfinished_call

    def close(self) -> None:
        self._windows.put(None)
        self._thread.join(CALL_TIMEOUT_S)

    def _predict_with_timeout(self, window: Floats) -> Floats | None:
        started = time.monotonic()
        self._windows.put(window.copy())
        try:
            return self._scores.get(timeout=CALL_TIMEOUT_S)
        except queue.Empty:
            self._has_unfinished_call = True
            return None
        finally:
            self._overrun_s = min(self._overrun_s + time.monotonic() - started, MAX_COUNTED_OVERRUN_S)

    def _predict_windows(self) -> None:
        while (window := self._windows.get()) is not None:
            self._scores.put(self._predict(window))
