"""Nested cross-validation: test the model's weights and its threshold on each fold in turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.config import Config
from rtcx.detect.personal import task_scores, trigger_for
from rtcx.detect.stepping import step_seconds
from rtcx.measures.streaming import Layout
from rtcx.study.calibration.cross_validation import N_FOLDS, HeldOut
from rtcx.study.calibration.features import NO_BREAK, RunFeatures
from rtcx.study.calibration.task_scores import CueResponse, responses_to_cues
from rtcx.study.calibration.threshold import Tuning, TuningResult
from rtcx.study.scoring.scores import Trace
from rtcx.study.scoring.trials import Clock


class Validation(NamedTuple):
    """The result of `validate`."""

    tuning: TuningResult
    """The settings of the saved model, tuned on all folds."""
    traces: tuple[Trace, ...]
    """The held-out evidence of each run. Each fold is shifted to align its threshold with the model's."""
    responses: list[CueResponse]
    task_scale: float
    """The number by which the detector divides the task scores: twice their root mean square."""


def validate(
    runs: Sequence[RunFeatures],
    held_out: HeldOut,
    config: Config,
    layout: Layout,
    tasks: Sequence[str],
    per_minute: float,
) -> Validation:
    """Tune for `per_minute` false alarms without each fold in turn, and detect on the fold left out."""
    *by_fold, tuning = (
        Tuning(runs, step_seconds(layout), held_out, test_fold).tune(per_minute)
        for test_fold in range(N_FOLDS + 1)
    )
    evidence = np.empty(len(held_out.folds))
    for fold, (weights, threshold, *_) in enumerate(by_fold):
        steps = held_out.folds == fold
        evidence[steps] = weights.evidence(held_out.contrasts[fold])[steps] + tuning.threshold - threshold
    versions = np.array([task_scores(each) for each in held_out.contrasts])
    task_scale = 2 * float(np.sqrt(np.mean(np.nan_to_num(versions[N_FOLDS]) ** 2))) if tasks else 0.0
    task_scale = max(task_scale, 1e-12)
    scores = versions[held_out.folds, np.arange(len(evidence))] / task_scale
    ends = np.cumsum([len(run.times) for run in runs])[:-1]
    traces, responses = [], []
    for run, run_evidence, run_scores in zip(
        runs, np.split(evidence, ends), np.split(scores, ends), strict=True
    ):
        traces.append(_trace(run, run_evidence, tuning.threshold, config, layout))
        responses += responses_to_cues(run, traces[-1], run_scores, tasks)
    return Validation(tuning, tuple(traces), responses, task_scale)


def _trace(run: RunFeatures, evidence: Floats, threshold: float, config: Config, layout: Layout) -> Trace:
    """Run the live detector's trigger over a run's evidence."""
    recording, trials, no_control, idle = run.labelled
    trigger = trigger_for(layout, config.detector.refractory_s - 1.5 / recording.sfreq)
    detections = []
    for time, value, break_before in zip(run.times.tolist(), evidence.tolist(), run.breaks, strict=True):
        if break_before != NO_BREAK:
            trigger.interrupt()
        if trigger.update(time, value, threshold):
            detections.append(time)
    clock = Clock.of(recording, config, run.times[~np.isnan(evidence)])
    return Trace(
        recording,
        trials,
        no_control,
        clock,
        run.times,
        evidence,
        np.array(detections, dtype=float),
        True,
        idle,
    )
