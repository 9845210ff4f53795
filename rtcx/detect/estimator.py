"""Score each step with a user's scikit-learn estimator, in place of the built-in model's weights."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.plugins import describe_failure
from rtcx.detect.stored_estimator import Fitted, StoredEstimator
from rtcx.errors import warn

MIN_PROBABILITY = 1e-6

Predict = Callable[[Floats], Floats | None]


def class_scores(estimator: Any, windows: Floats) -> Floats:
    """Return (n_windows, n_classes): each class's score, such as its log odds, against the others'."""
    if hasattr(estimator, "decision_function"):
        scores = np.asarray(estimator.decision_function(windows), dtype=np.float64).reshape(len(windows), -1)
    else:
        shares = np.asarray(estimator.predict_proba(windows), dtype=np.float64).reshape(len(windows), -1)
        shares = np.hstack((1 - shares, shares)) if shares.shape[1] == 1 else shares
        scores = np.log(np.maximum(shares, MIN_PROBABILITY))
    if scores.shape[1] == 1:
        return np.hstack((-scores, scores))
    others: Floats = (scores.sum(axis=1, keepdims=True) - scores) / (scores.shape[1] - 1)
    return scores - others


def estimator_scores(fitted: Fitted, windows: Floats, task_gain: float = 1.0) -> Floats:
    """Return (n_windows, 1 + n_tasks): the score for any task, and for each task against the others."""
    with np.errstate(all="ignore"):
        # An estimator may work in place.
        any_task = class_scores(fitted.detector, windows.copy())[:, 1:2]
        if fitted.namer is None:
            return any_task
        return np.hstack((any_task, task_gain * class_scores(fitted.namer, windows.copy())))


def filled_in(data: Floats, good: Bools, covariance: Floats) -> Floats:
    """Replace each bad channel with what the others predict of it, since an estimator needs them all.

    The part that they cannot predict is fixed noise of the usual size, which keeps the window at full rank.
    """
    if good.all():
        return data
    regression = np.linalg.solve(covariance[np.ix_(good, good)], covariance[np.ix_(good, ~good)]).T
    unexplained = np.diag(covariance[np.ix_(~good, ~good)] - regression @ covariance[np.ix_(good, ~good)])
    gain = data[good].var(axis=1).sum() / np.diag(covariance)[good].sum()
    noise = np.random.default_rng(0).standard_normal((len(unexplained), data.shape[1]))
    filled = data.copy()
    filled[~good] = regression @ data[good] + np.sqrt(gain * unexplained)[:, np.newaxis] * noise
    return filled


class EstimatorScorer:
    """Call the estimators on one window at a time. A failure costs that step, and is reported once."""

    def __init__(self, stored: StoredEstimator, covariance: Floats) -> None:
        self._fitted, self._task_gain, self._covariance = stored.fitted, stored.task_gain, covariance
        self.window_samples, self._n_scores = stored.window_samples, 1 + len(stored.tasks)
        self._has_failed = False
        self.is_skipping = False
        """Set for the steps that a live run had to skip, so that its recording gives the same detections."""
        self.report: Callable[[str], None] = warn
        self.call: Predict = self.predict
        """A live run replaces it, to limit the time that a call may take."""

    def scores(self, data: Floats, good: Bools) -> Floats | None:
        if self.is_skipping:
            return None
        return self.call(filled_in(data[:, -self.window_samples :], good, self._covariance))

    def predict(self, data: Floats) -> Floats | None:
        try:
            scores: Floats = estimator_scores(self._fitted, data[np.newaxis], self._task_gain).reshape(
                self._n_scores
            )
        except Exception as error:
            failure = f"failed: {describe_failure(error)}"
        else:
            if np.isfinite(scores).all():
                return scores
            failure = "returned NaN or infinity."
        if not self._has_failed:
            self._has_failed = True
            self.report(f"The classifier {failure} Nothing is detected where it does so. The rest goes on.")
        return None
