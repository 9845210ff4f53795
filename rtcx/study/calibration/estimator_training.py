"""Fit a user's estimator to the windows of the runs, and cross-validate it in the built-in model's folds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx._utils.plugins import describe_failure
from rtcx._utils.progress import Progress
from rtcx.detect.estimator import estimator_scores, impute_bad_channels
from rtcx.detect.stored_estimator import FittedEstimators
from rtcx.errors import InputError, warn
from rtcx.study.calibration.cross_validation import (
    FITTED_STEPS_PER_S,
    MAX_FITTED_STEPS,
    N_FOLDS,
    HeldOut,
    folds_of,
    held_out_from,
    near_folds,
)
from rtcx.study.calibration.features import RunFeatures, task_shares

TASK_SHARE, REST_SHARE = 0.75, 0.1
"""A window counts as task if its overlap with a task is above TASK_SHARE, and as rest below REST_SHARE."""
MARGIN_S = 2.0
"""The least gap between a training window and a held-out window."""
WINDOWS_PER_BATCH = 256


def estimator_name(estimator: Any) -> str:
    """Return the class name of an estimator, or those of a pipeline's steps."""
    steps = [step for _, step in getattr(estimator, "steps", [("", estimator)])]
    return " + ".join(type(step).__name__ for step in steps)


class EstimatorTraining:
    """Fit two copies of an estimator: one tells any task from rest, and one tells the tasks apart."""

    def __init__(
        self,
        estimator: Any,
        runs: Sequence[RunFeatures],
        step_s: float,
        window: tuple[int, float],
        covariance: Floats,
        tasks: Sequence[str],
    ) -> None:
        """Label the steps. `window` is the length of the estimator's window, as (samples, seconds)."""
        self._estimator, self._runs, self._step_s = estimator, runs, step_s
        self._n_samples, self._covariance, self._n_tasks = window[0], covariance, len(tasks)
        folds = folds_of(runs)
        self._folds = np.concatenate(folds)
        self._run_of = np.repeat(np.arange(len(runs)), [len(run.times) for run in runs])
        self._index_in_run = np.concatenate([np.arange(len(run.times)) for run in runs])
        self._near = np.concatenate(
            [near_folds(run.times, each, window[1] + MARGIN_S) for run, each in zip(runs, folds, strict=True)]
        )
        shares = np.concatenate([task_shares(run.times, window[1], run.labelled, tasks) for run in runs])
        # Scale by the largest overlap, since a window that is longer than the task is never wholly inside it.
        any_task = shares[:, 0] / max(shares[:, 0].max(), 1e-9)
        self._is_task, self._is_rest = any_task > TASK_SHARE, any_task < REST_SHARE
        # The index of the task that makes up most of a window's task time, or -1 if there is none.
        self._task = np.argmax(np.column_stack((shares[:, 0] / 2, shares[:, 1:])), axis=1) - 1
        stride = max(round(1 / FITTED_STEPS_PER_S / step_s), math.ceil(len(shares) / MAX_FITTED_STEPS))
        self._is_fitted = (self._index_in_run % stride == 0) & ~np.concatenate([run.bursts for run in runs])
        self.task_gain = 1.0

    def fit(self, without: int | None = None) -> FittedEstimators:
        """Fit both copies of the estimator to all folds, or to all but the fold `without`."""
        chosen = self._is_fitted if without is None else self._is_fitted & ~self._near[:, without]
        detector = self._fit(chosen & (self._is_task | self._is_rest), self._is_task.astype(np.int64), 2)
        if detector is None and without is None:
            raise InputError("The cues leave no whole window of task or of rest. Give a shorter window_s.")
        task_classifier = None
        try:
            if self._n_tasks:
                task_classifier = self._fit(
                    chosen & self._is_task & (self._task >= 0), self._task, self._n_tasks
                )
        except InputError as error:
            if without is None:
                warn(f"Detections will name no task. In learning to tell the tasks apart: {error}")
        if task_classifier is None and without is None:
            self._n_tasks = 0
        return FittedEstimators(detector, task_classifier)

    def held_out(self, n_tasks: int, progress: Progress) -> HeldOut:
        """Score each step with estimators that were not fitted to its fold."""
        scores = np.zeros((len(self._folds), 1 + n_tasks))
        for fold in range(N_FOLDS):
            steps, fitted = np.flatnonzero(self._folds == fold), self.fit(fold)
            for start in range(0, 0 if fitted.detector is None else len(steps), WINDOWS_PER_BATCH):
                found = self._scores(fitted, batch := steps[start : start + WINDOWS_PER_BATCH])
                scores[batch, : found.shape[1]] = found
            # Remove each fold's offset. Otherwise a jump at the first cue of a fold would count as a hit.
            for run in np.unique(self._run_of[steps]):
                block = steps[self._run_of[steps] == run]
                scores[block] -= np.median(scores[block], axis=0)
            progress((fold + 1) / N_FOLDS)
        # Bring the task scores to the scale of the detection score.
        if spread := float(scores[:, 1:].std()) if n_tasks else 0.0:
            self.task_gain = float(scores[:, 0].std()) / spread
            scores[:, 1:] *= self.task_gain
        versions = np.repeat(scores[:, np.newaxis], N_FOLDS + 1, axis=1)
        return held_out_from(self._runs, self._step_s, versions, self._folds)

    def _fit(self, chosen: Bools, labels: Ints, n_classes: int) -> Any:
        """Return a fitted copy, or None if a class is missing from the chosen steps."""
        from sklearn.base import clone

        if len(np.unique(labels[chosen])) < n_classes:
            return None
        try:
            estimator = clone(self._estimator)
            estimator.fit(self._windows(np.flatnonzero(chosen)), labels[chosen])
        except Exception as error:
            raise InputError(
                f"The estimator could not be fitted: {describe_failure(error)} It must take an array of "
                "(n_windows, n_channels, n_samples), and labels from 0."
            ) from error
        return estimator

    def _scores(self, fitted: FittedEstimators, steps: Ints) -> Floats:
        """Score the windows of these steps, and turn the estimator's failures into an `InputError`."""
        try:
            scores = estimator_scores(fitted, self._windows(steps))
        except Exception as error:
            raise InputError(f"The estimator could not score a window: {describe_failure(error)}") from error
        if not np.isfinite(scores).all():
            raise InputError("The estimator gave NaN or infinity for a held-out window. Regularise it.")
        return scores

    def _windows(self, steps: Ints) -> Floats:
        """Return the steps' windows as (n_steps, n_channels, n_samples), with bad channels interpolated."""
        windows = []
        for number, index in zip(
            self._run_of[steps].tolist(), self._index_in_run[steps].tolist(), strict=True
        ):
            run = self._runs[number]
            data = run.signal[:, run.ends[index] - self._n_samples : run.ends[index]]
            windows.append(impute_bad_channels(data, run.good[index], self._covariance))
        return np.array(windows)
