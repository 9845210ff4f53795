"""Build a calibration's report: the grade, hits against false alarms, the model's patterns and the ERD."""

import json
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.detect.model import Model
from rtcx.engine.detector_choice import default_config
from rtcx.errors import listed
from rtcx.study.calibration import erd, figures
from rtcx.study.calibration.labelled import MarkerUse
from rtcx.study.calibration.patterns import Patterns, artefact_warning
from rtcx.study.html.intervals import around_cues, mean_with_interval
from rtcx.study.html.page import LEGEND_ABOVE, Page
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.scores import Scores, Trace, score_rest
from rtcx.study.scoring.sentences import TONES
from rtcx.study.scoring.trade_off import draw_trade_off
from rtcx.study.scoring.verdict import (
    SCORE_HEADER,
    SCORES_EXPLAINED,
    SIMULATED,
    number,
    score_row,
)

MAX_PLOTTED_TASKS = 6
MAX_TASK_CHARACTERS = 24
MAX_MARKER_ROWS = 60
LEGEND_WIDTH_CHARACTERS = 56
LEGEND_HANDLE_CHARACTERS = 8
LEGEND_ROW_INCHES = 0.22
MIN_SHOWN_MINUTES = 0.05
"""Less rest than this is shown as 0.0 minutes, so its false alarms are reported as not measured."""


def build_report(
    model: Model,
    traces: Sequence[Trace],
    scores: Scores,
    untrained: Scores | None,
    markers: Sequence[MarkerUse],
    sentences: Sequence[str],
    patterns: Patterns | None,
) -> Page:
    """Build the page from the held-out `traces` and `scores`. At least one trace must have trials."""
    config = default_config(model)
    facts = (counted(scores["n_cues"], "cue"), counted(len(traces), "recording"))
    page = Page(
        "Calibration" + (" (simulated)" if model.calibration.simulated else ""),
        " · ".join((*facts, counted(len(model.channels), "channel"))),
    )
    page.opening(sentences, TONES[grade_of(scores)])
    if model.calibration.simulated:
        page.caution(SIMULATED)
    if warning := artefact_warning(patterns, scores):
        page.caution(warning)
    if scores["false_alarms_at_rest"] is None:
        page.caution("To measure the false alarms, record a few minutes of rest and give them with --rest.")
    detectors = {"calibrated, held-out blocks": scores, "untrained Ω test": untrained}
    page.table(
        SCORE_HEADER, [score_row(name, each) for name, each in detectors.items() if each], SCORES_EXPLAINED
    )
    cued = [trace for trace in traces if trace.trials]
    task_s = float(np.median(np.concatenate([each.trials.ends - each.trials.onsets for each in cued])))
    _add_detector(page, traces, model.threshold, scores, config.detector.refractory_s, task_s)
    if patterns:
        _add_patterns(page, patterns, model.channels)
    _add_erd(page, cued, model.channels, task_s)
    _add_recordings(page, traces)
    _add_markers(page, markers)
    page.paragraph(f"Channels: {listed(model.channels, most=64)}.")
    page.terms("Grade", "Idle cue", "Held-out", "Evidence", "Ω", "Desynchronisation")
    settings = {
        "calibration": model.calibration.model_dump(mode="json"),
        "config": config.model_dump(mode="json"),
    }
    page.folded("Calibration and config", json.dumps(settings, indent=2, ensure_ascii=False))
    return page


def _by_task(traces: Sequence[Trace], trials: Sequence[Floats]) -> dict[str, Floats]:
    """Group trials by task, for the commonest tasks. `trials` has an array for each trace, one row per cue.

    The keys are labels for a legend, such as "left (20)".
    """
    cues = (cue for trace in traces for cue in zip(trace.trials.sides, trace.trials.labels, strict=True))
    tasks = np.array([task or f"cue {label}" for task, label in cues])
    names = sorted(name for name, _ in Counter(tasks.tolist()).most_common(MAX_PLOTTED_TASKS))
    rows = np.concatenate(trials)
    labels = [f"{name[:MAX_TASK_CHARACTERS]} ({np.sum(tasks == name)})" for name in names]
    if len(set(labels)) < len(labels):
        # Shortening has made some labels equal, so number them.
        labels = [f"{position}. {label}" for position, label in enumerate(labels, 1)]
    return {label: rows[tasks == name] for label, name in zip(labels, names, strict=True)}


