"""Find the trials and the no-control time in each recording of a calibration."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx.detect.model import MAX_TASKS
from rtcx.errors import InputError, listed, suggest, warn
from rtcx.files.recording import Recording
from rtcx.study.scoring.copies import distinct_recordings
from rtcx.study.scoring.no_control import idle_labels, idle_onsets, no_control_spans, without_idle
from rtcx.study.scoring.trials import (
    Trials,
    cue_meanings,
    find_trials,
    protocol_of,
    unmatched_cues,
)

MIN_CUES_PER_TASK = 3
IGNORED = "ignored"
_SESSION_TIMING = {
    *(markers.BLOCK_START, markers.BLOCK_END, markers.REST_START, markers.REST_END),
    *(markers.HOLD, markers.CONTINUE, markers.REJECTED),
    *("session/cued", "session/control", "session/self-paced", "session/rest"),
}


class MarkerUse(NamedTuple):
    """The number of markers that have one label and were used in one way."""

    label: str
    n_markers: int
    used_as: str
    """`cue: TASK`, `cue`, `idle cue`, `rest`, `end of a task`, `session timing` or `ignored`."""


class LabelledRecording(NamedTuple):
    """A recording with its trials, its no-control time and its idle cues."""

    recording: Recording
    trials: Trials
    no_control: Floats
    """(n_spans, 2): the start and stop, in seconds, of each span in which no task was requested."""
    idle_cues: Floats
    """The onsets of the cues that requested no task: those of idle trials and of control blocks."""

    @property
    def tasks(self) -> list[str]:
        """The task of each trial, or the label of its marker if the task is unknown."""
        return [task or label for task, label in zip(self.trials.sides, self.trials.labels, strict=True)]


def label_recordings(
    sources: Sequence[Recording], rest: Sequence[Recording], cues: Sequence[str], idle: Sequence[str]
) -> list[LabelledRecording]:
    """Label the recordings, and return those that are usable, with the cued ones first.

    Copies are dropped, because a copy in a training fold would inflate the held-out scores.
    """
    # A file that is given as rest may also be in a folder that is given as a source.
    rest_files = {each.path.resolve() for each in rest if each.path.is_file()}
    sources = [each for each in sources if each.path.resolve() not in rest_files]
    labelled = [_label(each, cues, idle, is_rest=False) for each in sources]
    reasons = [_why_left_out(each, cues) for each in labelled if not each.trials]
    if len(reasons) == len(labelled):
        raise InputError(
            f"{'; '.join(reasons[:3]) or 'Every recording is given as rest'}. Record a block with "
            "`rtcx session cued`, or name the cues with --cue LABEL, once for each."
        )
    for each in labelled:
        if not (each.trials or len(each.no_control)):
            warn(f"{_why_left_out(each, cues)}, so it is left out. If it is rest, give it with --rest.")
    labelled += [_label(each, cues, idle, is_rest=True) for each in rest]
    _check_idle(labelled, cues, idle)
    _warn_of_unmatched([each.recording for each in labelled], cues)
    labelled = [each for each in labelled if each.trials or len(each.no_control)]
    labelled.sort(key=lambda each: not each.trials)
    distinct = distinct_recordings([each.recording for each in labelled])
    kept = [next(each for each in labelled if each.recording is recording) for recording in distinct]
    if not any(each.trials for each in kept):
        raise InputError("The only cues are in a rehearsal. Record a block with `rtcx session cued`.")
    return kept


def distinct_tasks(labelled: Sequence[LabelledRecording]) -> tuple[str, ...]:
    """Return the tasks with enough cues to get weights of their own, or none if there are fewer than two."""
    counts = Counter(task for each in labelled for task in each.tasks)
    tasks = sorted(task for task, count in counts.most_common(MAX_TASKS) if count >= MIN_CUES_PER_TASK)
    return tuple(tasks) if len(tasks) > 1 else ()


def marker_uses(labelled: Sequence[LabelledRecording], cues: Sequence[str]) -> tuple[MarkerUse, ...]:
    """Count how each marker was used. The cues come first, and the ignored markers last."""
    counts = Counter(use for each in labelled for use in _uses(each, cues))
    uses = [MarkerUse(label, n_markers, used_as) for (label, used_as), n_markers in counts.items()]
    return tuple(
        sorted(uses, key=lambda use: (use.used_as == IGNORED, use.used_as, -use.n_markers, use.label))
    )


def _uses(labelled: LabelledRecording, cues: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield the label of each marker in a recording, and what it was used as."""
    recording, trials = labelled.recording, labelled.trials
    tasks = dict(zip(zip(trials.onsets.tolist(), trials.labels, strict=True), trials.sides, strict=True))
    ends, idle_cues = set(trials.ends) - set(trials.onsets), set(labelled.idle_cues)
    meanings = cue_meanings(recording, cues)
    for onset, _, label in recording.events:
        key = markers.key(label)
        if (onset, key) in tasks:
            task = tasks.pop((onset, key))
            yield label, f"cue: {task}" if task else "cue"
        elif markers.REST in (key, meanings.get(key)):
            yield label, "rest"
        elif key in _SESSION_TIMING:
            yield label, "session timing"
        elif onset in idle_cues:
            yield label, "idle cue"
        else:
            yield label, "end of a task" if onset in ends else IGNORED


