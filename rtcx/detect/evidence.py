"""Turn a model's scores into evidence and detections, one step at a time. Calibration uses the same code."""

import math
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Bools, Floats

SMOOTHINGS_S = (0.3, 1.0)
BASELINES_S = (5.0, 120.0)
BASELINE_QUANTILE = 0.1
MEAN_MEMORY_S = 60.0
SETTLING_S = 2.0
"""Scores before this time are kept out of the low-quantile baselines.

They are barely smoothed and the filters may still ring, so one outlier could become the baseline.
"""
WARM_UP_S = 2.8
BASELINE_EXPIRY_S = 10.0
"""How long the baselines are kept while a channel is bad. After that, its electrode may have been moved."""
N_BASELINE_CONTRASTS = len(SMOOTHINGS_S) * len(BASELINES_S)
_MAX_KEPT = 240


class RunningQuantile:
    """A running quantile of the values in the last `memory_s` seconds.

    To limit the cost, a long memory is subsampled so that it holds at most `_MAX_KEPT` values.
    """

    def __init__(self, quantile: float, memory_s: float, step_s: float, shape: tuple[int, ...] = ()) -> None:
        n_steps = max(1, round(memory_s / step_s))
        self._quantile = quantile
        self._every = math.ceil(n_steps / _MAX_KEPT)
        self._kept = np.empty((*shape, n_steps // self._every))
        self._count = 0

    def update(self, values: Floats | float) -> Floats:
        """Add the values of the next step, and return the current quantile."""
        index, skipped = divmod(self._count, self._every)
        self._count += 1
        if not skipped:
            self._kept[..., index % self._kept.shape[-1]] = values
            kept = self._kept[..., : index + 1].copy()
            rank = int(self._quantile * (kept.shape[-1] - 1))
            kept.partition(rank)
            self._value: Floats = kept[..., rank]
        return self._value


class Contrasts(NamedTuple):
    """The smoothed scores minus their baselines. Leading axes, if any, are steps or folds."""

    baseline_contrasts: Floats
    """(..., N_BASELINE_CONTRASTS): the task-versus-rest score minus each baseline, at each smoothing."""
    class_contrasts: Floats
    """(..., n_tasks, n_smoothings): each task's score against the other tasks, minus its running mean."""


class ContrastWeights(NamedTuple):
    """The weights that combine one person's `Contrasts` into evidence."""

    baseline_weights: Floats
    class_weights: Floats
    offset: float = 0.0

    def evidence(self, contrasts: Contrasts) -> Floats:
        """Return the weighted sum of the contrasts, using the class contrasts of the strongest task only.

        The class contrasts favour changes with the pattern of one particular task, which spontaneous
        fluctuations of the rhythms do not have.
        """
        evidence: Floats = contrasts.baseline_contrasts @ self.baseline_weights - self.offset
        if contrasts.class_contrasts.shape[-2]:
            evidence = evidence + (contrasts.class_contrasts @ self.class_weights).max(axis=-1)
        return evidence


class _BaselineState:
    """The smoothed scores and their baselines, for one particular set of good channels."""

    def __init__(self, scores: Floats, step_s: float) -> None:
        self._decays = np.exp(-step_s / np.array([*SMOOTHINGS_S, MEAN_MEMORY_S]))
        self._sums, self._weights = np.zeros((*scores.shape, len(self._decays))), np.zeros(len(self._decays))
        shape = (*scores.shape[:-1], len(SMOOTHINGS_S))
        # The baseline is a low quantile, because a mean would rise whenever the person performs the task.
        self._baselines = [RunningQuantile(BASELINE_QUANTILE, each, step_s, shape) for each in BASELINES_S]
        self._step_s, self._n_steps = step_s, 0
        self.contrasts: Contrasts | None = None
        self.used_at = 0.0

    def update(self, scores: Floats) -> None:
        self._sums = self._decays * self._sums + scores[..., np.newaxis]
        self._weights = self._decays * self._weights + 1
        self._n_steps += 1
        age_s = (self._n_steps - 0.5) * self._step_s
        if age_s < SETTLING_S:
            return
        # The last axis has each smoothing, then the long-term mean. The axis before it has the score for any
        # task, then the score of each task.
        means = self._sums / self._weights
        any_task = means[..., 0, :-1]
        excess = np.concatenate([any_task - each.update(any_task) for each in self._baselines], axis=-1)
        if age_s > WARM_UP_S:
            self.contrasts = Contrasts(excess, means[..., 1:, :-1] - means[..., 1:, -1:])


class Baselines:
    """Remove slow changes from the scores, such as those due to drowsiness or electrode placement."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._states: dict[bytes, _BaselineState] = {}
        self._elapsed_s = 0.0

    def reset(self) -> None:
        self._states.clear()

    def update(self, scores: Floats, good: Bools, *, is_burst: bool = False) -> Contrasts | None:
        """Add one step's scores, (..., 1 + n_tasks), and return their contrasts, or None while warming up.

        During a burst of power the scores are ignored, and the previous contrasts are returned.
        """
        # The scores shift when a channel goes bad or recovers. So that this cannot cause a detection, each
        # set of good channels has its own baselines.
        key = good.tobytes()
        self._elapsed_s += self._step_s
        if key not in self._states or self._elapsed_s - self._states[key].used_at > BASELINE_EXPIRY_S:
            self._states = {
                each: kept
                for each, kept in self._states.items()
                if self._elapsed_s - kept.used_at <= BASELINE_EXPIRY_S
            }
            self._states[key] = _BaselineState(scores, self._step_s)
        state = self._states[key]
        state.used_at = self._elapsed_s
        if not is_burst:
            state.update(scores)
        return state.contrasts


class Trigger:
    """Fire once each time the evidence rises through the threshold, except during the refractory time."""

    def __init__(self, refractory_s: float) -> None:
        self._refractory_s = refractory_s
        self._refractory_until = -math.inf
        self._low_evidence = math.nan
        """The latest evidence that was not above the threshold. While it is NaN, the trigger cannot fire."""

    def interrupt(self) -> None:
        """Require the evidence to fall below the threshold again, since a break can raise it."""
        self._low_evidence = math.nan

    def update(self, time: float, evidence: float, threshold: float) -> bool:
        """Return whether this step is a detection."""
        # The earlier evidence is compared with the current threshold, so that lowering the threshold does not
        # itself cause a detection.
        if not evidence > threshold:
            self._low_evidence = evidence
        elif self._low_evidence <= threshold and time >= self._refractory_until:
            self._low_evidence, self._refractory_until = math.nan, time + self._refractory_s
            return True
        return False
