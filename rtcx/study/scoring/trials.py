"""A recording's trials, and the time during which the detector could decide."""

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
"""How long a task lasts where the recording does not say."""
SHORTEST_TASK_S = 2.0
"""A shorter duration is that of the cue on the screen, as in GDF files, and not of the task."""
LONGEST_TASK_S = 8.0
STEADY_SHARE = 0.8
BLIND_S = 20.0
"""A stretch without a decision that is longer than this, and than the warm-up, counts as not watched."""
SAME_MOMENT_S = 0.25
HIT_SPAN_S = (0.0, 5.0)
"""A detection this long after a cue is a hit, unless the recording's protocol sets another window."""
_NO_TASKS = (markers.IDLE, markers.REST)

Cues = Sequence[str] | Mapping[str, str]
Span = tuple[float, float]


@dataclass(frozen=True)
class Trials:
    """Seconds from the recording's first sample, in order of onset."""

    onsets: Floats
    ends: Floats
    sides: tuple[str | None, ...]
    """Each trial's task, where its name is known."""
    labels: tuple[str, ...] = ()
    """Each trial's marker, as `markers.key` gives it."""
    hit_span_s: Span = HIT_SPAN_S

    def __len__(self) -> int:
        return len(self.onsets)

    def where(self, kept: Bools) -> "Trials":
        sides, labels = tuple(compress(self.sides, kept)), tuple(compress(self.labels, kept))
        return Trials(self.onsets[kept], self.ends[kept], sides, labels, self.hit_span_s)

    def emptied(self) -> "Trials":
        """Return no trials, with the same hit window."""
        return self.where(np.zeros(len(self), bool))


NO_TRIALS = Trials(np.empty(0), np.empty(0), ())


def as_labels(cues: Cues) -> tuple[str, ...]:
    """One label or several. A marker may hold a comma, so a string is never split."""
    if isinstance(cues, Mapping):
        return tuple(f"{label}={task}" for label, task in cues.items())
    return (cues,) if isinstance(cues, str) else tuple(map(str, cues))


def cue_meanings(recording: Recording, cues: Sequence[str]) -> dict[str, str | None]:
    """By key, the task that each `LABEL=TASK` names, or None for a plain label."""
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
    """Return those of `cues`, each a LABEL or a LABEL=TASK, that match no marker of the recording."""
    present = {markers.key(label) for label in {event.label for event in recording.events}}
    return [cue for cue in cues if not present & {markers.key(cue), markers.key(cue.rpartition("=")[0])}]


def hit_span_of(recording: Recording) -> Span:
    """Return the time after a cue in which a detection is a hit, as the recording's protocol set it."""
    match recording.stored:
        case {"session": {"protocol": {"hit_window_s": [int() | float() as start, int() | float() as stop]}}}:
            return (float(start), float(stop)) if 0 <= start < stop < np.inf else HIT_SPAN_S
    return HIT_SPAN_S


def find_trials(recording: Recording, cue_labels: Sequence[str] = ()) -> Trials:
    """Find the trials that begin at `cue_labels`, or else at a session's tasks and the usual cues."""
    stored = recording.stored.get("tasks")
    own = {markers.key(str(task)) for task in stored} if isinstance(stored, list) else set()
    meanings = cue_meanings(recording, cue_labels)
    events = [event for event in recording.events if not markers.is_engine_marker(event.label)]
    by_key: dict[str, list[float]] = {}
    for event in events:
        by_key.setdefault(markers.key(event.label), []).append(event.onset)
    wanted = {key for key, task in meanings.items() if task not in _NO_TASKS}
    wanted = wanted or {
        key for key in by_key if (key in own or markers.cue_task(key)) and key not in meanings
    }
    cues = _without_announcements([event for event in events if markers.key(event.label) in wanted])
    # Two streams, or a name and its code, may carry the same cue.
    since_last = np.diff([cue.onset for cue in cues], prepend=-np.inf)
    end_s = recording.duration
    cues = [
        cue for cue, s in zip(cues, since_last, strict=True) if s > SAME_MOMENT_S and 0 <= cue.onset < end_s
    ]
    onsets = np.array([cue.onset for cue in cues], dtype=float)
    following = np.append(onsets[1:], np.inf)
    durations = np.array([cue.duration for cue in cues], dtype=float)
    closing = {markers.REST, *(key for key, task in meanings.items() if task == markers.REST)}
    closing = closing & by_key.keys() or _closing_marker(by_key, onsets, following)
    rests = np.sort([*(onset for key in closing for onset in by_key[key]), np.inf])
    marked = rests[np.searchsorted(rests, onsets + SAME_MOMENT_S)]
    ends = np.where((marked <= following) & np.isfinite(marked), marked, onsets + TASK_S)
    ends = np.where(durations >= SHORTEST_TASK_S, onsets + durations, ends)
    known = markers.tasks_of_file(recording.path.stem)
    labels = tuple(markers.key(cue.label) for cue in cues)
    tasks = tuple(
        meanings.get(label) or (label if label in own else known.get(cue.label) or markers.cue_task(label))
        for cue, label in zip(cues, labels, strict=True)
    )
    rejected = np.array(by_key.get(markers.REJECTED, []))
    is_rejected = within(onsets, rejected - SAME_MOMENT_S, rejected + SAME_MOMENT_S)
    return Trials(onsets, np.minimum(ends, following), tasks, labels, hit_span_of(recording)).where(
        ~is_rejected
    )


