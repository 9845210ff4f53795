"""Read text tables: OpenBCI, BrainFlow, Muse, Emotiv, OpenViBE, Enobio and plain ones."""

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
from rtcx.files.triggers import column_cues
from rtcx.markers import cue_task

_WIDE_COLUMNS = 64
_EXCERPT_ROWS = 500
_MAX_CHANGE_FRACTION = 0.05
_CYTON_RAIL_UV = 187_500


def read(path: Path, options: SourceOptions) -> Contents:
    head, lines = read_head(path, len(options.choice()), options.progress)
    layout = enobio_layout(head, path) if path.suffix.lower() == ".easy" else find_layout(head)
    # Report the errors that the first rows already show, before parsing a long file.
    if not options.choice():
        n_eeg = sum(signal.is_eeg for signal in layout.signals.values())
        check_source_size(sfreq=1, n_channels=max(n_eeg, 1))
    if layout.time is None:
        required_rate(head, options.sfreq or layout.sfreq)
    rows = read_rows(head, layout, lines, path.name)
    n_samples = len(rows.values)
    if not n_samples:
        raise InputError("None of its rows holds EEG. Check that the headset was on, or export it again.")
    if not head.names and len(layout.signals) > max(n_samples, _WIDE_COLUMNS):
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
        for column, changes in rows.labels.items()
        if column in layout.markers or (column in layout.possible_markers and _are_cues(changes, n_samples))
        for sample, length, label in column_cues(changes, trial_starts, n_samples, timing.sfreq)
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
    """Return where stacked trials begin: at a new trial number, a repeated header or a restart of time."""
    if layout.trial is not None:
        return [sample for sample, _ in rows.labels[layout.trial]]
    if layout.time is None:
        return rows.breaks
    times = rows.values[:, list(layout.signals).index(layout.time)]
    restarts = (times[1:] < times[:-1]) & (times[1:] == times[0])
    return [*rows.breaks, *(np.flatnonzero(restarts) + 1).tolist()]


def _are_cues(changes: Sequence[tuple[int, str]], n_samples: int) -> bool:
    """Return whether a column's labels change occasionally, as cues do.

    A constant label usually names a person or a file, so it counts only if it is a known cue.
    """
    if len(changes) == 1:
        return cue_task(changes[0][1]) is not None
    return len(changes) <= max(_MAX_CHANGE_FRACTION * n_samples, 4)


def _dated_events(rows: Rows, dialect: Dialect, timing: Timing, gaps: Sequence[Gap]) -> list[Event]:
    """Return OpenViBE's events, each at its `Event Date`, or at its row if it has no date."""
    found = [
        (sample, *event) for sample, cells in rows.dated_events for event in _split_events(cells, dialect)
    ]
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


def _split_events(cells: Sequence[str], dialect: Dialect) -> Iterator[tuple[str, float, float]]:
    """Yield (code, date, duration) from OpenViBE's three event cells, where colons separate events."""
    for code, *texts in zip_longest(*(cell.split(":") for cell in cells), fillvalue=""):
        # A spreadsheet converts the decimal mark of a single date, but not of several joined by colons.
        date, duration = Dialect(dialect.separator).numbers([text.replace(",", ".") for text in texts])[0]
        if code.strip():
            yield code.strip(), float(date), float(duration) if 0 < duration < 1e11 else 0.0


def _warn_of_trials_as_rows(layout: ColumnLayout, rows: Rows, name: str) -> None:
    """Warn if a wide table is smooth only along its rows, which suggests that each row is a trial."""
    eeg = rows.values[:_EXCERPT_ROWS, [signal.is_eeg for signal in layout.signals.values()]]
    if eeg.shape[1] > _WIDE_COLUMNS and len(eeg) > 2:
        down, along = (np.median(np.abs(np.nan_to_num(np.diff(eeg, axis=axis)))) for axis in (0, 1))
        if down > 3 * along > 0:
            warn(
                f"{name} is much smoother along its rows than down its columns, as if each row were a trial. "
                "rtcx reads each row as one sample: if so, save it with a column for each channel."
            )


def _warn_of_rails(layout: ColumnLayout, rows: Rows, name: str) -> None:
    """Warn about the channels of an OpenBCI board that are often saturated."""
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
        warn(f"{name} has channels stuck at the amplifier's limit (poor contact): {listed(railed)}.")
