"""Find a recording's trials, and the time during which the detector could make decisions."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Config
from rtcx.errors import InputError
from rtcx.files.recording import Event, Recording

TASK_S = 4.0
"""The assumed duration of a task if the recording does not give one."""
MIN_TASK_S = 2.0
"""A shorter event duration is taken as the cue's time on screen (as in GDF files), not the task's."""
MAX_TASK_S = 8.0
MIN_CONSISTENT_FRACTION = 0.8
MAX_UNDECIDED_S = 20.0
"""A period without a decision counts as unwatched if it is longer than both this and the warm-up."""
SAME_MOMENT_S = 0.25
HIT_SPAN_S = (0.0, 5.0)
"""The default hit window, in seconds after a cue. A recording's protocol may set another."""
_NO_TASKS = (markers.IDLE, markers.REST)

Cues = Sequence[str] | Mapping[str, str]
Span = tuple[float, float]


@dataclass(frozen=True)
class Trials:
    """The cued trials of a recording, in order of onset. Times are in seconds from the first sample."""

    onsets: Floats
    ends: Floats
    sides: tuple[str | None, ...]
    """The name of each trial's task, which need not be a side (such as "feet"), or None if it is unknown."""
    labels: tuple[str, ...] = ()
    """The label of each trial's marker, normalised by `markers.key`."""
    hit_span_s: Span = HIT_SPAN_S

    def __len__(self) -> int:
        return len(self.onsets)

    def where(self, kept: Bools) -> "Trials":
        """Return the trials selected by a boolean mask."""
        sides, labels = tuple(compress(self.sides, kept)), tuple(compress(self.labels, kept))
        return Trials(self.onsets[kept], self.ends[kept], sides, labels, self.hit_span_s)

    def emptied(self) -> "Trials":
        """Return an empty set of trials with the same hit window."""
        return self.where(np.zeros(len(self), bool))


NO_TRIALS = Trials(np.empty(0), np.empty(0), ())


def as_labels(cues: Cues) -> tuple[str, ...]:
    """Convert one label, several labels or a dict of tasks by label to a tuple of strings.

    A string is never split at commas, because a marker may contain one.
    """
    if isinstance(cues, Mapping):
        return tuple(f"{label}={task}" for label, task in cues.items())
    return (cues,) if isinstance(cues, str) else tuple(map(str, cues))


def cue_meanings(recording: Recording, cues: Sequence[str]) -> dict[str, str | None]:
    """Map the normalised label of each cue to its task: TASK for `LABEL=TASK`, or None for a plain label."""
    present = {markers.key(label) for label in {event.label for event in recording.events}}
    meanings: dict[str, str | None] = {}
    for cue in cues:
        label, equals, task = cue.rpartition("=")
        if not equals or markers.key(cue) in present:
            meanings[markers.key(cue)] = None
        elif re.fullmatch(markers.TASK_NAME, markers.key(task)):
            meanings[markers.key(label)] = markers.key(task)
        elif markers.key(label) in present:
            raise InputError(
                f"--cue {cue!r} names no task. Write LABEL=TASK, with a task of up to 30 letters, digits, "
                "spaces and hyphens, such as 2=left."
            )
        else:
            meanings[markers.key(cue)] = None
    return meanings


def unmatched_cues(recording: Recording, cues: Sequence[str]) -> list[str]:
    """Return the cues, each written LABEL or LABEL=TASK, that match no marker in the recording."""
    present = {markers.key(label) for label in {event.label for event in recording.events}}
    return [cue for cue in cues if not present & {markers.key(cue), markers.key(cue.rpartition("=")[0])}]


def hit_span_of(recording: Recording) -> Span:
    """Return the hit window that the recording's protocol set, or else the default."""
    match recording.stored:
        case {"session": {"protocol": {"hit_window_s": [int() | float() as start, int() | float() as stop]}}}:
            return (float(start), float(stop)) if 0 <= start < stop < np.inf else HIT_SPAN_S
    return HIT_SPAN_S


