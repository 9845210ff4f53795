"""Read detections from a list of times, an events table, or a recording's own markers."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.errors import InputError, InputWarning, listed, suggest, warn
from rtcx.files.bids import read_events
from rtcx.files.recording import Event, Recording
from rtcx.study.core.inputs import is_path, stem_of
from rtcx.study.scoring.trials import find_trials, within

SAME_TIME_S = 0.002
MAX_OUTSIDE_S, MAX_OUTSIDE_FRACTION = 30.0, 0.2
"""A program may run a little longer than the recorder. Beyond these limits, the unit or clock is wrong."""
MIN_TIMES_TO_CHECK = 5
_TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
_TIMES_HINT = "Give times in seconds from the recording's first sample."


def split_by_recording(detections: Any, recordings: Sequence[Recording]) -> list[Any]:
    """Split the `detections` argument of `score` into one item for each recording."""
    if isinstance(detections, Mapping):
        return [_by_name(detections, recording) for recording in recordings]
    if is_path(detections) and Path(detections).is_dir():
        return [Path(detections, f"{stem_of(recording.path)}_events.tsv") for recording in recordings]
    if is_marker_name(detections):
        return [detections] * len(recordings)
    is_list = isinstance(detections, list | tuple) and len(detections) > 0
    is_nested = is_list and all(is_path(each) or hasattr(each, "__len__") for each in detections)
    parts = list(detections) if is_nested else [detections]
    if len(parts) != len(recordings):
        raise InputError(
            f"There are {counted(len(parts), 'set')} of detections for "
            f"{counted(len(recordings), 'recording')}. Give one for each, in order, with those of rest last."
        )
    return parts


def is_marker_name(given: object) -> bool:
    """Return whether `given` is a marker label or a stream name, rather than the path of a table."""
    return isinstance(given, str) and not (given.lower().endswith(_TABLE_SUFFIXES) or Path(given).exists())


def _by_name(detections: Mapping[Any, Any], recording: Recording) -> Any:
    by_name = {str(name): value for name, value in detections.items()}
    for name in (str(recording.path), recording.name, stem_of(recording.path)):
        if name in by_name:
            return by_name[name]
    raise InputError(f"There are no detections for {recording.name}, only for {listed(by_name)}.")


def extract_detections(
    recording: Recording, given: Any, labels: Sequence[str], cues: Sequence[str]
) -> tuple[Floats, Recording]:
    """Return the times of the detections, and the recording without the markers that represent them.

    Those markers would otherwise be treated as possible cues, and the time around them would not count as
    rest.
    """
    if is_marker_name(given):
        found, kept = _from_markers(recording, given, labels)
    elif is_path(given):
        found, kept = _from_table(recording, Path(given), labels)
    else:
        found, kept = _from_times(recording, given, cues)
    without = replace(recording, events=tuple(kept))
    times = np.unique(np.array(found, dtype=np.float64))
    before, after = find_trials(recording, cues), find_trials(without, cues)
    is_copy = len(before) > 0 and _coincide(before.onsets, times).all()
    if (is_copy and is_path(given)) or (len(after) < len(before) and _is_cue_label(given, before.labels)):
        raise InputError(
            f"The detections of {recording.name} include its cues. Name the detections' own marker or "
            "trial_type with --label, or the cues with --cue."
        )
    if not is_marker_name(given):
        _check_unit(times, recording)
    return times[(times >= 0) & (times <= recording.duration)], without


def _is_cue_label(given: object, cue_labels: Sequence[str]) -> bool:
    return isinstance(given, str) and markers.key(given) in cue_labels


def _from_markers(recording: Recording, name: str, labels: Sequence[str]) -> tuple[list[float], list[Event]]:
    """Return the times of the markers or stream called `name`, and the recording's other events."""
    prefix = markers.FROM_CHOSEN_STREAM
    kept = [event for event in recording.events if not event.label.startswith(prefix)]
    stream = [
        event._replace(label=event.label.removeprefix(prefix))
        for event in recording.events
        if event.label.startswith(prefix)
    ]
    found = _select_events(stream, labels) if stream else _select_events(kept, [name])
    taken = set(found)
    others = (event for event in (*kept, *stream) if event not in taken)
    return [event.onset for event in found], sorted(others, key=lambda event: event.onset)