def _without_announcements(cues: Sequence[Event]) -> list[Event]:
    """Drop each task name that only announces its code, as `feet` at a trial's start does before `771`."""

    def announces(first: Event, second: Event) -> bool:
        return (
            SAME_MOMENT_S < second.onset - first.onset < TASK_S
            and second.label.isdigit()
            and not first.label.isdigit()
            and markers.cue_task(first.label) == markers.cue_task(second.label) is not None
        )

    return [*(first for first, second in pairwise(cues) if not announces(first, second)), *cues[-1:]]


def _closing_marker(by_key: Mapping[str, list[float]], onsets: Floats, following: Floats) -> set[str]:
    """The first unknown marker that comes a steady while after nearly every cue, if that outlasts TASK_S.

    An earlier one might as well be the signal to begin.
    """
    delays_s = {}
    for key, times in by_key.items():
        if key not in markers.CODES and len(times) >= STEADY_SHARE * len(onsets) > 1:
            after = np.sort([*times, np.inf])[np.searchsorted(np.sort(times), onsets + SAME_MOMENT_S)]
            after_s = np.where(after < following - SAME_MOMENT_S, after - onsets, np.inf)
            usual_s = float(np.quantile(after_s, 0.5, method="lower"))
            if (
                TASK_S < usual_s <= LONGEST_TASK_S
                and np.mean(np.abs(after_s - usual_s) < 0.5) >= STEADY_SHARE
            ):
                delays_s[key] = usual_s
    return {min(delays_s, key=delays_s.__getitem__)} if delays_s else set()


def protocol_of(recording: Recording) -> str | None:
    """`cued`, `control` or `self-paced`, if the recording says."""
    labels = {markers.meaning(event.label) for event in recording.events}
    for protocol in ("control", "self-paced", "cued"):
        if recording.stored.get("protocol") == protocol or f"session/{protocol}" in labels:
            return protocol
    return None


def within(times: Floats, starts: Floats, stops: Floats) -> Bools:
    """Which times lie in any of the closed spans, whose starts and stops are each in order."""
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
    """Return (n, 2) starts and stops of the holds and rejected trials of a session, merged with `others`."""
    rejected = marked_spans(recording, markers.REJECTED, markers.REST)
    trials = [(start, max(stop, start + hit_span_of(recording)[1])) for start, stop in rejected]
    holds = marked_spans(recording, markers.HOLD, markers.CONTINUE)
    return np.array(union([*trials, *holds, *others]), dtype=float).reshape(-1, 2)


class Clock:
    """Watched time: a recording's time without its gaps and the long stretches that have no decision.

    Counting those would lower both the chance level and the false-alarm rate, in the detector's favour.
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
        """The spans that the operator took out. Detections within them are not scored."""
        self.total_s = watched[-1]
        self.ready_s = float(self.at(np.array(ready_s)))
        """The seconds watched before the first decision."""

    @classmethod
    def of(
        cls, recording: Recording, config: Config, decided: Floats, disarmed: Iterable[Span] = ()
    ) -> "Clock":
        """Make the clock of a recording whose hops at the times `decided` have a p-value."""
        end_s = recording.duration
        warm_up_s = config.window.length_s + (config.detector.min_history + 2) * config.window.hop_s
        edges = np.concatenate(([0.0], decided, [end_s]))
        blind = np.flatnonzero(np.diff(edges) > max(BLIND_S, warm_up_s))
        unwatched = [(float(edges[index]), float(edges[index + 1])) for index in blind]
        unwatched += [(gap.onset, gap.onset + gap.duration) for gap in recording.gaps]
        left_out = left_out_spans(recording, disarmed)
        clock = cls(end_s, unwatched + [(start, stop) for start, stop in left_out.tolist()], float(edges[1]))
        clock.left_out = left_out
        return clock

    def keeps(self, times: Floats) -> Bools:
        """Return which times lie outside `left_out`."""
        return ~within(times, *self.left_out.T)

    def at(self, times: Floats) -> Floats:
        """The seconds watched up to each time."""
        return np.asarray(np.interp(times, self._knots, self._watched))
