"""Fit a personal detector to cued recordings and rest, and compute its cross-validated scores."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtcx import __version__
from rtcx._utils.arrays import Floats
from rtcx._utils.progress import Progress, no_progress
from rtcx.config import Config
from rtcx.detect.model import MODEL_FORMAT, MODEL_VERSION, Calibration, EvidenceWeights, Model
from rtcx.detect.stepping import step_seconds, tail_probability
from rtcx.detect.stored_estimator import StoredEstimator
from rtcx.detect.tangent import TangentSpace, pack, unpack
from rtcx.engine.controls import check_false_alarms
from rtcx.errors import InputError, check_loaded, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.markers import LEFT, RIGHT
from rtcx.study.calibration.checks import check_enough_cues, check_length, warn_of_chance
from rtcx.study.calibration.cross_validation import Training
from rtcx.study.calibration.estimator_training import EstimatorTraining, estimator_name
from rtcx.study.calibration.features import choose_channels, extract
from rtcx.study.calibration.labelled import (
    LabelledRecording,
    MarkerUse,
    distinct_tasks,
    label_recordings,
    marker_uses,
)
from rtcx.study.calibration.nested import validate
from rtcx.study.calibration.patterns import Patterns, artefact_warning, find_patterns
from rtcx.study.calibration.settings import (
    DEFAULT_FALSE_ALARMS,
    WINDOW_S,
    check_estimator,
    check_signal_settings,
    window_samples,
)
from rtcx.study.calibration.task_scores import count_named, decodable_tasks, hits_by_task
from rtcx.study.core.inputs import Source, expand_sources, open_sources
from rtcx.study.scoring.baselines import run_omega
from rtcx.study.scoring.copies import fingerprint, was_fitted_on
from rtcx.study.scoring.grade import Graded, grade_of
from rtcx.study.scoring.scores import Scores, Trace, pool_scores, score_trace, trace_of
from rtcx.study.scoring.sensitivity import score_higher_rates, with_recommendation
from rtcx.study.scoring.sentences import NextCommands, Sentences, amplifier_flags, three_sentences
from rtcx.study.scoring.trials import Cues, as_labels
from rtcx.study.scoring.verdict import BETTER, outcome


@dataclass(frozen=True)
class Calibrated(Graded):
    """The result of `calibrate`: the model, its grade and held-out scores, and the markers that it used."""

    model: Model
    scores: Scores
    """The scores on held-out blocks, with the same keys as `scores` in STEM_summary.json."""
    untrained: Scores | None
    """The scores of the untrained Ω test on the same recordings, or None if they lack C3 or C4."""
    traces: tuple[Trace, ...] = field(default=(), repr=False)
    """The held-out evidence and detections of each recording."""
    by_task: dict[str, float] = field(default_factory=dict)
    """The hit rate of each task on its held-out cues, best task first."""
    markers: tuple[MarkerUse, ...] = ()
    """(label, n_markers, used_as) for each marker label, such as `("T1", 8, "cue: left")`.

    For a marker that was not used, `used_as` is `"ignored"`.
    """
    n_named: int = 0
    """The number of held-out hits that named a task. `model.calibration.task_accuracy` refers to these."""
    patterns: Patterns | None = field(default=None, repr=False)
    """How the power at each electrode varies with the evidence. None with too few channels or windows."""

    @property
    def sentences(self) -> Sentences:
        """Three sentences: whether it works, how often it will fire by mistake, and what to do next."""
        amplifier = amplifier_flags(self.traces[0].recording.stored) if self.traces else ""
        commands = NextCommands.for_model(None, simulated=self.model.calibration.simulated, options=amplifier)
        return three_sentences(self.scores, commands)

    @property
    def threshold(self) -> float:
        """The level of evidence above which the model detects."""
        return self.model.threshold

    @property
    def best_task(self) -> str | None:
        """The task with the highest held-out hit rate, or None if there was only one task or no hit."""
        return self.model.calibration.best_task

    def write_report(self, path: str | Path, sentences: Sequence[str] = ()) -> None:
        """Write an HTML page: the grade, hits against false alarms, the model's patterns and each task's ERD.

        The page opens with `sentences`, which default to `self.sentences`.
        """
        from rtcx.study.calibration.report import build_report  # Imported late: it loads matplotlib.

        opening = sentences or self.sentences
        build_report(
            self.model, self.traces, self.scores, self.untrained, self.markers, opening, self.patterns
        ).write(Path(path))


def calibrate(
    sources: Source | Iterable[Source],
    config: Config | None = None,
    *,
    false_alarms: float = DEFAULT_FALSE_ALARMS,
    cues: Cues = (),
    rest: Source | Iterable[Source] = (),
    idle: Sequence[str] = (),
    start_from: Model | None = None,
    estimator: Any = None,
    window_s: float = WINDOW_S,
    channels: Sequence[str] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
    variables: str | Sequence[str] = (),
    retime: bool = False,
    progress: Progress = no_progress,
) -> Calibrated:
    """Fit a detector of imagined movement to one person's recordings, and cross-validate it.

    Parameters
    ----------
    sources : path, Recording or mne.io.Raw, or several
        Cued recordings, or folders of them. Rest and control blocks recorded by rtcx count as rest.
    config : Config, optional
        By default, the settings stored in the first recording, if rtcx made it.
    false_alarms : float
        The highest acceptable rate of false alarms, per minute of no-control time.
    cues : sequence or dict of str, optional
        The markers that prompt a task, if rtcx does not know them: `["2", "3"]`, or with their tasks,
        `["2=left", "3=right"]` or `{"2": "left", "3": "right"}`.
    rest : path, Recording or mne.io.Raw, or several
        Recordings in which the person performed no task.
    idle : sequence of str, optional
        The markers of idle cues, which request no task.
    start_from : Model, optional
        The person's model from other recordings, such as another day's. The weights are shrunk towards it.
    estimator : scikit-learn classifier, optional
        Your own method, in place of the built-in one. It is given (n_windows, n_channels, n_samples) of the
        filtered signal in microvolts, and needs `decision_function` or `predict_proba`. One copy of it learns
        to tell any task from rest, and another to tell the tasks apart.
    window_s : float, default 1.0
        The length of the estimator's windows, in seconds.
    channels, sfreq, unit, stream, variables, retime
        As in `read_recording`.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Calibrated
        The `model`, its held-out `scores`, and those of the `untrained` test for comparison. `grade` is
        "usable", "weak", "none" or "unknown", `verdict` is the result of the test against chance, and
        `sentences` is a summary in plain words. `markers` lists how each marker was used.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> eeg, onsets = np.random.default_rng(0).normal(0, 20, (2, 125 * 300)), range(20, 290, 12)
    >>> for onset in onsets:  # A simulated desynchronisation of 4 s
    ...     eeg[:, 125 * onset : 125 * (onset + 4)] *= 0.5
    >>> cues = [(onset, 4, "right") for onset in onsets]
    >>> calibrated = rtcx.study.calibrate(rtcx.Recording.from_array(eeg, 125, ["C3", "C4"], events=cues))
    >>> calibrated.scores["auc"] > 0.9
    True
    >>> calibrated.model.save("model.json")
    """
    check_false_alarms(false_alarms)
    if estimator is not None:
        check_estimator(estimator)
    check_loaded(config, Config)
    check_loaded(start_from, Model)
    source_options = SourceOptions(channels, sfreq, unit, stream, variables, retime)
    initial_config = config or (start_from and start_from.config) or Config()
    if not (cued := expand_sources(sources)):
        raise InputError("There is nothing to calibrate on. Give at least one cued recording.")
    given = open_sources([*cued, *expand_sources(rest)], initial_config, source_options)
    labelled = label_recordings(given[: len(cued)], given[len(cued) :], as_labels(cues), as_labels(idle))
    config = config or Config.checked(
        labelled[0].recording.stored.get("config") or initial_config.model_dump()
    )
    result = calibrate_labelled(
        labelled,
        config,
        false_alarms,
        start_from,
        as_labels(cues),
        progress,
        estimator=estimator,
        window_s=window_s,
    )
    return with_untrained_scores(result)


def calibrate_labelled(
    labelled: Sequence[LabelledRecording],
    config: Config,
    false_alarms: float,
    start_from: Model | None,
    cues: Sequence[str] = (),
    progress: Progress = no_progress,
    *,
    estimator: Any = None,
    window_s: float = WINDOW_S,
) -> Calibrated:
    """Fit and cross-validate a model as `calibrate` does, but without scoring the untrained test."""
    recordings = [each.recording for each in labelled]
    check_signal_settings(config)
    check_length(config, sum(each.n_samples / each.sfreq for each in recordings))
    layout, reference = choose_channels(recordings, config)
    tasks, prior = distinct_tasks(labelled), None
    n_samples = 0 if estimator is None else window_samples(window_s, config)
    if estimator is None and start_from and _can_start_from(start_from, config, layout.channels, recordings):
        reference, prior = unpack(np.array(start_from.reference)), _prior(start_from, tasks)
    # The part of the progress bar that feature extraction takes.
    share = 0.7 if estimator is None else 0.3
    runs = extract(labelled, config, layout, reference, tasks, lambda done: progress(share * done), n_samples)
    check_enough_cues(runs, config)

    if estimator is None:
        training = Training(runs, step_seconds(layout), prior)
        weights, held_out = training.fit().tolist(), training.held_out()
        scorer: dict[str, Any] = {
            "weights": weights[0],
            "task_weights": dict(zip(tasks, weights[1:], strict=True)),
        }
    else:
        window, covariance = (n_samples, window_s), TangentSpace(reference).covariance
        trainer = EstimatorTraining(estimator, runs, step_seconds(layout), window, covariance, tasks)
        fitted = trainer.fit()
        held_out = trainer.held_out(len(tasks), lambda done: progress(share + 0.6 * done))
        metadata = {
            "name": estimator_name(estimator),
            "window_samples": n_samples,
            "task_gain": trainer.task_gain,
        }
        scorer = {
            "estimator": StoredEstimator.of(
                fitted, tasks=() if fitted.task_classifier is None else tasks, **metadata
            )
        }
    tuning, traces, responses, task_scale = validate(runs, held_out, config, layout, tasks, false_alarms)
    progress(0.9)
    scores, by_task = pool_scores([score_trace(trace) for trace in traces]), hits_by_task(responses)
    known_tasks = {task for trace in traces for task in trace.trials.sides}
    reported_tasks = tuple(task for task in decodable_tasks(responses, tasks) if task in known_tasks)
    n_correct, n_named = count_named(responses, reported_tasks)
    task_accuracy = n_correct / n_named if n_named else None
    measured_rate = scores["false_alarms_at_rest"]
    model = Model(
        format=MODEL_FORMAT,
        version=MODEL_VERSION,
        channels=layout.channels,
        signal=config.signal,
        window=config.window,
        alpha=tail_probability(tuning.threshold),
        threshold_slope=tuning.threshold_slope,
        calibration=Calibration(
            rtcx_version=__version__,
            recordings=tuple(trace.recording.name for trace in traces),
            simulated=any(trace.recording.stored.get("simulated") for trace in traces)
            or bool(prior is not None and start_from and start_from.calibration.simulated),
            better_than_chance=outcome(scores) == BETTER,
            verdict=outcome(scores),
            false_alarms_asked=false_alarms,
            false_alarms_at_rest=tuning.per_minute_at_rest if measured_rate is None else measured_rate,
            side_accuracy=task_accuracy if tasks == (LEFT, RIGHT) else None,
            task_accuracy=task_accuracy,
            best_task=next((task for task in by_task if task in tasks and by_task[task]), None),
            **{key: scores[key] for key in _SCORES_IN_MODEL},
        ),
        fingerprints=(
            *(mark for trace in traces if (mark := fingerprint(trace.recording))),
            *(start_from.fingerprints if prior is not None and start_from else ()),
        ),
        config=config,
        weighing=EvidenceWeights(
            rises=tuning.weights.baseline_weights.tolist(),
            leanings=tuning.weights.class_weights.tolist(),
            offset=tuning.weights.offset,
            task_scale=task_scale,
            named=reported_tasks,
        ),
        reference=pack(reference).tolist(),
        **scorer,
    )
    refractory_s = config.detector.refractory_s
    at_higher_rates = [score_higher_rates(trace, model, model.threshold, refractory_s) for trace in traces]
    scores = with_recommendation(scores, at_higher_rates)
    graded = model.calibration.model_copy(update={"grade": grade_of(scores)})
    model = model.model_copy(update={"calibration": graded})
    warn_of_chance(scores, runs, traces)
    if warning := artefact_warning(patterns := find_patterns(traces), scores):
        warn(warning)
    uses = marker_uses([run.labelled for run in runs], cues)
    return Calibrated(model, scores, None, traces, by_task, uses, n_named, patterns)


def with_untrained_scores(result: Calibrated) -> Calibrated:
    """Add the scores of the untrained Ω test, if it can run on all the recordings."""
    scores, config = [], result.model.config or Config()
    for trace in result.traces:
        if not (analysis := run_omega(trace.recording, config)):
            return result
        scores.append(score_trace(trace_of(analysis, trace.trials, trace.no_control)))
    return replace(result, untrained=pool_scores(scores))


_SCORES_IN_MODEL = ("n_cues", "hit_rate", "chance_rate", "false_alarms_per_minute", "auc", "minutes_at_rest")


def _can_start_from(
    model: Model, config: Config, channels: tuple[str, ...], recordings: Sequence[Recording]
) -> bool:
    """Return whether the model can serve as the prior of this calibration, and warn if it cannot."""
    if model.version == 1:
        reason = "is of an older kind"
    elif model.estimator:
        reason = "holds an estimator"
    elif (model.channels, model.signal) != (channels, config.signal):
        reason = "has other channels or filters"
    elif seen := [each.name for each in recordings if was_fitted_on(model, each)]:
        reason = f"was fitted on {seen[0]}, which would flatter the scores"
    else:
        return True
    warn(f"The model to start from {reason}, so calibration starts afresh.")
    return False


def _prior(model: Model, tasks: tuple[str, ...]) -> Floats:
    """Return the model's weights as a prior of shape (1 + n_tasks, n_features).

    A task's weights contrast it with the other tasks, so they are used only if the tasks are the same.
    """
    if tuple(model.task_weights) == tasks:
        return np.array([model.weights, *model.task_weights.values()])
    return np.vstack((model.weights, np.zeros((len(tasks), len(model.weights)))))
