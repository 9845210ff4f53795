"""Build STEM_summary.json, which records what was run and how it scored, and pool several summaries."""

import importlib.metadata
import platform
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtcx import __version__, markers
from rtcx._utils.text import counted, printable
from rtcx.detect.model import Calibration, Model
from rtcx.detect.stepping import threshold_for
from rtcx.engine.detector_choice import detector_notices
from rtcx.engine.engine import describe_detector
from rtcx.engine.preprocess import QUALITY_NAMES
from rtcx.errors import listed, warn
from rtcx.study.analysis.opening import grade_and_sentences
from rtcx.study.core.inputs import distinct_names
from rtcx.study.core.run_engine import Analysis
from rtcx.study.scoring.baselines import run_mu_power
from rtcx.study.scoring.copies import are_copies, fingerprint, was_fitted_on
from rtcx.study.scoring.no_control import idle_labels, idle_onsets, no_control_spans, without_idle
from rtcx.study.scoring.scores import (
    ATTEMPT_SPAN_S,
    ROBERTS_SPAN_S,
    Scores,
    Targets,
    Trace,
    peak_centres,
    pool_rest,
    pool_scores,
    score_analysis,
    score_no_control,
    score_trace,
    trace_of,
    watched_clock,
)
from rtcx.study.scoring.seizures import score_alarms
from rtcx.study.scoring.sensitivity import score_higher_rates, with_recommendation
from rtcx.study.scoring.sentences import NextCommands
from rtcx.study.scoring.trials import find_trials, protocol_of, unmatched_cues
from rtcx.study.scoring.verdict import (
    MIN_CUES,
    SCORE_HEADER,
    SIMULATED,
    Summary,
    invalid_cause,
    judge,
    judge_control,
    judge_pool,
    score_rows,
)
from rtcx.timing.shortfall import POOR_SHARE

SUMMARY_VERSION = 1
MIN_VALID_FRACTION = 0.8
FEW_CUES = 10
FINGERPRINT_S = 600.0


def summarise(
    analysis: Analysis,
    cue_labels: Sequence[str],
    model: Model | None,
    idle: Sequence[str],
    is_rest: bool,
    commands: NextCommands,
) -> tuple[dict[str, Any], Trace, Analysis | None]:
    """Score an analysis, and return its summary, its trace and the mu-power reference analysis, if any."""
    recording = analysis.recording
    unmatched = unmatched_cues(recording, [*cue_labels, *idle])
    idle = idle_labels(recording, cue_labels, idle)
    trials = without_idle(find_trials(recording, cue_labels), recording, idle)
    if is_rest:
        trials = trials.emptied()
    no_control = no_control_spans(recording, trials, idle, is_rest=is_rest)
    trace = trace_of(analysis, trials, no_control, idle_onsets(recording, idle))
    has_cues, trials = bool(trials), trace.trials
    if cue_labels and not has_cues and not len(trace.no_control):
        labels = listed(dict.fromkeys(event.label for event in recording.events))
        warn(
            f"{recording.path.name} has no marker {listed(cue_labels)}, so it is not scored. "
            + (
                f"Give --cue one of: {labels}. Repeat it for several."
                if labels
                else "It has no markers at all."
            )
        )
    summary = _describe_run(analysis, model)
    summary |= {"cue_labels": list(cue_labels), "idle_labels": list(idle), "n_cues": len(trials)}
    summary["unmatched_labels"] = unmatched
    is_scored = summary["n_decided"] and summary["detector"]["test"] != "sustained"
    # The cues of a control block request no task, so they count as idle cues when the block is pooled.
    is_control = summary["recording"]["protocol"] == "control"
    as_pooled = (
        replace(trace, trials=trials.emptied(), idle=np.union1d(trace.idle, trials.onsets))
        if is_control
        else trace
    )
    summary["at_rest"] = score_no_control(as_pooled) if is_scored else pool_rest([])
    summary["by_false_alarms"] = {}
    if is_scored and model:
        threshold, refractory_s = (
            threshold_for(summary["detector"]["alpha"]),
            analysis.config.detector.refractory_s,
        )
        summary["by_false_alarms"] = score_higher_rates(as_pooled, model, threshold, refractory_s)
    is_pooled = is_scored and (trials or len(trace.no_control))
    summary["recording"]["fingerprint"] = fingerprint(recording, FINGERPRINT_S) if is_pooled else None
    summary |= dict.fromkeys(("scores", "roberts_rule", "mu_power", "attempts"))
    summary["alarms"] = None if model else score_alarms(analysis)
    mu_power = None
    if is_scored:
        clock = trace.clock
        if trials:
            peaks = peak_centres(analysis.times, analysis.column("p"), summary["detector"]["alpha"])
            summary["scores"] = with_recommendation(
                score_trace(trace), [] if is_control else [summary["by_false_alarms"]]
            )
            summary["roberts_rule"] = Targets(trials.onsets, clock, ROBERTS_SPAN_S).score(
                peaks[clock.keeps(peaks)]
            )
            mu_power = run_mu_power(recording, analysis.config)
            if mu_power and not np.isnan(mu_power.column("p")).all():
                summary["mu_power"] = score_analysis(mu_power, trials, trace.no_control)
        elif attempts := find_trials(recording, [markers.ATTEMPT]):
            summary["attempts"] = Targets(attempts.onsets, clock, ATTEMPT_SPAN_S).score(trace.detections)
    notices = detector_notices(analysis.config, model, analysis.channels)
    summary |= {
        "verdict": judge(summary),
        "cautions": _cautions(summary) + notices,
        "commands": commands._asdict(),
    }
    return summary | grade_and_sentences(summary), trace, mu_power


