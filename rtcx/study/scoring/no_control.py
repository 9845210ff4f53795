"""No-control time: when the participant was asked for nothing, so that every detection is a false alarm."""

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
"""After a task the rhythms rebound, and the evidence is unusually low for about this long."""
PREPARATION_S = 3.0
SHORTEST_WAIT_S = 5.0
IDLE_S = 5.0
"""An idle trial counts for at least as long as a cue can be hit."""

_ASK_FOR_NOTHING = {
    *(markers.REST, markers.IDLE, markers.READY, markers.CROSS, markers.BEEP),
    *(markers.BLOCK_START, markers.BLOCK_END, markers.REST_START, markers.REST_END),
}


def no_control_spans(
    recording: Recording, trials: Trials, idle: Sequence[str] = (), *, is_rest: bool = False
) -> Floats:
    """(n, 2) starts and stops in seconds, in order and disjoint. `idle` names cues that ask for nothing."""
    end_s, protocol = recording.duration, protocol_of(recording)
    harmless = _ASK_FOR_NOTHING | {markers.key(label) for label in idle}
    others = [event for event in recording.events if not _is_harmless(event.label, harmless)]
    if is_rest or protocol == "control" or (not trials and _says_rest(recording, others)):
        return _within_blocks([(0.0, end_s)], recording)
    idle_trials = find_trials(recording, [markers.IDLE, *idle])
    next_cues = np.append(trials.onsets, np.inf)[
        np.searchsorted(trials.onsets, idle_trials.onsets - SAME_MOMENT_S)
    ]
    idle_ends = np.minimum(np.maximum(idle_trials.ends, idle_trials.onsets + IDLE_S), next_cues)
    spans = [
        *zip(idle_trials.onsets, idle_ends, strict=True),
        *marked_spans(recording, markers.REST_START, markers.REST_END),
    ]
    if trials and protocol != "self-paced":
        # A marker that rtcx does not know may prompt a task too.
        busy = [(event.onset, event.onset + max(event.duration, TASK_S)) for event in others]
        spans += _waits([*busy, *zip(trials.onsets, trials.ends, strict=True)], end_s)
    return _within_blocks(spans, recording)


def idle_labels(recording: Recording, cues: Sequence[str], idle: Sequence[str]) -> list[str]:
    """With those that are written as cues, `LABEL=idle`."""
    return [*idle, *(key for key, task in cue_meanings(recording, cues).items() if task == markers.IDLE)]


def idle_onsets(recording: Recording, idle: Sequence[str] = ()) -> Floats:
    """Return the onsets of the cues that ask for nothing, given the result of `idle_labels`."""
    return find_trials(recording, [markers.IDLE, *idle]).onsets


def without_idle(trials: Trials, recording: Recording, idle: Sequence[str]) -> Trials:
    """The trials that no idle cue comes with, as where one marker starts every trial and another names it."""
    onsets = idle_onsets(recording, idle)
    return trials.where(~within(trials.onsets, onsets - SAME_MOMENT_S, onsets + SAME_MOMENT_S))


def _is_harmless(label: str, harmless: set[str]) -> bool:
    key = markers.key(label)
    return (
        key in harmless
        or key.startswith(("session/", "hand/", "task/", "trial/", "external/", markers.NOTE))
        or markers.is_engine_marker(label)
    )


def _says_rest(recording: Recording, others: Sequence[Event]) -> bool:
    """A rest session, or a file whose only marker is a long rest, like PhysioNet's baseline runs."""
    keys = [markers.key(event.label) for event in recording.events]
    if recording.stored.get("protocol") == "rest" or "session/rest" in keys:
        return True
    rest_s = sum(
        each.duration for each, key in zip(recording.events, keys, strict=True) if key == markers.REST
    )
    return not others and rest_s > recording.duration / 2


def _within_blocks(spans: Sequence[Span], recording: Recording) -> Floats:
    """Outside a session's blocks the electrodes are being checked, or the participant may move."""
    blocks = marked_spans(recording, markers.BLOCK_START, markers.BLOCK_END) or [(0, recording.duration)]
    parts = (
        (max(start, first, 0), min(stop, last, recording.duration))
        for first, last in blocks
        for start, stop in spans
    )
    return np.array(union(parts), dtype=float).reshape(-1, 2)


def _waits(tasks: Iterable[Span], end_s: float) -> list[Span]:
    busy = union((start - PREPARATION_S, stop + RECOVERY_S) for start, stop in tasks)
    edges = [0.0, *(min(edge, end_s) for span in busy for edge in span), end_s]
    pairs = zip(edges[::2], edges[1::2], strict=True)
    return [(start, stop) for start, stop in pairs if stop - start >= SHORTEST_WAIT_S]
