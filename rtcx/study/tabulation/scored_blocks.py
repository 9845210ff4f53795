"""Score each block of one session's recording, with the detector that ran when it was recorded."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtcx import markers
from rtcx._utils.progress import Progress
from rtcx.config import Config
from rtcx.detect.model import Model, build_estimator
from rtcx.detect.stepping import threshold_for
from rtcx.engine.engine import describe_detector
from rtcx.engine.projection import Projection
from rtcx.errors import InputError
from rtcx.files.recording import Recording
from rtcx.files.study_folder import block_design, protocol_name, start_of
from rtcx.measures import registry
from rtcx.study.core.inputs import open_source
from rtcx.study.core.run_engine import Analysis, run_engine
from rtcx.study.scoring.copies import was_fitted_on
from rtcx.study.scoring.no_control import idle_onsets, no_control_spans, without_idle
from rtcx.study.scoring.scores import Targets, Trace, score_trace, trace_of, watched_clock
from rtcx.study.scoring.sensitivity import score_higher_rates
from rtcx.study.scoring.trials import HIT_SPAN_S, Span, Trials, find_trials, hit_span_of
from rtcx.study.tabulation.trial_changes import COLUMNS, trial_changes

Row = dict[str, Any]


def score_file(item: tuple[Path, Sequence[str]], progress: Progress) -> dict[str, Any]:
    """Score the blocks of one recording, and return them as JSON-compatible values.

    `item` holds the recording's path and the packages that its model may run.
    """
    path, trust = item
    recording = open_source(path, Config())
    stored = recording.stored
    if not (stored.get("config") and stored.get("protocol")):
        raise InputError("It was not recorded by `rtcx session`. Use `rtcx analyze` for it.")
    config = Config.checked(stored["config"])
    if (config.source, config.artefacts) != (Config().source, Config().artefacts):
        # The stored config changes which channels are read.
        recording = open_source(path, config)
    model = Model.from_dict(stored["model"]) if stored.get("model") else None
    build_estimator(model, trust)
    projection = Projection.from_dict(stored["projection"]) if stored.get("projection") else None
    detector_config = _detector_only(config, model)
    analysis = run_engine(recording, detector_config, model=model, projection=projection, progress=progress)

    started, hit_span_s = start_of(recording), hit_span_of(recording)
    scoring = "" if hit_span_s == HIT_SPAN_S else ", hits at {:g} to {:g} s".format(*hit_span_s)
    common = {
        "date": started.date().isoformat() if started else None,
        "protocol": protocol_name(recording),
        **block_design(recording)._asdict(),
        "detector": _detector_name(config, model, projection) + scoring,
        "model": _short_hash(stored["model"]) if model else None,
        "simulated": int(bool(stored.get("simulated"))),
        "fitted_on_this": bool(model and was_fitted_on(model, recording)),
    }
    all_trials = _trials_with_rejected(recording)
    changes = dict(
        zip(all_trials.onsets.tolist(), trial_changes(recording, config, all_trials).tolist(), strict=True)
    )
    spans, blocks = _block_spans(recording), []
    for span in spans:
        part = (
            replace(analysis, recording=_with_block_markers(recording, span)) if len(spans) > 1 else analysis
        )
        block = _score_block(part, model, span)
        for trial in block["trials"]:
            trial |= zip(COLUMNS, changes[trial["onset_s"]], strict=True)
        blocks.append(common | block)
    return {"blocks": blocks, "is_reusable": not registry.has_custom([detector_config.detector.measure])}


def _detector_only(config: Config, model: Model | None) -> Config:
    """Return the config without the measures that its detector does not need."""
    detector = config.detector
    if model:
        detector = detector.model_copy(update={"test": "none", "measure": "omega"})
    parameters = {name: each for name, each in config.parameters.items() if name == detector.measure}
    return config.model_copy(update={"measures": (), "detector": detector, "parameters": parameters})


def _detector_name(config: Config, model: Model | None, projection: Projection | None) -> str:
    """Return a name for the detection method. It stays the same after a refit or a change of sensitivity."""
    if model:
        signal, default_signal = (
            each.model_dump(include={"signal", "window"}) for each in (config, Config(version=config.version))
        )
        settings = "" if signal == default_signal else f", settings {_short_hash(signal)}"
        if own := model.estimator:
            return f"own estimator: {own.name}, {own.window_samples} samples{settings}"
        return "calibrated model" + (" of version 1" if model.version == 1 else "") + settings
    name, default = describe_detector(config, None), Config(version=config.version)
    used, defaults = (
        [
            each.model_dump(include={"signal", "window", "detector"}),
            each.parameters.get(each.detector.measure),
        ]
        for each in (config, default)
    )
    settings = "" if used == defaults else f", settings {_short_hash(used)}"
    return f"untrained: {name}{settings}{', after a projection' if projection else ''}"


def _short_hash(content: object) -> str:
    # The letter keeps R and spreadsheets from reading a hash such as 12e45678 as a number.
    return "x" + hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:7]


def _block_spans(recording: Recording) -> list[Span]:
    """Return the start and stop of each block. A single block spans the whole file, as in `rtcx analyze`."""
    starts = [event.onset for event in recording.events if event.label == markers.BLOCK_START]
    if len(starts) < 2:
        return [(0.0, recording.duration)]
    ends = [*(each.onset for each in recording.events if each.label == markers.BLOCK_END), recording.duration]
    return [(start, next((end for end in ends if end > start), start)) for start in starts]


def _with_block_markers(recording: Recording, span: Span) -> Recording:
    """Return the recording with only the markers within one block's span."""
    return replace(
        recording, events=tuple(each for each in recording.events if span[0] <= each.onset <= span[1])
    )