def find_trials(recording: Recording, cue_labels: Sequence[str] = ()) -> Trials:
    """Find the trials that start at the markers in `cue_labels`.

    By default, use the tasks stored with the session and the cue labels that rtcx knows. Rejected trials are
    left out.
    """
    stored = recording.stored.get("tasks")
    session_tasks = {markers.key(str(task)) for task in stored} if isinstance(stored, list) else set()
    meanings = cue_meanings(recording, cue_labels)
    events = [event for event in recording.events if not markers.is_engine_marker(event.label)]
    by_key: dict[str, list[float]] = {}
    for event in events:
        by_key.setdefault(markers.key(event.label), []).append(event.onset)
    wanted = {key for key, task in meanings.items() if task not in _NO_TASKS}
    wanted = wanted or {
        key for key in by_key if (key in session_tasks or markers.cue_task(key)) and key not in meanings
    }
    cues = _without_announcements([event for event in events if markers.key(event.label) in wanted])
    # The same cue may appear twice: in two streams, or as both a name and a numeric code.
    since_last = np.diff([cue.onset for cue in cues], prepend=-np.inf)
    end_s = recording.duration
    cues = [
        cue for cue, s in zip(cues, since_last, strict=True) if s > SAME_MOMENT_S and 0 <= cue.onset < end_s
    ]
    onsets = np.array([cue.onset for cue in cues], dtype=float)
    next_onsets = np.append(onsets[1:], np.inf)
    durations = np.array([cue.duration for cue in cues], dtype=float)
    # A trial ends at a rest marker or, if the file has none, at a marker that behaves like one.
    closing = {markers.REST, *(key for key, task in meanings.items() if task == markers.REST)}
    closing = closing & by_key.keys() or _closing_marker(by_key, onsets, next_onsets)
    rests = np.sort([*(onset for key in closing for onset in by_key[key]), np.inf])
    marked_ends = rests[np.searchsorted(rests, onsets + SAME_MOMENT_S)]
    ends = np.where((marked_ends <= next_onsets) & np.isfinite(marked_ends), marked_ends, onsets + TASK_S)
    ends = np.where(durations >= MIN_TASK_S, onsets + durations, ends)
    file_tasks = markers.tasks_of_file(recording.path.stem)
    labels = tuple(markers.key(cue.label) for cue in cues)
    tasks = tuple(
        meanings.get(label)
        or (label if label in session_tasks else file_tasks.get(cue.label) or markers.cue_task(label))
        for cue, label in zip(cues, labels, strict=True)
    )
    rejected = np.array(by_key.get(markers.REJECTED, []))
    is_rejected = within(onsets, rejected - SAME_MOMENT_S, rejected + SAME_MOMENT_S)
    return Trials(onsets, np.minimum(ends, next_onsets), tasks, labels, hit_span_of(recording)).where(
        ~is_rejected
    )


def _without_announcements(cues: Sequence[Event]) -> list[Event]:
    """Drop each task name that only announces the real cue, such as `feet` shortly before its code `771`."""

    def announces(first: Event, second: Event) -> bool:
        return (
            SAME_MOMENT_S < second.onset - first.onset < TASK_S
            and second.label.isdigit()
            and not first.label.isdigit()
            and markers.cue_task(first.label) == markers.cue_task(second.label) is not None
        )

    return [*(first for first, second in pairwise(cues) if not announces(first, second)), *cues[-1:]]


def _closing_marker(by_key: Mapping[str, list[float]], onsets: Floats, next_onsets: Floats) -> set[str]:
    """Return a set with the unknown marker that appears to end each task, or an empty set.

    It is the first marker that follows nearly every cue after a consistent delay of more than TASK_S. A
    marker with a shorter delay could just as well be the signal to begin.
    """
    delays_s = {}
    for key, times in by_key.items():
        if key not in markers.CODES and len(times) >= MIN_CONSISTENT_FRACTION * len(onsets) > 1:
            after = np.sort([*times, np.inf])[np.searchsorted(np.sort(times), onsets + SAME_MOMENT_S)]
            after_s = np.where(after < next_onsets - SAME_MOMENT_S, after - onsets, np.inf)
            usual_s = float(np.quantile(after_s, 0.5, method="lower"))
            if (
                TASK_S < usual_s <= MAX_TASK_S
                and np.mean(np.abs(after_s - usual_s) < 0.5) >= MIN_CONSISTENT_FRACTION
            ):
                delays_s[key] = usual_s
    return {min(delays_s, key=delays_s.__getitem__)} if delays_s else set()