def _warn_of_unmatched(recordings: Sequence[Recording], cues: Sequence[str]) -> None:
    """Warn of each --cue that matches no marker in any recording."""
    unmatched = [unmatched_cues(recording, cues) for recording in recordings]
    labels = dict.fromkeys(event.label for recording in recordings for event in recording.events)
    for cue in cues:
        if all(cue in each for each in unmatched):
            remedy = suggest(cue.rpartition("=")[0] or cue, labels)
            warn(f"--cue {cue!r} matches no marker in any recording. {remedy}")


def _label(
    recording: Recording, cues: Sequence[str], idle: Sequence[str], *, is_rest: bool
) -> LabelledRecording:
    """Label one recording. In rest and in control blocks, every cue counts as an idle cue."""
    idle = idle_labels(recording, cues, idle)
    trials = without_idle(find_trials(recording, cues), recording, idle)
    idle_cues = idle_onsets(recording, idle)
    if is_rest and trials and protocol_of(recording) != "control":
        warn(f"{recording.name} has cues, but is given as rest: they are treated as idle cues.")
    if is_rest or protocol_of(recording) == "control":
        trials, idle_cues = trials.emptied(), np.union1d(idle_cues, trials.onsets)
    return LabelledRecording(
        recording, trials, no_control_spans(recording, trials, idle, is_rest=is_rest), idle_cues
    )


def _check_idle(labelled: Sequence[LabelledRecording], cues: Sequence[str], idle: Sequence[str]) -> None:
    """Refuse an --idle marker that no recording has, or that is also given as --cue."""
    present = {markers.key(event.label): event.label for each in labelled for event in each.recording.events}
    if missing := [label for label in idle if markers.key(label) not in present]:
        raise InputError(
            f"No recording has the marker {listed(map(repr, missing))}, given as --idle. "
            f"Their markers are {listed(present.values())}."
        )
    meanings = cue_meanings(labelled[0].recording, cues)
    if both := [label for label in idle if meanings.get(markers.key(label), markers.IDLE) != markers.IDLE]:
        raise InputError(f"The marker {both[0]!r} is given as --cue and as --idle. Choose one.")


def _why_left_out(labelled: LabelledRecording, cues: Sequence[str]) -> str:
    """Return the start of a message that explains why a recording has no trials."""
    recording = labelled.recording
    if protocol_of(recording) == "control":
        return f"{recording.name} is a control block, with no imagery"
    labels = listed(dict.fromkeys(event.label for event in recording.events))
    wanted = f"marker {listed(map(repr, cues))}" if cues else "cues"
    present = f"its markers are {labels}" if labels else "nor any marker"
    return f"{recording.name} has no {wanted} ({present})"
