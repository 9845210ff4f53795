"""Fit the model's weights by ridge regression, and cross-validate them on blocks of consecutive trials."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.detect.evidence import N_BASELINE_CONTRASTS, SMOOTHINGS_S, Baselines, Contrasts
from rtcx.study.calibration.feature_store import Singles
from rtcx.study.calibration.features import RESET, RunFeatures

RIDGE = 2.5
"""The ridge penalty, in mean squared lengths of a feature vector, if one step per second is fitted."""
FITTED_STEPS_PER_S = 2
"""Neighbouring steps share most of their signal, so fitting more of them would only cost time."""
MAX_FITTED_STEPS = 3000
N_FOLDS = 6
SEPARATION_S = 3.0
"""The minimum time between a training step and a held-out step. Each step's features span 1 s."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The held-out scores of all steps, with the runs concatenated.

    A step is always scored by weights that were fitted without its own fold. For nested cross-validation
    there are N_FOLDS + 1 versions of the scores. In version k, fold k was left out of every fit as well, so
    settings tuned on the other folds of version k can be tested on fold k. The last version leaves out only
    each step's own fold, and is used to tune the saved model.
    """

    folds: Ints
    """The fold of each step."""
    contrasts: list[Contrasts]
    """Each version of the scores, relative to its running baselines."""
    residual: list[Contrasts]
    """The contrasts after the response to the tasks is regressed out, as an estimate of rest."""


class Training:
    """Fit the built-in model to all folds of the runs, or to some. The weights are shrunk towards `prior`."""

    def __init__(self, runs: Sequence[RunFeatures], step_s: float, prior: Floats | None = None) -> None:
        self._runs, self._step_s = runs, step_s
        self._folds = folds_of(runs)
        n_steps = sum(len(run.times) for run in runs)
        stride = max(round(1 / FITTED_STEPS_PER_S / step_s), math.ceil(n_steps / MAX_FITTED_STEPS))
        training_rows = [np.flatnonzero(~run.bursts)[::stride] for run in runs]
        features = np.concatenate(
            [run.features.rows(rows) for run, rows in zip(runs, training_rows, strict=True)]
        )
        self._ridge = _Ridge(features, RIDGE / (stride * step_s))
        self._prior = np.zeros((runs[0].targets.shape[1], features.shape[1])) if prior is None else prior
        targets = np.concatenate([run.targets[rows] for run, rows in zip(runs, training_rows, strict=True)])
        self._unexplained = targets - features @ self._prior.T
        self._near = np.concatenate(
            [
                near_folds(run.times, folds, SEPARATION_S)[rows]
                for run, folds, rows in zip(runs, self._folds, training_rows, strict=True)
            ]
        )

    def fit(self, without: Sequence[int] = ()) -> Floats:
        """Return weights of shape (1 + n_tasks, n_features), fitted without the folds in `without`."""
        rows = np.asarray(~self._near[:, list(without)].any(axis=1))
        weights: Floats = self._prior + self._ridge.fit(rows, self._unexplained[rows])
        return weights

    def held_out(self) -> HeldOut:
        """Fit without each fold and each pair of folds, and score the steps that were left out."""
        folds = np.concatenate(self._folds)
        # Row k lists the two folds that each version of fold k's scores leaves out.
        left_out = [
            [(min(fold, other), max(fold, other)) for other in (*range(N_FOLDS), fold)]
            for fold in range(N_FOLDS)
        ]
        fits = {pair: self.fit(pair) for pair in set(itertools.chain(*left_out))}
        weights = [np.concatenate([fits[pair] for pair in pairs], dtype=np.float32).T for pairs in left_out]
        scores, start = np.empty((len(folds), (N_FOLDS + 1) * len(self._prior))), 0
        for block in (block for run in self._runs for block in run.features.blocks()):
            steps, start = np.arange(start, start + len(block)), start + len(block)
            for fold in np.unique(folds[steps]):
                in_fold = folds[steps] == fold
                scores[steps[in_fold]] = block[in_fold] @ weights[fold]
        return held_out_from(self._runs, self._step_s, scores.reshape(len(folds), N_FOLDS + 1, -1), folds)


def held_out_from(runs: Sequence[RunFeatures], step_s: float, scores: Floats, folds: Ints) -> HeldOut:
    """Build a `HeldOut` from raw scores of shape (n_steps, N_FOLDS + 1, 1 + n_tasks)."""
    both = _contrasts(
        runs, step_s, np.concatenate((scores, _without_task_response(runs, scores, folds)), axis=1)
    )
    return HeldOut(folds, both[: N_FOLDS + 1], both[N_FOLDS + 1 :])


def _without_task_response(runs: Sequence[RunFeatures], scores: Floats, folds: Ints) -> Floats:
    """Regress the task targets out of each version of the scores, fitting without that version's fold."""
    targets = np.concatenate([run.targets for run in runs])
    residual = scores.copy()
    for version in range(N_FOLDS + 1):
        seen = folds != version
        # The 1e-6 is `rcond`, the cutoff for small singular values.
        residual[:, version] -= targets @ np.linalg.lstsq(targets[seen], scores[seen, version], 1e-6)[0]
    return residual