def _trials_with_rejected(recording: Recording) -> Trials:
    events = tuple(event for event in recording.events if event.label != markers.REJECTED)
    return _task_trials(replace(recording, events=events))


def _task_trials(recording: Recording) -> Trials:
    return without_idle(find_trials(recording), recording, ())


def _score_block(analysis: Analysis, model: Model | None, span: Span) -> Row:
    recording, config = analysis.recording, analysis.config
    in_block = (analysis.times >= span[0]) & (analysis.times <= span[1])
    trace = _trace_within(analysis, span)
    is_scored = config.detector.test != "sustained" and not np.isnan(analysis.column("p")).all()
    by_false_alarms = {}
    if is_scored and model:
        threshold = threshold_for(analysis.alpha)
        by_false_alarms = dict(score_higher_rates(trace, model, threshold, config.detector.refractory_s))
    return {
        "duration_s": span[1] - span[0],
        "scores": score_trace(trace) if is_scored else None,
        "by_false_alarms": by_false_alarms,
        "n_hops": int(in_block.sum()),
        "n_valid": float(analysis.column("valid")[in_block].sum()),
        "n_good": float((analysis.quality[in_block] == "good").sum() / len(analysis.channels)),
        "trials": _trial_rows(_trials_with_rejected(recording), trace, is_scored=is_scored),
    }


def _trace_within(analysis: Analysis, span: Span) -> Trace:
    """Return the trace of an analysis, with the time outside the span excluded from scoring."""
    recording = analysis.recording
    trials = _task_trials(recording)
    trace = trace_of(analysis, trials, no_control_spans(recording, trials), idle_onsets(recording))
    outside = [(0.0, span[0]), (span[1], recording.duration)]
    clock = watched_clock(analysis, [*map(tuple, trace.clock.left_out.tolist()), *outside])
    return replace(
        trace,
        clock=clock,
        evidence=np.where(clock.keeps(trace.times), trace.evidence, np.nan),
        detections=trace.detections[clock.keeps(trace.detections)],
    )


def _trial_rows(trials: Trials, trace: Trace, *, is_scored: bool) -> list[Row]:
    rows = []
    for onset, task, label in zip(trials.onsets.tolist(), trials.sides, trials.labels, strict=True):
        is_rejected = onset not in trace.trials.onsets
        row: Row = {"task": task or label, "onset_s": onset, "rejected": int(is_rejected)}
        row |= {"hit": None, "latency_s": None}
        if is_scored and not is_rejected:
            target = Targets(np.array([onset]), trace.clock, trials.hit_span_s)
            latencies = target.latencies(trace.detections).round(3).tolist()
            row |= {"hit": len(latencies), "latency_s": latencies[0] if latencies else None}
        rows.append(row)
    return rows
