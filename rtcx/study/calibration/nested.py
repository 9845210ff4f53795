"""A whole calibration, tested on each fold in turn: the weights, their mix and the threshold."""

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
from rtcx.study.calibration.task_scores import Answer, answers_to
from rtcx.study.calibration.threshold import Tuned, Tuning
from rtcx.study.scoring.scores import Trace
from rtcx.study.scoring.trials import Clock


class Validation(NamedTuple):
    tuned: Tuned
    """For the saved model."""
    traces: tuple[Trace, ...]
    """Each fold's evidence is shifted so that its own threshold falls on the saved model's."""
    answers: list[Answer]
    task_scale: float


def validate(
    runs: Sequence[RunFeatures],
    held_out: HeldOut,
    config: Config,
    layout: Layout,
    tasks: Sequence[str],
    per_minute: float,
) -> Validation:
    *by_fold, tuned = (
        Tuning(runs, step_seconds(layout), held_out, version).tuned(per_minute)
        for version in range(N_FOLDS + 1)
    )
    evidence = np.empty(len(held_out.folds))
    for fold, (mix, threshold, *_) in enumerate(by_fold):
        steps = held_out.folds == fold
        evidence[steps] = mix.evidence(held_out.contrasts[fold])[steps] + tuned.threshold - threshold
    versions = np.array([task_scores(each) for each in held_out.contrasts])
    task_scale = 2 * float(np.sqrt(np.mean(np.nan_to_num(versions[N_FOLDS]) ** 2))) if tasks else 0.0
    task_scale = max(task_scale, 1e-12)
    scores = versions[held_out.folds, np.arange(len(evidence))] / task_scale
    ends = np.cumsum([len(run.times) for run in runs])[:-1]
    traces, answers = [], []
    for run, its_evidence, its_scores in zip(
        runs, np.split(evidence, ends), np.split(scores, ends), strict=True
    ):
        traces.append(_trace(run, its_evidence, tuned.threshold, config, layout))
        answers += answers_to(run, traces[-1], its_scores, tasks)
    return Validation(tuned, tuple(traces), answers, task_scale)


def _trace(run: RunFeatures, evidence: Floats, threshold: float, config: Config, layout: Layout) -> Trace:
    recording, trials, no_control, idle = run.labelled
    trigger = trigger_for(layout, config.detector.refractory_s - 1.5 / recording.sfreq)
    detections = []
    for time, value, before in zip(run.times.tolist(), evidence.tolist(), run.breaks, strict=True):
        if before != NO_BREAK:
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