def protocol_of(recording: Recording) -> str | None:
    """Return the recording's protocol, "cued", "control" or "self-paced", or None if it is not known."""
    labels = {markers.meaning(event.label) for event in recording.events}
    for protocol in ("control", "self-paced", "cued"):
        if recording.stored.get("protocol") == protocol or f"session/{protocol}" in labels:
            return protocol
    return None


def within(times: Floats, starts: Floats, stops: Floats) -> Bools:
    """Return a mask of the times inside any closed span. `starts` and `stops` must each be sorted."""
    return np.searchsorted(starts, times, side="right") > np.searchsorted(stops, times, side="left")


def marked_spans(recording: Recording, opening: str, closing: str) -> list[Span]:
    """Return the spans from each `opening` marker to its `closing`, or to the end if that is missing."""
    spans: list[Span] = []
    start = None
    for event in recording.events:
        key = markers.key(event.label)
        if key == opening and start is None:
            start = event.onset
        elif key == closing and start is not None:
            spans.append((start, event.onset))
            start = None
    return spans if start is None else [*spans, (start, recording.duration)]


def union(spans: Iterable[Span]) -> list[Span]:
    """Merge spans that overlap, and return them in order."""
    joined: list[Span] = []
    for start, stop in sorted(span for span in spans if span[1] > span[0]):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], stop))
        else:
            joined.append((start, stop))
    return joined


def left_out_spans(recording: Recording, others: Iterable[Span] = ()) -> Floats:
    """Return the spans in which a session was on hold or a trial was rejected, merged with `others`.

    The result holds starts and stops in seconds, with shape (n_spans, 2).
    """
    rejected = marked_spans(recording, markers.REJECTED, markers.REST)
    trials = [(start, max(stop, start + hit_span_of(recording)[1])) for start, stop in rejected]
    holds = marked_spans(recording, markers.HOLD, markers.CONTINUE)
    return np.array(union([*trials, *holds, *others]), dtype=float).reshape(-1, 2)


class Clock:
    """Convert recording time to watched time, which counts only the time when the detector was working.

    Watched time excludes gaps, long periods without a decision, and spans that the operator removed. Counting
    these would lower both the chance level and the false alarm rate, in the detector's favour.
    """

    def __init__(
        self, end_s: float, unwatched: Sequence[tuple[float, float]] = (), ready_s: float = 0
    ) -> None:
        knots, watched = [0.0], [0.0]
        for start, stop in sorted([*unwatched, (end_s, end_s)]):
            seen = watched[-1] + max(min(start, end_s) - knots[-1], 0.0)
            knots += [max(min(start, end_s), knots[-1]), max(min(stop, end_s), knots[-1])]
            watched += [seen, seen]
        self._knots, self._watched = np.array(knots), np.array(watched)
        self.left_out: Floats = np.empty((0, 2))
        """The spans that the operator removed. Detections within them are not scored."""
        self.total_s = watched[-1]
        self.ready_s = float(self.at(np.array(ready_s)))
        """The watched time before the first decision, in seconds."""

    @classmethod
    def of(
        cls, recording: Recording, config: Config, decided: Floats, disarmed: Iterable[Span] = ()
    ) -> "Clock":
        """Build the clock of a recording. `decided` holds the times of the hops that have a p-value."""
        end_s = recording.duration
        warm_up_s = config.window.length_s + (config.detector.min_history + 2) * config.window.hop_s
        edges = np.concatenate(([0.0], decided, [end_s]))
        undecided = np.flatnonzero(np.diff(edges) > max(MAX_UNDECIDED_S, warm_up_s))
        unwatched = [(float(edges[index]), float(edges[index + 1])) for index in undecided]
        unwatched += [(gap.onset, gap.onset + gap.duration) for gap in recording.gaps]
        left_out = left_out_spans(recording, disarmed)
        clock = cls(end_s, unwatched + [(start, stop) for start, stop in left_out.tolist()], float(edges[1]))
        clock.left_out = left_out
        return clock

    def keeps(self, times: Floats) -> Bools:
        """Return a mask of the times that are outside `left_out`."""
        return ~within(times, *self.left_out.T)

    def at(self, times: Floats) -> Floats:
        """Return the watched time, in seconds, up to each of `times`."""
        return np.asarray(np.interp(times, self._knots, self._watched))
