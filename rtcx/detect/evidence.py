"""From a model's scores to evidence and detections, a step at a time. Calibration runs the same code."""

import math
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Bools, Floats

SMOOTHINGS_S = (0.3, 1.0)
BASELINES_S = (5.0, 120.0)
BASELINE_QUANTILE = 0.1
MEAN_MEMORY_S = 60.0
SETTLING_S = 2.0
"""The first scores are hardly smoothed, and the filters may ring: one of them would be the baseline."""
WARM_UP_S = 2.8
SET_ASIDE_S = 10.0
"""Baselines are kept this long while a channel is bad. After that its electrode may have been moved."""
N_RISES = len(SMOOTHINGS_S) * len(BASELINES_S)
_MOST_KEPT = 240


class RunningQuantile:
    """A quantile of the last `memory_s`, or of all so far. A long memory keeps only every few steps."""

    def __init__(self, quantile: float, memory_s: float, step_s: float, shape: tuple[int, ...] = ()) -> None:
        n_steps = max(1, round(memory_s / step_s))
        self._quantile = quantile
        self._every = math.ceil(n_steps / _MOST_KEPT)
        self._kept = np.empty((*shape, n_steps // self._every))
        self._count = 0

    def update(self, values: Floats | float) -> Floats:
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
    """The scores against their baselines. Leading axes, if any, are steps or folds."""

    rises: Floats
    """(..., N_RISES): the score for any task, above each baseline, at each smoothing."""
    leanings: Floats
    """(..., n_tasks, n_smoothings): each task's score against the others, less its running mean."""


class Mix(NamedTuple):
    """How one person's contrasts are weighed."""

    rises: Floats
    leanings: Floats
    offset: float = 0.0

    def evidence(self, contrasts: Contrasts) -> Floats:
        """A rise counts for more if it has the pattern of one task, which the rhythms' own swings lack."""
        evidence: Floats = contrasts.rises @ self.rises - self.offset
        if contrasts.leanings.shape[-2]:
            evidence = evidence + (contrasts.leanings @ self.leanings).max(axis=-1)
        return evidence


class _History:
    """The baselines for one set of good channels."""

    def __init__(self, scores: Floats, step_s: float) -> None:
        self._decays = np.exp(-step_s / np.array([*SMOOTHINGS_S, MEAN_MEMORY_S]))
        self._sums, self._weights = np.zeros((*scores.shape, len(self._decays))), np.zeros(len(self._decays))
        shape = (*scores.shape[:-1], len(SMOOTHINGS_S))
        # A low quantile and not the mean, so that using the switch does not raise its baseline.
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
        means = self._sums / self._weights
        any_task = means[..., 0, :-1]
        rises = np.concatenate([any_task - each.update(any_task) for each in self._baselines], axis=-1)
        if age_s > WARM_UP_S:
            self.contrasts = Contrasts(rises, means[..., 1:, :-1] - means[..., 1:, -1:])


class Baselines:
    """Takes out of the scores what is slow, such as drowsiness or another day's electrodes."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._histories: dict[bytes, _History] = {}
        self._used_s = 0.0

    def reset(self) -> None:
        self._histories.clear()

    def update(self, scores: Floats, good: Bools, *, is_burst: bool = False) -> Contrasts | None:
        """`scores` is (..., 1 + n_tasks). None while warming up. In a burst nothing moves."""
        # A channel that drops out or comes back moves the scores, and that is no event.
        key = good.tobytes()
        self._used_s += self._step_s
        if key not in self._histories or self._used_s - self._histories[key].used_at > SET_ASIDE_S:
            self._histories = {
                each: kept
                for each, kept in self._histories.items()
                if self._used_s - kept.used_at <= SET_ASIDE_S
            }
            self._histories[key] = _History(scores, self._step_s)
        history = self._histories[key]
        history.used_at = self._used_s
        if not is_burst:
            history.update(scores)
        return history.contrasts


class Trigger:
    """Fire once for each rise of the evidence through the threshold, outside the refractory time."""

    def __init__(self, refractory_s: float) -> None:
        self._refractory_s = refractory_s
        self._free_at = -math.inf
        self._low_evidence = math.nan

    def interrupt(self) -> None:
        """Wait for the evidence to fall first. After a break, high evidence may be due to the break."""
        self._low_evidence = math.nan

    def update(self, time: float, evidence: float, threshold: float) -> bool:
        # The earlier evidence is compared with the present threshold, so lowering that fires nothing.
        if not evidence > threshold:
            self._low_evidence = evidence
        elif self._low_evidence <= threshold and time >= self._free_at:
            self._low_evidence, self._free_at = math.nan, time + self._refractory_s
            return True
        return False
