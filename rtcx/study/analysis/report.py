"""Write STEM_report.html, which shows the verdict on one recording and the plots that support it."""

import json
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.detect.model import Model
from rtcx.errors import listed
from rtcx.files.write import write_json
from rtcx.study.analysis import figures
from rtcx.study.analysis.summary import summarise
from rtcx.study.core.run_engine import Analysis
from rtcx.study.html.page import Page
from rtcx.study.scoring.baselines import MU_POWER, focus_around
from rtcx.study.scoring.scores import Trace, trace_of
from rtcx.study.scoring.sentences import TONES, NextCommands
from rtcx.study.scoring.trials import Trials, find_trials
from rtcx.study.scoring.verdict import SCORE_HEADER, SCORES_EXPLAINED, Summary, number, score_rows

MAX_TRACES = 4
MAX_SEIZURES_LISTED = 200
ROBERTS_EXPLAINED = (
    "Under Roberts' rule, a hit is a peak of significance whose centre is within 3 s of a cue."
)


def write_summary_and_report(
    analysis: Analysis,
    folder: Path,
    stem: str,
    *,
    cue_labels: Sequence[str] = (),
    model: Model | None = None,
    idle: Sequence[str] = (),
    is_rest: bool = False,
    commands: NextCommands | None = None,
) -> dict[str, Any]:
    """Write STEM_report.html and then STEM_summary.json, and return the summary."""
    summary, trace, mu_power = summarise(
        analysis, cue_labels, model, idle, is_rest, commands or NextCommands()
    )
    build_report(analysis, summary, trace, mu_power).write(folder / f"{stem}_report.html")
    write_json(folder / f"{stem}_summary.json", summary)
    return summary


def build_report(analysis: Analysis, summary: Summary, trace: Trace, mu_power: Analysis | None) -> Page:
    recording, trials = summary["recording"], trace.trials
    facts = (
        f"{recording['duration_s'] / 60:.1f} min at {recording['sfreq']:g} Hz",
        counted(len(analysis.channels), "channel"),
        counted(len(trials), "cue"),
        summary["detector"]["description"],
    )
    page = Page(recording["name"] + (" (simulated)" if recording["simulated"] else ""), " · ".join(facts))
    grade = summary["grade"]
    page.opening(summary["sentences"], summary["verdict"]["tone"] if grade == "unknown" else TONES[grade])
    for caution in summary["cautions"]:
        page.caution(caution)
    if rows := score_rows(summary):
        page.table(SCORE_HEADER, rows, f"{SCORES_EXPLAINED} {ROBERTS_EXPLAINED}")
    if summary["alarms"] and (seizures := summary["alarms"]["seizures"][:MAX_SEIZURES_LISTED]):
        cells = [
            [number(each[key], ".1f") for key in ("onset", "duration", "latency_s")] for each in seizures
        ]
        page.table(
            ("Seizure onset (s)", "Duration (s)", "Alarm after (s)"),
            cells,
            "n/a means that the seizure was missed.",
        )
    if summary["n_hops"]:
        _add_traces(page, analysis, summary, trace, mu_power)
        _add_quality(page, analysis, summary)
    if trials:
        _add_focus(page, analysis, trials)
    page.terms(*(("Grade", "Idle cue") if trials else ()), "Hop", "Evidence", "Ω")
    page.heading("Settings")
    page.paragraph(f"Channels: {listed(analysis.channels, most=64)}.")
    settings = {key: summary[key] for key in ("versions", "detector", "config")}
    page.folded("Versions, detector and config", json.dumps(settings, indent=2, ensure_ascii=False))
    return page


