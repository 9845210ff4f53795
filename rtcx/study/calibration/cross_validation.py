"""Ridge regression on the runs' features, cross-validated in blocks."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.detect.evidence import N_RISES, SMOOTHINGS_S, Baselines, Contrasts
from rtcx.study.calibration.features import RESET, RunFeatures

RIDGE = 2.5
"""The penalty, in mean squared lengths of a feature vector, for one fitted step a second."""
FITTED_A_SECOND = 2
"""Neighbouring steps share most of their signal, so more would only cost time."""
MOST_FITTED = 3000
N_FOLDS = 6
SEPARATION_S = 3.0
"""No step that is fitted to ends this near one that is held out. Features span 1 s."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Every step of every run in turn, scored by weights that were not fitted to its block.

    There are N_FOLDS + 1 versions of the scores. Version k never saw fold k, wherever the step lies, so what
    is tuned on its other folds can be tested on fold k. The last version is for tuning the saved model.
    """

    folds: Ints
    contrasts: list[Contrasts]
    residual: list[Contrasts]
    """The same, of the scores less their response to the tasks: a stand-in for rest."""


class Training:
    """Fits to the runs, or to all but some folds. `prior` is what the weights are shrunk towards."""

    def __init__(self, runs: Sequence[RunFeatures], step_s: float, prior: Floats | None = None) -> None:
        self._runs, self._step_s = runs, step_s
        self._folds = folds_of(runs)
        n_steps = sum(len(run.times) for run in runs)
        stride = max(round(1 / FITTED_A_SECOND / step_s), math.ceil(n_steps / MOST_FITTED))
        self._penalty = RIDGE / (stride * step_s)
        fitted = [np.flatnonzero(~run.bursts)[::stride] for run in runs]
        self._features = np.concatenate([run.features[rows] for run, rows in zip(runs, fitted, strict=True)])
        self._prior = (
            np.zeros((runs[0].targets.shape[1], self._features.shape[1])) if prior is None else prior
        )
        targets = np.concatenate([run.targets[rows] for run, rows in zip(runs, fitted, strict=True)])
        self._unexplained = targets - self._features @ self._prior.T
        self._near = np.concatenate(
            [
                near_folds(run.times, folds, SEPARATION_S)[rows]
                for run, folds, rows in zip(runs, self._folds, fitted, strict=True)
            ]
        )

    def fit(self, without: Sequence[int] = ()) -> Floats:
        """(1 + n_tasks, n_features)."""
        rows = ~self._near[:, list(without)].any(axis=1)
        return self._prior + _ridge(self._features[rows], self._unexplained[rows], self._penalty)

    def held_out(self) -> HeldOut:
        folds = np.concatenate(self._folds)
        scores = np.zeros((len(folds), N_FOLDS + 1, len(self._prior)))
        for one, other in itertools.combinations_with_replacement(range(N_FOLDS), 2):
            weights = self.fit((one, other)).T.astype(np.float32)
            for fold, version in {(one, other), (other, one)}:
                blocks = [
                    run.features[each == fold] for run, each in zip(self._runs, self._folds, strict=True)
                ]
                scores[folds == fold, version] = np.concatenate([block @ weights for block in blocks])
        scores[:, N_FOLDS] = scores[np.arange(len(folds)), folds]
        return held_out_from(self._runs, self._step_s, scores, folds)


def held_out_from(runs: Sequence[RunFeatures], step_s: float, scores: Floats, folds: Ints) -> HeldOut:
    """Take the baselines out of (n_steps, N_FOLDS + 1, 1 + n_tasks) held-out scores."""
    both = _contrasts(runs, step_s, np.concatenate((scores, _less_response(runs, scores, folds)), axis=1))
    return HeldOut(folds, both[: N_FOLDS + 1], both[N_FOLDS + 1 :])


def _less_response(runs: Sequence[RunFeatures], scores: Floats, folds: Ints) -> Floats:
    targets = np.concatenate([run.targets for run in runs])
    residual = scores.copy()
    for version in range(N_FOLDS + 1):
        seen = folds != version
        residual[:, version] -= targets @ np.linalg.lstsq(targets[seen], scores[seen, version], 1e-6)[0]
    return residual


def _contrasts(runs: Sequence[RunFeatures], step_s: float, scores: Floats) -> list[Contrasts]:
    """Return what the live detector makes of each version in (n_steps, n_versions, 1 + n_tasks)."""
    n_steps, n_versions, n_scores = scores.shape
    rises = np.full((n_versions, n_steps, N_RISES), np.nan)
    leanings = np.full((n_versions, n_steps, n_scores - 1, len(SMOOTHINGS_S)), np.nan)
    baselines = Baselines(step_s)
    steps = (zip(run.good, run.bursts.tolist(), run.breaks, strict=True) for run in runs)
    for index, (good, is_burst, before) in enumerate(itertools.chain.from_iterable(steps)):
        if before == RESET:
            baselines.reset()
        if contrasts := baselines.update(scores[index], good, is_burst=is_burst):
            rises[:, index], leanings[:, index] = contrasts
    return list(map(Contrasts, rises, leanings))


def folds_of(runs: Sequence[RunFeatures]) -> list[Ints]:
    """Each step's fold: blocks of consecutive trials, and equal parts of each recording without any."""
    numbers = [
        np.unique(np.searchsorted(run.labelled.trials.onsets[1:], run.times, "right"), return_inverse=True)[1]
        for run in runs
    ]
    counts = [each[-1] + 1 if run.labelled.trials else 0 for run, each in zip(runs, numbers, strict=True)]
    firsts = np.cumsum([0, *counts])
    return [
        (first + each) * N_FOLDS // firsts[-1] if count else np.arange(len(each)) * N_FOLDS // len(each)
        for first, count, each in zip(firsts, counts, numbers, strict=False)
    ]


def near_folds(times: Floats, folds: Ints, separation_s: float) -> Bools:
    """(n_steps, N_FOLDS): which steps lie in each fold, or too near it."""
    near = np.zeros((len(times), N_FOLDS), bool)
    for fold in np.unique(folds):
        block = times[folds == fold]
        near[:, fold] = (times >= block[0] - separation_s) & (times <= block[-1] + separation_s)
    return near


def _ridge(features: NDArray[np.float32], targets: Floats, penalty: float) -> Floats:
    """(n_targets, n_features). Centres `features`."""
    if len(features) < 2:
        return np.zeros((targets.shape[1], features.shape[1]))
    features -= features.mean(axis=0)
    centred = (targets - targets.mean(axis=0)).astype(np.float32)
    wide = len(features) < features.shape[1]
    products = features @ features.T if wide else features.T @ features
    products[np.diag_indices_from(products)] += penalty * np.trace(products) / len(features) + 1e-12
    factor = cho_factor(products, overwrite_a=True, check_finite=False)
    weights = features.T @ cho_solve(factor, centred) if wide else cho_solve(factor, features.T @ centred)
    return np.asarray(weights.T, dtype=np.float64)