def _add_detector(
    page: Page, traces: Sequence[Trace], threshold: float, scores: Scores, refractory_s: float, task_s: float
) -> None:
    page.heading("Hits against false alarms")
    epochs = [around_cues(each.times, each.evidence, each.trials.onsets, erd.LAGS_S) for each in traces]
    bands = {task: np.array(mean_with_interval(rows)) for task, rows in _by_task(traces, epochs).items()}
    # The legend of the right-hand plot has an entry for each task and one for the threshold.
    n_columns = max(
        1, LEGEND_WIDTH_CHARACTERS // (max(map(len, [*bands, "threshold"])) + LEGEND_HANDLE_CHARACTERS)
    )
    legend_inches = LEGEND_ROW_INCHES * math.ceil((len(bands) + 1) / n_columns)
    figure = figures.figure_with_margins(
        3.6 + legend_inches, left_in=0.75, right_in=0.1, top_in=0.2 + legend_inches, bottom_in=0.5, gap=0.17
    )
    left, right = figure.subplots(1, 2)
    draw_trade_off(left, traces, scores, refractory_s)
    left.legend(**LEGEND_ABOVE)
    figures.draw_by_task(right, erd.LAGS_S, bands, task_s)
    right.axhline(threshold, color="black", lw=0.8, ls=":", label="threshold")
    right.set(xlabel="Time from the cue (s)", ylabel="Evidence")
    right.legend(**LEGEND_ABOVE | {"ncols": n_columns})
    page.figure(
        figure,
        "Both plots show held-out blocks. Left: each point is one threshold, and --false-alarms chooses "
        "among them. Right: the mean evidence of each task, with its 95% confidence band. The legend gives "
        "the number of cues, and the shading marks the time of the task.",
    )


def _add_patterns(page: Page, patterns: Patterns, used: Sequence[str]) -> None:
    if not (maps := figures.pattern_maps(patterns, used)):
        return
    page.heading("What the model responds to")
    caveat = " These recordings have no frontal electrode, so eye movements cannot be ruled out."
    page.paragraph(
        "If the model detects imagery, the two middle maps are blue over the motor cortex, because its "
        "evidence rises as the rhythms weaken. Strong red over the forehead in the first map suggests eye "
        "movements. Strong red at the sides in the last map suggests jaw muscles."
        f"{'' if patterns.has_frontal_electrode else caveat}"
    )
    page.figure(
        maps,
        "The model's patterns: the correlation of each electrode's power with the held-out evidence. They "
        "show what varies with the evidence, whether or not the model uses it. The nose is up, and a star "
        "marks each electrode that the model uses.",
    )


def _add_erd(page: Page, cued: Sequence[Trace], channels: Sequence[str], task_s: float) -> None:
    page.heading("Event-related desynchronisation")
    changes = _by_task(
        cued, [erd.log_power_changes(each.recording, channels, each.trials.onsets) for each in cued]
    )
    average = len(channels) >= erd.MIN_CHANNELS_FOR_AVERAGE_REFERENCE
    page.paragraph(
        f"The plots show band power in {erd.WINDOW_S:g} s windows, relative to the {erd.BASELINE_S:g} s "
        "before each cue, as a geometric mean over trials, with "
        f"{'an average' if average else 'the recorded'} reference. Imagining a hand movement should lower "
        "the power on the opposite side (C3 for the right hand), and a foot movement should lower it near "
        "Cz. A rise in beta power at the edges of the cap is more likely to come from muscle."
    )
    if maps := figures.erd_maps(changes, channels):
        first_s, last_s = erd.LAGS_S[erd.TASK][[0, -1]]
        page.figure(
            maps,
            f"The mean of the windows centred {first_s:g} to {last_s:g} s after the cue. Blue is a decrease. "
            "The nose is up. A star marks a change whose 95% confidence interval excludes zero, with no "
            "correction for multiple comparisons.",
        )
    page.figure(
        figures.erd_time_courses(changes, channels, task_s),
        "Each value is plotted at the centre of its window. The bands are pointwise 95% confidence "
        "intervals. The scale is logarithmic, so a halving is as far from zero as a doubling.",
    )


def _add_recordings(page: Page, traces: Sequence[Trace]) -> None:
    page.heading("Recordings")
    rows = []
    for trace in traces:
        rest = score_rest(trace.detections, trace.no_control, trace.clock)
        minutes = (number(value, ".1f") for value in (trace.recording.duration / 60, rest["minutes_at_rest"]))
        n_false = (
            rest["n_false_alarms_at_rest"] if rest["minutes_at_rest"] >= MIN_SHOWN_MINUTES else "not measured"
        )
        rows.append((trace.recording.name, len(trace.trials), *minutes, n_false))
    page.table(("Recording", "Cues", "Minutes", "Minutes at rest", "False alarms at rest"), rows)


def _add_markers(page: Page, markers: Sequence[MarkerUse]) -> None:
    page.heading("Markers")
    caption = "To choose the cues yourself, give --cue LABEL=TASK for each of them."
    if len(markers) > MAX_MARKER_ROWS:
        caption = f"{len(markers) - MAX_MARKER_ROWS} more rows are not shown. {caption}"
    page.table(("Marker", "Count", "Used as"), markers[:MAX_MARKER_ROWS], caption)
