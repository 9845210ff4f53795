"""The detector of a calibrated model. Calibration uses the same code, so its scores apply to live runs."""

import math
from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.detect.decision import Decision, Values
from rtcx.detect.estimator import EstimatorScorer
from rtcx.detect.evidence import Baselines, Contrasts, ContrastWeights, RunningQuantile, Trigger
from rtcx.detect.stepping import Sensitivity, SteppingDetector, step_seconds
from rtcx.detect.tangent import TangentSpace, lagged_gram
from rtcx.measures.streaming import Layout, Window

SPAN_S = 1.0
# This is a quarter of a mu cycle and half of a beta cycle, so the weights can separate the two bands.
LAG_S = 0.024
BURST_RATIO = 2.0
MEDIAN_POWER_S = 30.0
TASK_DELAY_S = 0.7
"""The task is identified this long after a detection, or sooner if the hop ends, so that one hop has both."""
MIN_TASK_SCORE = 0.2
"""The score, in units of `task_scale`, that a task needs to be reported. Lower ones are too often wrong."""


def span_samples(layout: Layout) -> int:
    return min(layout.window, round(SPAN_S * layout.sfreq))


def lag_samples(layout: Layout) -> int:
    return max(1, round(LAG_S * layout.sfreq))


class Features:
    """Compute the tangent-space features of each step, and detect bursts of power.

    Muscle activity causes such bursts, and motor imagery does not.
    """

    def __init__(self, layout: Layout, space: TangentSpace) -> None:
        self._space, self._lag, self._step_s = space, lag_samples(layout), step_seconds(layout)
        self.reset()

    def reset(self) -> None:
        self._median_power = RunningQuantile(0.5, MEDIAN_POWER_S, self._step_s)

    def update(self, data: Floats, good: Bools) -> tuple[Floats, bool]:
        """Return the features of one step, and whether its power is a burst."""
        features, power = self._space.features_and_power(lagged_gram(data, self._lag), good)
        return features, bool(power > BURST_RATIO * self._median_power.update(power))


def trigger_for(layout: Layout, refractory_s: float) -> Trigger:
    """Create a trigger whose detections are at least one hop apart, since a hop can report only one."""
    return Trigger(max(refractory_s, layout.hop / layout.sfreq))


def task_scores(contrasts: Contrasts) -> Floats:
    """Return the scores, (..., n_tasks), that are used to identify the task.

    These are the class contrasts with the longest smoothing, which averages over more of the task.
    """
    return contrasts.class_contrasts[..., -1]


def leading_task(scores: Floats) -> int | None:
    """Return the index of the highest of the scaled `task_scores`, or None if it is too low to report."""
    return int(scores.argmax()) if scores.max() >= MIN_TASK_SCORE else None


def is_task_due(waited_s: float, phase: int) -> bool:
    """Return whether it is time to identify the task, `waited_s` seconds after a detection."""
    return phase == 0 or waited_s > TASK_DELAY_S - 0.02


def _softmax(scores: dict[str, float]) -> tuple[tuple[str, float], ...]:
    """Turn the tasks' scores into shares that sum to 1. For so few numbers, Python is faster than NumPy."""
    highest = max(scores.values())
    odds = {task: math.exp(score - highest) for task, score in scores.items()}
    total = sum(odds.values())
    return tuple([(task, each / total) for task, each in odds.items()])


class PersonalDetector(SteppingDetector):
    """The detector for a model of version 2 or later.

    `scorer` gives one score for any task against rest, and one for each of `tasks`. It is either a user's
    estimator or the weights of the tangent-space features. A task that is never reported is None in `tasks`.
    """

    def __init__(
        self,
        layout: Layout,
        channels: Sequence[str],
        sensitivity: Sensitivity,
        refractory_s: float,
        space: TangentSpace,
        scorer: Floats | EstimatorScorer,
        weights: ContrastWeights,
        tasks: Sequence[str | None],
        task_scale: float,
    ) -> None:
        super().__init__(layout, channels, sensitivity)
        self.step_samples = span_samples(layout)
        self._span, self.usual_covariance = self.step_samples, space.covariance
        if isinstance(scorer, EstimatorScorer):
            self.classifier, self.step_samples = scorer, max(scorer.window_samples, self._span)
        self._scorer, self._weights, self._tasks, self._task_scale = scorer, weights, tasks, task_scale
        self._features = Features(layout, space)
        self._baselines = Baselines(step_seconds(layout))
        self._trigger = trigger_for(layout, refractory_s)
        self._max_evidence = math.nan
        self._task_pending_since: float | None = None

    def step(self, window: Window, time: float, phase: int) -> Decision | None:
        if not self._is_usable(window):
            self._interrupt()
            return None
        data, good = window.data.take(self._picks, 0), window.good.take(self._picks)
        if isinstance(self._scorer, np.ndarray):
            features, is_burst = self._features.update(data, good)
            scores = self._scorer.dot(features)
        elif (estimated := self._scorer.scores(data, good)) is not None:
            scores, is_burst = estimated, self._features.update(data[:, -self._span :], good)[1]
        else:
            self._interrupt()
            return Decision()
        contrasts = self._baselines.update(scores, good, is_burst=is_burst)
        evidence = math.nan if contrasts is None else float(self._weights.evidence(contrasts))
        fires = self._trigger.update(time, evidence, self.threshold)
        if evidence > self._max_evidence or math.isnan(self._max_evidence):
            self._max_evidence = evidence
        if contrasts is None or not any(self._tasks):
            self._task_pending_since = None
            return self._decision(evidence, fires)
        scores = task_scores(contrasts) / self._task_scale
        reportable = {task: score for task, score in zip(self._tasks, scores.tolist(), strict=True) if task}
        self._task_pending_since = time if fires else self._task_pending_since
        leading = None
        if self._task_pending_since is not None and is_task_due(time - self._task_pending_since, phase):
            self._task_pending_since, leading = None, leading_task(scores)
        task = None if leading is None else self._tasks[leading]
        return self._decision(evidence, fires)._replace(shares=_softmax(reportable), task=task)

    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        highest, self._max_evidence = self._max_evidence, math.nan
        return self._decision(highest) if self._is_usable(window) else None

    def resume(self) -> None:
        self._max_evidence = math.nan
        self._interrupt()

    def reset(self) -> None:
        self.resume()
        self._features.reset()
        self._baselines.reset()

    def _interrupt(self) -> None:
        self._trigger.interrupt()
        self._task_pending_since = None