def _describe_run(analysis: Analysis, model: Model | None) -> dict[str, Any]:
    """Return the entries of the summary that do not depend on the cues."""
    recording, config, n_hops = analysis.recording, analysis.config, len(analysis.times)
    clock = watched_clock(analysis)
    minutes = clock.total_s / 60
    flagged = [hop.artefacts for hop in analysis.detections]
    return {
        "version": SUMMARY_VERSION,
        "versions": {"rtcx": __version__, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")},
        "recording": {
            "name": recording.path.name,
            "format": recording.format,
            "sfreq": recording.sfreq,
            "duration_s": recording.duration,
            "n_gaps": len(recording.gaps),
            "lost_share": 1 - recording.n_samples / recording.sfreq / recording.duration,
            "behind_s": recording.behind_s,
            "protocol": protocol_of(recording),
            "simulated": bool(recording.stored.get("simulated")),
        },
        "config": config.model_dump(mode="json"),
        "channels": list(analysis.channels),
        "detector": {
            "description": describe_detector(config, model),
            "test": "model" if model else config.detector.test,
            "alpha": analysis.alpha or config.detector.alpha,
            "fitted_on_this": bool(model and was_fitted_on(model, recording)),
            "calibration": model.calibration.model_dump(mode="json") if model else None,
        },
        "controls": [{"sample": at, **each.model_dump(mode="json")} for at, each in analysis.controls],
        "left_out_s": float(np.diff(clock.left_out).sum()),
        "n_hops": n_hops,
        "n_decided": int(np.sum(~np.isnan(analysis.column("p")))),
        "valid_share": float(analysis.column("valid").mean()) if n_hops else None,
        "n_detections": len(flagged),
        "detections_per_minute": len(flagged) / minutes if minutes else 0.0,
        "detections_with": {kind: sum(kind in each for each in flagged) for kind in ("blink", "muscle")},
        "quality": {
            channel: {name: n / n_hops for name in QUALITY_NAMES if (n := int(np.sum(column == name)))}
            for channel, column in zip(analysis.channels, analysis.quality.T, strict=True)
        },
    }


def _cautions(summary: Summary) -> list[str]:
    detector, calibration = summary["detector"], summary["detector"]["calibration"]
    cautions = [SIMULATED] if summary["recording"]["simulated"] else []
    if detector["fitted_on_this"]:
        cautions.append(
            "The model was fitted on this recording, so its scores here are too optimistic. Score it on a "
            "new recording."
        )
    if calibration and (grade := Calibration.checked(calibration).effective_grade) != "usable":
        cautions.append(f"This model was not shown to be usable when it was calibrated (grade: {grade}).")
    if calibration and calibration["simulated"] and not summary["recording"]["simulated"]:
        cautions.append("This model was calibrated on simulated EEG.")
    if detector["test"] == "sections":
        cautions.append("The sections test marks about half of all hops as significant, even at rest.")
    if (lost_share := summary["recording"]["lost_share"]) > POOR_SHARE:
        cautions.append(
            f"{lost_share:.0%} of the signal is missing, in {counted(summary['recording']['n_gaps'], 'gap')}."
        )
    if summary["left_out_s"]:
        cautions.append(
            f"{summary['left_out_s']:.0f} s are not scored: the operator disarmed the run, put the session "
            "on hold or rejected a trial."
        )
    if len({each["false_alarms"] for each in summary["controls"]}) > 1:
        cautions.append(
            "The operator changed the sensitivity during the run. The plots show the last setting."
        )
    if summary["n_decided"] and summary["valid_share"] < MIN_VALID_FRACTION:
        cautions.append(f"Only {summary['valid_share']:.0%} of the hops are valid. {invalid_cause(summary)}")
    for kind, name in (("blink", "a blink"), ("muscle", "muscle activity")):
        if n := summary["detections_with"][kind]:
            cautions.append(f"{n} of {counted(summary['n_detections'], 'detection')} coincided with {name}.")
    if summary["scores"] and MIN_CUES <= summary["n_cues"] < FEW_CUES:
        cautions.append(f"With only {counted(summary['n_cues'], 'cue')}, these figures are rough.")
    if summary["attempts"]:
        cautions.append("A key press is a real movement, so these hits do not show that imagery is detected.")
    return cautions


def pool(summaries: Iterable[Summary]) -> dict[str, Any] | None:
    """Pool the scores of several recordings, keeping control blocks separate.

    Recordings of rest contribute their false alarms. Return None if fewer than two recordings were scored, or
    if none has cues.
    """
    scored = [each for each in summaries if each["scores"] or each["at_rest"]["minutes_at_rest"]]
    if len(scored) < 2 or not any(summary["scores"] for summary in scored):
        return None
    paths = [
        Path(each["origin"]["path"] if "origin" in each else each["recording"]["name"]) for each in scored
    ]
    scored = [
        {**each, "recording": each["recording"] | {"name": name}}
        for each, name in zip(scored, distinct_names(paths), strict=True)
    ]
    cautions = []
    # Simulated recordings and training data would inflate the scores, so they are left out if any other cued
    # recording remains.
    for table, flag, kind in (
        ("recording", "simulated", "that are simulated"),
        ("detector", "fitted_on_this", "that the model was fitted on"),
    ):
        fair = [summary for summary in scored if not summary[table][flag]]
        if len(fair) < len(scored) and any(summary["scores"] for summary in fair):
            cautions.append(f"Left out: recordings {kind} ({len(scored) - len(fair)} of {len(scored)}).")
            scored = fair
    scored, copies = _drop_copies(scored)
    if copies:
        cautions.append(f"Left out: copies of another recording ({listed(copies)}).")
    if any(summary["recording"]["simulated"] for summary in scored):
        cautions.append(SIMULATED)
    controls = [summary for summary in scored if summary["recording"]["protocol"] == "control"]
    tasks = [summary for summary in scored if summary["recording"]["protocol"] != "control"]
    pooled: dict[str, Any] = {
        "version": SUMMARY_VERSION,
        "recordings": [summary["recording"]["name"] for summary in scored],
        "detector": {
            "description": "; ".join(dict.fromkeys(summary["detector"]["description"] for summary in scored)),
            "fitted_on_this": any(each["detector"]["fitted_on_this"] for each in scored),
        },
        **{key: _pool_entry(tasks, key) for key in ("scores", "roberts_rule", "mu_power")},
        "control": _pool_entry(controls, "scores"),
    }
    if pooled["scores"] and pooled["control"]:
        cautions.append("{headline} {detail}".format(**judge_control(pooled["control"])))
    pooled["at_rest"] = at_rest = pool_rest([summary["at_rest"] for summary in scored])
    if pooled["scores"]:
        higher = [summary.get("by_false_alarms", {}) for summary in scored]
        pooled["scores"] = with_recommendation(pooled["scores"] | at_rest, higher)
    # The recordings may be of several people, so no command is offered to calibrate on them all.
    commands = scored[0].get("commands", {}) | {"calibrate": ""}
    pooled |= {"verdict": judge_pool(pooled), "cautions": cautions, "commands": commands}
    return pooled | grade_and_sentences(pooled)


def warn_of_unmatched(summaries: Sequence[Summary]) -> None:
    """Warn about each --cue or --idle that matches no recording, unless nothing at all was scored."""
    if any(each["n_cues"] or each["at_rest"]["minutes_at_rest"] for each in summaries):
        for label in summaries[0].get("unmatched_labels", ()):
            if all(label in each.get("unmatched_labels", ()) for each in summaries):
                option = "--cue" if label in summaries[0]["cue_labels"] else "--idle"
                warn(f"{option} {label!r} matches no marker in any recording. `rtcx info` lists the markers.")


def _drop_copies(summaries: Sequence[Summary]) -> tuple[list[Summary], list[str]]:
    """Return the summaries of distinct recordings, and the names of the copies that were dropped.

    A copy would count the same lucky hits twice.
    """
    kept: list[Summary] = []
    copies = []
    # Recordings with cue scores go first, so that they are kept in preference to their copies.
    for summary in sorted(summaries, key=lambda each: not each["scores"]):
        own_fingerprint = summary["recording"]["fingerprint"]
        if any(are_copies(own_fingerprint, each["recording"]["fingerprint"]) for each in kept):
            copies.append(summary["recording"]["name"])
        else:
            kept.append(summary)
    return kept, copies


def _pool_entry(summaries: Sequence[Summary], key: str) -> Scores | None:
    scores = [summary[key] for summary in summaries if summary[key]]
    return pool_scores(scores) if scores else None


def describe(summary: Summary) -> list[str]:
    """Format the sentences, cautions and scores of a summary, or of a pooled one, as terminal lines."""
    lines = [*summary["sentences"], *summary["cautions"]]
    if rows := score_rows(summary):
        widths = [max(map(len, column)) for column in zip(SCORE_HEADER, *rows, strict=True)]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (SCORE_HEADER, *rows)]
    return [printable(line) for line in lines]
