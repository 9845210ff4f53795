"""Score each step with a user's scikit-learn estimator, in place of the built-in model's weights."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.plugins import describe_failure
from rtcx.detect.stored_estimator import FittedEstimators, StoredEstimator
from rtcx.errors import warn

MIN_PROBABILITY = 1e-6

Predict = Callable[[Floats], Floats | None]


def class_scores(estimator: Any, windows: Floats) -> Floats:
    """Score each class against the others, for example as log odds. Returns (n_windows, n_classes)."""
    if hasattr(estimator, "decision_function"):
        scores = np.asarray(estimator.decision_function(windows), dtype=np.float64).reshape(len(windows), -1)
    else:
        probabilities = np.asarray(estimator.predict_proba(windows), dtype=np.float64).reshape(
            len(windows), -1
        )
        probabilities = (
            np.hstack((1 - probabilities, probabilities)) if probabilities.shape[1] == 1 else probabilities
        )
        scores = np.log(np.maximum(probabilities, MIN_PROBABILITY))
    if scores.shape[1] == 1:
        return np.hstack((-scores, scores))
    others: Floats = (scores.sum(axis=1, keepdims=True) - scores) / (scores.shape[1] - 1)
    return scores - others


def estimator_scores(fitted: FittedEstimators, windows: Floats, task_gain: float = 1.0) -> Floats:
    """Score any task against rest, then each task against the others: (n_windows, 1 + n_tasks)."""
    with np.errstate(all="ignore"):
        # Pass copies, because an estimator may modify its input.
        any_task = class_scores(fitted.detector, windows.copy())[:, 1:2]
        if fitted.task_classifier is None:
            return any_task
        return np.hstack((any_task, task_gain * class_scores(fitted.task_classifier, windows.copy())))


def impute_bad_channels(data: Floats, good: Bools, covariance: Floats) -> Floats:
    """Estimate each bad channel by regression on the good ones, since an estimator needs every channel.

    Fixed noise with the expected residual variance is added, so that the window keeps its full rank.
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
    """Score one window at a time with a user's estimators.

    If an estimator fails, that step has no score. Only the first failure is reported.
    """

    def __init__(self, stored: StoredEstimator, covariance: Floats) -> None:
        self._fitted, self._task_gain, self._covariance = stored.fitted, stored.task_gain, covariance
        self.window_samples, self._n_scores = stored.window_samples, 1 + len(stored.tasks)
        self._has_failed = False
        self.is_skipping = False
        """Whether to skip this step, as the live run did, so that its recording gives the same results."""
        self.report: Callable[[str], None] = warn
        self.call: Predict = self.predict
        """The function that scores a window. A live run replaces it with one that has a time limit."""

    def scores(self, data: Floats, good: Bools) -> Floats | None:
        """Return the scores for the latest samples of `data`, or None if this step is skipped or fails."""
        if self.is_skipping:
            return None
        return self.call(impute_bad_channels(data[:, -self.window_samples :], good, self._covariance))

    def predict(self, data: Floats) -> Floats | None:
        """Call the estimators on one complete window. Return None if they fail or give no finite scores."""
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
            self.report(
                f"The classifier {failure} Nothing is detected at the steps where this happens, "
                "but the run continues."
            )
        return None