def _from_table(recording: Recording, path: Path, labels: Sequence[str]) -> tuple[list[float], list[Event]]:
    """Return the times of the detections in an events table, and the recording's other events."""
    if not path.is_file():
        raise InputError(f"There is no table of detections at {path}. Check the path.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*(no onset)", InputWarning)
            rows = read_events(path)
    except InputWarning as warning:
        # The warning says that rows are left out or ignored. That part is cut, since this is an error.
        problem = str(warning).replace(", left out", "").partition(", so its events")[0].rstrip(".")
        raise InputError(
            f"{problem}. The table needs a header with the column onset, and a time in seconds in every row."
        ) from None
    found = _select_events(rows, labels)
    kinds = dict.fromkeys(row.label for row in rows)
    if rows and labels and not found:
        warn(f"{path.name} has no row of {listed(labels)}. {suggest(labels[0], kinds)}")
    elif not labels and len(kinds) > 1:
        used = listed(dict.fromkeys(row.label for row in found))
        warn(f"{path.name} has rows of {listed(kinds)}. The rows of {used} are scored; choose with --label.")
    # A table next to the recording is also read as the recording's markers, so remove those duplicates.
    times, names = np.sort([row.onset for row in found]), {row.label for row in found}
    coincides = _coincide(np.array([event.onset for event in recording.events]), times)
    kept = [
        each for each, at in zip(recording.events, coincides, strict=True) if not (at and each.label in names)
    ]
    return times.tolist(), kept


def _from_times(recording: Recording, given: Any, cues: Sequence[str]) -> tuple[list[float], list[Event]]:
    """Check a list of times, and return it with the recording's other events.

    An unknown marker is dropped if it only ever occurs at the times of detections.
    """
    values = np.asarray(given) if hasattr(given, "__len__") else np.array(None)
    if values.dtype.kind not in "fiu" or values.ndim != 1:
        raise InputError(f"The detections of {recording.name} are not a flat list of numbers. {_TIMES_HINT}")
    if n_bad := int(np.sum(~np.isfinite(values))):
        raise InputError(
            f"The detections of {recording.name} have {counted(n_bad, 'time')} of NaN or infinity. "
            "List only the detections that were made, and nothing for a cue that was missed."
        )
    if len(values) >= MIN_TIMES_TO_CHECK and np.isin(values, (0, 1)).all():
        raise InputError(f"The detections of {recording.name} are only zeros and ones. {_TIMES_HINT}")
    times = np.sort(values.astype(np.float64))
    coincides = _coincide(np.array([event.onset for event in recording.events]), times)
    elsewhere = {event.label for event, at in zip(recording.events, coincides, strict=True) if not at}
    known = {*find_trials(recording, cues).labels, *markers.CODES}
    kept = [each for each in recording.events if each.label in elsewhere or markers.key(each.label) in known]
    return times.tolist(), kept


def _select_events(events: Sequence[Event], labels: Sequence[str]) -> list[Event]:
    """Return the events with these labels.

    Without labels, return rtcx's own detections if there are any, and otherwise all but the engine's markers.
    """
    own = [each for each in events if markers.key(each.label).partition("/")[0] == markers.MOVEMENT]
    if not labels:
        return own or [each for each in events if not markers.is_engine_marker(each.label)]
    keys = set(map(markers.key, labels))
    named = [each for each in events if markers.key(each.label) in keys]
    return [*named, *own] if markers.MOVEMENT in keys else named


def _coincide(onsets: Floats, times: Floats) -> Any:
    """Return a mask of the onsets that are within SAME_TIME_S of one of the sorted `times`."""
    return within(onsets, times - SAME_TIME_S, times + SAME_TIME_S)


def _check_unit(times: Floats, recording: Recording) -> None:
    """Refuse times that are clearly not seconds from the first sample. Warn if only a few are outside."""
    if not len(times):
        return
    end_s = recording.duration
    extent = f"from {times[0]:.10g} to {times[-1]:.10g}"
    facts = f"The detections run {extent}, but {recording.name} lasts {end_s:.0f} s."
    outside_s = np.abs(times - times.clip(0, end_s))
    n_outside = int(np.count_nonzero(outside_s))
    if outside_s.max() > MAX_OUTSIDE_S or n_outside > max(MAX_OUTSIDE_FRACTION * len(times), 1):
        raise InputError(f"{facts} {_unit_hint(times, recording)} {_TIMES_HINT}")
    if len(times) >= MIN_TIMES_TO_CHECK and times[-1] <= end_s / 60:
        raise InputError(f"{facts} If they are minutes, multiply them by 60. {_TIMES_HINT}")
    if n_outside:
        warn(f"{counted(n_outside, 'detection')} outside {recording.name} cannot be scored.")


def _unit_hint(times: Floats, recording: Recording) -> str:
    """Guess the unit or clock of the times, and say how to convert them."""
    if np.ptp(times) <= recording.duration and len(times) > 1:
        return "They seem to be on another clock, such as LSL's: subtract its time at the first sample."
    if times[0] >= 0 and times[-1] <= recording.duration * recording.sfreq:
        return f"If they are sample numbers, divide them by {recording.sfreq:g}; if milliseconds, by 1000."
    if times[0] >= 0 and times[-1] <= recording.duration * 1000:
        return "If they are milliseconds, divide them by 1000."
    return "They seem to be in another unit, or from another recording."