def _add_traces(
    page: Page, analysis: Analysis, summary: Summary, trace: Trace, mu_power: Analysis | None
) -> None:
    detector, trials = summary["detector"], trace.trials
    detector_measure = [] if detector["test"] == "none" else [analysis.config.detector.measure]
    series = _series(
        analysis, [*detector_measure, *analysis.config.measures], 1 if detector_measure else MAX_TRACES
    )
    if detector["test"] == "model" and summary["n_decided"]:
        series["evidence"] = analysis.column("evidence")
    if not series:
        return
    page.heading("Time course")
    self_paced = bool(summary["attempts"])
    drawn = find_trials(analysis.recording, [markers.ATTEMPT]) if self_paced else trials
    page.figure(
        figures.traces(
            analysis,
            series,
            drawn,
            detector["alpha"] if summary["n_decided"] else None,
            self_paced=self_paced,
        ),
        "Each value is plotted at the end of its window, which is when it becomes available. A "
        "per-channel measure is averaged over the good channels. Rarity shows how seldom such evidence is "
        "expected at rest.",
    )
    if trials and summary["n_hops"] > 1:
        page.heading("Around the cues")
        timed = {label: (analysis.times, values) for label, values in series.items()}
        if mu_power and summary["mu_power"]:
            timed["8–12 Hz share"] = mu_power.times, _mean_trace(mu_power, MU_POWER)
        page.figure(
            figures.cue_locked(timed, trials),
            f"The mean of {counted(len(trials), 'trial')}, with a pointwise 95% confidence band. The task "
            "is shaded.",
        )
    if summary["scores"] and summary["scores"]["false_alarms_per_minute"] is not None:
        detectors = [(detector["description"], trace, summary["scores"])]
        if mu_power and summary["mu_power"] and summary["mu_power"]["false_alarms_per_minute"] is not None:
            detectors.append(
                ("8–12 Hz power", trace_of(mu_power, trials, trace.no_control), summary["mu_power"])
            )
        page.heading("Hits against false alarms")
        page.figure(
            figures.trade_off(detectors, analysis.config.detector.refractory_s),
            "Each point is one threshold. A detector is useful only where its hit rate is above chance. A "
            "threshold chosen from this curve must be tested on another recording.",
        )


def _series(analysis: Analysis, measures: list[str], max_count: int) -> dict[str, Floats]:
    """Return a labelled trace for each of the first `max_count` measures that are not entirely NaN."""
    traces = ((name, _mean_trace(analysis, name)) for name in dict.fromkeys(measures))
    defined = (trace for trace in traces if not np.isnan(trace[1]).all())
    return {
        name.replace("omega", "Ω").replace("_", " "): values for name, values in islice(defined, max_count)
    }


def _mean_trace(analysis: Analysis, measure: str) -> Floats:
    """Return a measure's column. For a per-channel measure, return the mean over the good channels."""
    names = {measure, *(f"{measure}_{channel}" for channel in analysis.channels)}
    total, n_known = np.zeros((2, len(analysis.times)))
    for name, values in zip(analysis.columns, analysis.table.T, strict=True):
        if name in names:
            total += np.where(np.isfinite(values), values, 0)
            n_known += np.isfinite(values)
    mean: Floats = total / np.where(n_known, n_known, np.nan)
    return mean


def _add_quality(page: Page, analysis: Analysis, summary: Summary) -> None:
    page.heading("Signal quality")
    faulty = {channel: shares for channel, shares in summary["quality"].items() if set(shares) != {"good"}}
    gaps = counted(n_gaps, "gap") if (n_gaps := summary["recording"]["n_gaps"]) else "no gaps"
    page.paragraph(
        f"{summary['valid_share']:.0%} of {counted(summary['n_hops'], 'hop')} are valid, with {gaps}. "
        + ("" if faulty else "Every channel was good throughout.")
    )
    if (behind_s := summary["recording"]["behind_s"]) is not None:
        page.paragraph(
            f"{summary['recording']['lost_share']:.1%} of the samples were lost, and the signal arrived at "
            f"most {behind_s:.1f} s late."
        )
    if not faulty:
        return
    page.figure(
        figures.quality(analysis),
        "The state of each channel in each window. +N means that N other channels have the same states. "
        "White means that there is no window.",
    )
    by_problem: dict[str, list[str]] = {}
    for channel, shares in faulty.items():
        for name, share in shares.items():
            if name != "good":
                by_problem.setdefault(
                    f"{name} in {counted(round(share * summary['n_hops']), 'hop')}", []
                ).append(channel)
    page.table(("Problem", "Channels"), [(problem, listed(names)) for problem, names in by_problem.items()])


def _add_focus(page: Page, analysis: Analysis, trials: Trials) -> None:
    page.heading("Where the activity is")
    # Always use the middle cue, so that the maps are not selected for looking good.
    middle = len(trials) // 2
    onset = float(trials.onsets[middle])
    maps = focus_around(analysis.recording, analysis.config, onset)
    if not maps:
        page.paragraph("There are no v* maps: they need the 18 central electrodes, all good around the cue.")
        return
    page.figure(
        figures.focus_maps(maps),
        f"v*, the most localised spatial singular vector, in one-second windows around the middle cue "
        f"({trials.sides[middle] or 'any hand'}, at {onset:.1f} s). Rows are FC, C and CP, with the left "
        "of the head on the left. This is one trial, smoothed for display.",
    )
