"""Score any program's detections in the same way as rtcx's own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx.config import Config
from rtcx.errors import InputError, suggest, warn
from rtcx.files.recording import Recording
from rtcx.files.source_options import SourceOptions
from rtcx.study.calibration.labelled import LabelledRecording, label_recordings
from rtcx.study.core.inputs import Source, absolute, expand_sources, is_path, open_sources
from rtcx.study.other_programs.detections import extract_detections, is_marker_name, split_by_recording
from rtcx.study.scoring.grade import Graded
from rtcx.study.scoring.scores import Scores, Trace, pool_scores, score_trace
from rtcx.study.scoring.sentences import NextCommands, Sentences, three_sentences
from rtcx.study.scoring.trials import Clock, Cues, as_labels, marked_spans
from rtcx.study.scoring.verdict import SIMULATED

_NEXT_STEPS = {
    "usable": "If the program was fitted or tuned on these recordings, score it on a new one before use.",
    "weak": "Do not rely on it yet. Score it on more cues and rest.",
    "none": "Do not rely on it. Check that its times count from the recording's first sample.",
}


@dataclass(frozen=True)
class Scored(Graded):
    """The result of `score`."""

    scores: Scores
    """The pooled scores of all recordings, as under `scores` in STEM_summary.json, but with no AUC."""
    by_recording: dict[str, Scores] = field(repr=False)

    @property
    def sentences(self) -> Sentences:
        """Three sentences: whether the switch works, how often it fires by mistake, and what to do next."""
        step = _NEXT_STEPS.get(
            self.grade, "Score it on 30 cues or more, at irregular intervals, and on rest."
        )
        return three_sentences(self.scores, NextCommands())._replace(next_step=step)


def score(
    sources: Source | Iterable[Source],
    detections: Any,
    *,
    labels: Sequence[str] = (),
    start_s: float = 0.0,
    cues: Cues = (),
    rest: Source | Iterable[Source] = (),
    idle: Sequence[str] = (),
    channels: Sequence[str] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
    variables: str | Sequence[str] = (),
    retime: bool = False,
) -> Scored:
    """Score the detections of any program against the cues, chance and rest, as `rtcx score` does.

    Parameters
    ----------
    sources : path, Recording or mne.io.Raw, or several
        Cued recordings, or folders of them.
    detections : array of float, path or str, or a list or dict of them
        Times in seconds from the first sample, a BIDS events table, the label of a marker, or the name of a
        marker stream in an XDF file. For several recordings, give a list in their order with `rest` last, a
        dict by file name, a folder of STEM_events.tsv, or one label or stream for all.
    labels : sequence of str, optional
        Count only these labels of a table or a stream, if it holds other events too.
    start_s : float, default 0.0
        When the program could first decide in each recording. Rest before that is not counted.
    cues, rest, idle
        As in `calibrate`.
    channels, sfreq, unit, stream, variables, retime
        As in `read_recording`.

    Returns
    -------
    Scored
        The `scores` of all the recordings together and `by_recording`, with their `grade`, `verdict` and
        three `sentences`.

    Examples
    --------
    >>> import numpy as np, rtcx
    >>> rng = np.random.default_rng(0)
    >>> onsets = 70 + np.cumsum(rng.uniform(9, 15, 20))
    >>> cues = [(onset, 4, "left") for onset in onsets]
    >>> recording = rtcx.Recording.from_array(rng.normal(0, 20, (2, 125 * 400)), 125, events=cues)
    >>> scored = rtcx.study.score(recording, detections=[30.0, *(onsets[:16] + 1.5)])
    >>> scored.scores["hit_rate"], scored.scores["n_false_alarms_at_rest"], scored.grade
    (0.8, 1, 'usable')
    """
    if not 0 <= start_s < np.inf:
        raise InputError(f"The start is {start_s:g} s. Give the seconds until the program's first decision.")
    resting = expand_sources(rest)
    # A folder of cued recordings may contain a file that is also given as rest.
    rest_files = {absolute(each) for each in resting if is_path(each)}
    cued = [each for each in expand_sources(sources) if not is_path(each) or absolute(each) not in rest_files]
    if not cued:
        raise InputError("There is nothing to score. Give at least one cued recording.")
    reading = SourceOptions(channels, sfreq, unit, stream, variables, retime)
    if is_marker_name(detections):
        reading = replace(reading, chosen_stream=detections)
    recordings = open_sources([*cued, *resting], Config(), reading)
    parts, cues = split_by_recording(detections, recordings), as_labels(cues)
    taken = [
        extract_detections(*each, as_labels(labels), cues) for each in zip(recordings, parts, strict=True)
    ]
    if any(map(is_marker_name, parts)) and not any(len(times) for times, _ in taken):
        raise InputError(_no_such_marker(next(filter(is_marker_name, parts)), labels, recordings))
    times_of, cleaned = {recording: times for times, recording in taken}, [each for _, each in taken]
    labelled = label_recordings(cleaned[: len(cued)], cleaned[len(cued) :], cues, as_labels(idle))
    if any(each.recording.stored.get("simulated") for each in labelled):
        warn(SIMULATED)
    scores = [score_trace(_trace(each, times_of[each.recording], start_s)) for each in labelled]
    names = [each.recording.name for each in labelled]
    names = [name if names.count(name) == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]
    return Scored(pool_scores(scores), dict(zip(names, scores, strict=True)))


def _no_such_marker(name: str, labels: Sequence[str], recordings: Sequence[Recording]) -> str:
    """Return the error message for a marker or stream that gave no detections."""
    present = [event.label for recording in recordings for event in recording.events]
    if in_stream := [each for each in present if each.startswith(markers.FROM_CHOSEN_STREAM)]:
        choices = dict.fromkeys(each.removeprefix(markers.FROM_CHOSEN_STREAM) for each in in_stream)
        return f"The stream {name!r} holds no detection. {suggest([*labels, name][0], choices)}"
    remedy = suggest(name, dict.fromkeys(present)) if present else "Give a table of the detections."
    return f"There is no table {name!r}, and no recording has a marker or a stream of that name. {remedy}"


def _trace(labelled: LabelledRecording, detections: Floats, start_s: float) -> Trace:
    """Build the trace of the detections. As in `analyze`, spans that the operator removed are left out."""
    recording, trials, no_control, idle = labelled
    disarmed = marked_spans(recording, markers.DISARMED, markers.ARMED)
    ends, is_dropped = trials.onsets + trials.hit_span_s[1], np.zeros(len(trials), bool)
    for start, stop in disarmed:
        is_dropped |= (trials.onsets < stop) & (ends > start)
    # Another program does not report when it made decisions, so assume that it ran throughout.
    start_s = min(start_s, *detections[:1], recording.duration)
    dropped = zip(trials.onsets[is_dropped], ends[is_dropped], strict=True)
    clock = Clock.of(recording, Config(), np.arange(start_s, recording.duration), [*disarmed, *dropped])
    # Another program gives no evidence, so the trace has neither evidence nor its times.
    empty, kept = np.empty(0), detections[clock.keeps(detections)]
    return Trace(recording, trials.where(~is_dropped), no_control, clock, empty, empty, kept, idle=idle)