def _contrasts(runs: Sequence[RunFeatures], step_s: float, scores: Floats) -> list[Contrasts]:
    """Apply the live detector's baselines to each version in (n_steps, n_versions, 1 + n_tasks) scores."""
    n_steps, n_versions, n_scores = scores.shape
    baseline_contrasts = np.full((n_versions, n_steps, N_BASELINE_CONTRASTS), np.nan)
    class_contrasts = np.full((n_versions, n_steps, n_scores - 1, len(SMOOTHINGS_S)), np.nan)
    baselines = Baselines(step_s)
    steps = (zip(run.good, run.bursts.tolist(), run.breaks, strict=True) for run in runs)
    for index, (good, is_burst, break_before) in enumerate(itertools.chain.from_iterable(steps)):
        if break_before == RESET:
            baselines.reset()
        if contrasts := baselines.update(scores[index], good, is_burst=is_burst):
            baseline_contrasts[:, index], class_contrasts[:, index] = contrasts
    return list(map(Contrasts, baseline_contrasts, class_contrasts))


def folds_of(runs: Sequence[RunFeatures]) -> list[Ints]:
    """Return the fold of each step, as one array per run.

    The trials of all runs are divided into N_FOLDS consecutive blocks. A run without trials is divided into
    N_FOLDS equal parts.
    """
    trial_numbers = [
        np.unique(np.searchsorted(run.labelled.trials.onsets[1:], run.times, "right"), return_inverse=True)[1]
        for run in runs
    ]
    counts = [
        each[-1] + 1 if run.labelled.trials else 0 for run, each in zip(runs, trial_numbers, strict=True)
    ]
    offsets = np.cumsum([0, *counts])
    return [
        (offset + each) * N_FOLDS // offsets[-1] if count else np.arange(len(each)) * N_FOLDS // len(each)
        for offset, count, each in zip(offsets, counts, trial_numbers, strict=False)
    ]


def near_folds(times: Floats, folds: Ints, separation_s: float) -> Bools:
    """Return an (n_steps, N_FOLDS) mask of the steps that are in each fold or within `separation_s` of it."""
    near = np.zeros((len(times), N_FOLDS), bool)
    for fold in np.unique(folds):
        block = times[folds == fold]
        near[:, fold] = (times >= block[0] - separation_s) & (times <= block[-1] + separation_s)
    return near


class _Ridge:
    """Ridge regression with an intercept, for many overlapping subsets of the same rows.

    `penalty` is in units of the mean squared length of a centred feature vector.
    """

    def __init__(self, features: Singles, penalty: float) -> None:
        self._features, self._penalty = features, penalty

    def fit(self, rows: Bools, targets: Floats) -> Floats:
        """Fit the chosen rows to their targets, and return the weights as (n_targets, n_features)."""
        n_rows, n_features = len(targets), self._features.shape[1]
        if n_rows < 2:
            return np.zeros((targets.shape[1], n_features))
        centred = (targets - targets.mean(axis=0)).astype(np.float32)
        if n_rows >= n_features:
            features = self._features[rows]
            features -= features.mean(axis=0)
            return self._solve(features.T @ features, features.T @ centred, n_rows).T.astype(np.float64)
        # With fewer rows than features, the dual form is the smaller problem. Its matrix is a part of the
        # Gram matrix of all the rows, and centring that part has the same effect as centring the features.
        gram = self._gram[rows].compress(rows, axis=1)
        means = gram.mean(axis=1)
        gram -= means
        gram -= (means - means.mean())[:, np.newaxis]
        coefficients = self._solve(gram, centred, n_rows)
        dual = np.zeros((targets.shape[1], len(rows)), np.float32)
        dual[:, rows] = (coefficients - coefficients.mean(axis=0)).T
        return (dual @ self._features).astype(np.float64)

    @cached_property
    def _gram(self) -> Singles:
        return self._features @ self._features.T

    def _solve(self, products: Singles, right_side: Singles, n_rows: int) -> Singles:
        """Add the penalty to a symmetric matrix, which is overwritten, and solve the linear system."""
        products[np.diag_indices_from(products)] += self._penalty * np.trace(products) / n_rows + 1e-12
        # The transpose is in Fortran order, so LAPACK needs no copy of it.
        factor = cho_factor(products.T, lower=True, overwrite_a=True, check_finite=False)
        solution: Singles = cho_solve(factor, right_side, check_finite=False)
        return solution
