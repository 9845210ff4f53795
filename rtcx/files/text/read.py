"""Text tables: OpenBCI, BrainFlow, Muse, Emotiv, OpenViBE and plain ones."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

from rtcx._utils.limits import check_source_size
from rtcx._utils.text import counted
from rtcx.errors import InputError, listed, warn
from rtcx.files.reader_types import Contents, events_at_samples, pick_columns
from rtcx.files.recording import Event, Gap, place_gaps, sample_onsets
from rtcx.files.source_options import SourceOptions
from rtcx.files.text.columns import ColumnLayout
from rtcx.files.text.dialect import Dialect
from rtcx.files.text.enobio import enobio_layout
from rtcx.files.text.header import read_head
from rtcx.files.text.rows import Rows, read_rows
from rtcx.files.text.sampling_rate import Timing, find_timing, required_rate
from rtcx.files.text.vendors import find_layout
from rtcx.files.triggers import held_cues
from rtcx.markers import cue_task

_FEW_COLUMNS = 64
_EXCERPT_ROWS = 500
_MOST_CHANGES = 0.05
_CYTON_RAIL_UV = 187_500


def read(path: Path, options: SourceOptions) -> Contents:
    head, lines = read_head(path, len(options.choice()), options.progress)
    layout = enobio_layout(head, path) if path.suffix.lower() == ".easy" else find_layout(head)
    # What the head alone shows is said before a long file is read.
    if not options.choice():
        check_source_size(1, sum(signal.is_eeg for signal in layout.signals.values()) or 1)
    if layout.time is None:
        required_rate(head, options.sfreq or layout.sfreq)
    rows = read_rows(head, layout, lines, path.name)
    n_samples = len(rows.values)
    if not n_samples:
        raise InputError("None of its rows holds EEG. Check that the headset was on, or export it again.")
    if not head.names and len(layout.signals) > max(n_samples, _FEW_COLUMNS):
        raise InputError(
            f"It has {len(layout.signals)} columns and {counted(n_samples, 'row')}, so its rows must be the "
            "channels. Save it with a column for each channel, or as .npy."
        )
    read_values = partial(pick_columns, rows.values)
    _warn_of_trials_as_rows(layout, rows, path.name)
    trial_starts = _trial_starts(layout, rows)
    timing = find_timing(head, layout, read_values, n_samples, options.sfreq, path.name)
    breaks = timing.breaks + ([] if timing.timeline else [(sample, 0.0) for sample in rows.breaks])
    gaps = place_gaps(breaks, timing.sfreq, n_samples)
    markers = [
        (min(sample, n_samples - 1), length, label)
        for at, changes in rows.labels.items()
        if at in layout.markers or (at in layout.possible_markers and _are_cues(changes, n_samples))
        for sample, length, label in held_cues(changes, trial_starts, n_samples, timing.sfreq)
    ]
    events = events_at_samples(markers, timing.sfreq, gaps) + _dated_events(rows, head.dialect, timing, gaps)
    _warn_of_rails(layout, rows, path.name)
    return Contents(
        format=layout.format,
        sfreq=timing.sfreq,
        signals=layout.file_signals(),
        n_samples=n_samples,
        read=read_values,
        events=events,
        gaps=gaps,
        behind_s=timing.timeline.behind_s if timing.timeline else None,
        started=timing.timeline.started if timing.timeline else None,
        unread=layout.unread(head),
        trial_starts=trial_starts,
        is_by_column=layout.is_by_column,
    )


def _trial_starts(layout: ColumnLayout, rows: Rows) -> list[int]:
    """Where stacked trials begin: at a new trial number, at a header, or where the time starts again."""
    if layout.trial is not None:
        return [sample for sample, _ in rows.labels[layout.trial]]
    if layout.time is None:
        return rows.breaks
    times = rows.values[:, list(layout.signals).index(layout.time)]
    restarts = (times[1:] < times[:-1]) & (times[1:] == times[0])
    return [*rows.breaks, *(np.flatnonzero(restarts) + 1).tolist()]


def _are_cues(changes: Sequence[tuple[int, str]], n_samples: int) -> bool:
    """Whether a column's labels change now and then. One that never does names a person or a file."""
    if len(changes) == 1:
        return cue_task(changes[0][1]) is not None
    return len(changes) <= max(_MOST_CHANGES * n_samples, 4)


def _dated_events(rows: Rows, dialect: Dialect, timing: Timing, gaps: Sequence[Gap]) -> list[Event]:
    """OpenViBE's events, each at its own date, or at its row where it has none."""
    found = [(sample, *event) for sample, cells in rows.dated_events for event in _split(cells, dialect)]
    samples = np.array([sample for sample, *_ in found], dtype=np.int64)
    dates = np.array([date for _, _, date, _ in found])
    onsets = sample_onsets(samples, timing.sfreq, gaps)
    if timing.timeline:
        dated = np.abs(dates) < 1e11
        onsets[dated] = timing.timeline.onsets(dates[dated], samples[dated], timing.sfreq, gaps)
    return [
        Event(float(onset), duration, code)
        for onset, (_, code, _, duration) in zip(onsets, found, strict=True)
    ]


def _split(cells: Sequence[str], dialect: Dialect) -> Iterator[tuple[str, float, float]]:
    for code, *texts in zip_longest(*(cell.split(":") for cell in cells), fillvalue=""):
        # A spreadsheet changes the decimal mark of a lone date, but not of several joined by colons.
        date, duration = Dialect(dialect.separator).numbers([text.replace(",", ".") for text in texts])[0]
        if code.strip():
            yield code.strip(), float(date), float(duration) if 0 < duration < 1e11 else 0.0


def _warn_of_trials_as_rows(layout: ColumnLayout, rows: Rows, name: str) -> None:
    """EEG is smooth in time, so a wide table that is smooth only along its rows has a trial in each."""
    eeg = rows.values[:_EXCERPT_ROWS, [signal.is_eeg for signal in layout.signals.values()]]
    if eeg.shape[1] > _FEW_COLUMNS and len(eeg) > 2:
        down, along = (np.median(np.abs(np.nan_to_num(np.diff(eeg, axis=axis)))) for axis in (0, 1))
        if down > 3 * along > 0:
            warn(
                f"{name} is much smoother along its rows than down its columns, as if each row were a trial. "
                "rtcx reads each row as one sample: if so, save it with a column for each channel."
            )


def _warn_of_rails(layout: ColumnLayout, rows: Rows, name: str) -> None:
    if layout.counter is None:
        return
    eeg = [
        (values, signal)
        for values, signal in zip(rows.values.T, layout.signals.values(), strict=True)
        if signal.is_eeg
    ]
    railed = [
        str(number)
        for number, (values, signal) in enumerate(eeg, 1)
        if np.mean(np.abs(np.abs(values) * (signal.scale_uv or 1.0) - _CYTON_RAIL_UV) < 1) > 0.1
    ]
    if railed:
        warn(f"{name} has channels stuck at the amplifier's limit, for want of contact: {listed(railed)}.")
