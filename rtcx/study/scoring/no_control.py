"""Find the no-control time, in which no task was requested and every detection is a false alarm."""

from collections.abc import Iterable, Sequence

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx.files.recording import Event, Recording
from rtcx.study.scoring.trials import (
    SAME_MOMENT_S,
    TASK_S,
    Span,
    Trials,
    cue_meanings,
    find_trials,
    marked_spans,
    protocol_of,
    union,
    within,
)

RECOVERY_S = 10.0
"""After a task the sensorimotor rhythms rebound, and the evidence is unusually low for about this long."""
PREPARATION_S = 3.0
MIN_WAIT_S = 5.0
IDLE_S = 5.0
"""An idle trial is taken to last at least as long as the default hit window."""

_NO_TASK_MARKERS = {
    *(markers.REST, markers.IDLE, markers.READY, markers.CROSS, markers.BEEP),
    *(markers.BLOCK_START, markers.BLOCK_END, markers.REST_START, markers.REST_END),
}


def no_control_spans(
    recording: Recording, trials: Trials, idle: Sequence[str] = (), *, is_rest: bool = False
) -> Floats:
    """Return the start and stop of each no-control span in seconds, with shape (n_spans, 2).

    The spans are sorted and do not overlap. `idle` holds the labels of the cues that request no task.
    """
    end_s, protocol = recording.duration, protocol_of(recording)
    no_task_keys = _NO_TASK_MARKERS | {markers.key(label) for label in idle}
    others = [event for event in recording.events if not _requests_no_task(event.label, no_task_keys)]
    if is_rest or protocol == "control" or (not trials and _is_rest_recording(recording, others)):
        return _clip_to_blocks([(0.0, end_s)], recording)
    idle_trials = find_trials(recording, [markers.IDLE, *idle])
    # Infinity stands for no later cue.
    next_cues = np.append(trials.onsets, np.inf)[
        np.searchsorted(trials.onsets, idle_trials.onsets - SAME_MOMENT_S)
    ]
    idle_ends = np.minimum(np.maximum(idle_trials.ends, idle_trials.onsets + IDLE_S), next_cues)
    spans = [
        *zip(idle_trials.onsets, idle_ends, strict=True),
        *marked_spans(recording, markers.REST_START, markers.REST_END),
    ]
    if trials and protocol != "self-paced":
        # An unknown marker may also be a cue for a task, so the time after it does not count as rest.
        busy = [(event.onset, event.onset + max(event.duration, TASK_S)) for event in others]
        spans += _long_waits([*busy, *zip(trials.onsets, trials.ends, strict=True)], end_s)
    return _clip_to_blocks(spans, recording)


def idle_labels(recording: Recording, cues: Sequence[str], idle: Sequence[str]) -> list[str]:
    """Return the labels in `idle`, plus those that are given in `cues` as `LABEL=idle`."""
    return [*idle, *(key for key, task in cue_meanings(recording, cues).items() if task == markers.IDLE)]


def idle_onsets(recording: Recording, idle: Sequence[str] = ()) -> Floats:
    """Return the onsets of the idle cues. `idle` is the result of `idle_labels`."""
    return find_trials(recording, [markers.IDLE, *idle]).onsets


def without_idle(trials: Trials, recording: Recording, idle: Sequence[str]) -> Trials:
    """Return the trials that do not coincide with an idle cue.

    They can coincide if one marker starts every trial and a second marker gives the type of the trial.
    """
    onsets = idle_onsets(recording, idle)
    return trials.where(~within(trials.onsets, onsets - SAME_MOMENT_S, onsets + SAME_MOMENT_S))


def _requests_no_task(label: str, no_task_keys: set[str]) -> bool:
    key = markers.key(label)
    return (
        key in no_task_keys
        or key.startswith(("session/", "hand/", "task/", "trial/", "external/", markers.NOTE))
        or markers.is_engine_marker(label)
    )


def _is_rest_recording(recording: Recording, others: Sequence[Event]) -> bool:
    """Return whether this is a rest session, or a file whose only marker is a long rest.

    PhysioNet's baseline runs are of the second kind. `others` are the events that may be cues for a task.
    """
    keys = [markers.key(event.label) for event in recording.events]
    if recording.stored.get("protocol") == "rest" or "session/rest" in keys:
        return True
    rest_s = sum(
        each.duration for each, key in zip(recording.events, keys, strict=True) if key == markers.REST
    )
    return not others and rest_s > recording.duration / 2


def _clip_to_blocks(spans: Sequence[Span], recording: Recording) -> Floats:
    """Return the parts of the spans that are inside the session's blocks.

    Between blocks, the electrodes are being checked or the participant may move.
    """
    blocks = marked_spans(recording, markers.BLOCK_START, markers.BLOCK_END) or [(0, recording.duration)]
    parts = (
        (max(start, first, 0), min(stop, last, recording.duration))
        for first, last in blocks
        for start, stop in spans
    )
    return np.array(union(parts), dtype=float).reshape(-1, 2)


def _long_waits(tasks: Iterable[Span], end_s: float) -> list[Span]:
    """Return the spans of at least MIN_WAIT_S that are clear of every task, its preparation and recovery."""
    busy = union((start - PREPARATION_S, stop + RECOVERY_S) for start, stop in tasks)
    edges = [0.0, *(min(edge, end_s) for span in busy for edge in span), end_s]
    pairs = zip(edges[::2], edges[1::2], strict=True)
    return [(start, stop) for start, stop in pairs if stop - start >= MIN_WAIT_S]
