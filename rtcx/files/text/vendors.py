"""The layouts of vendors' tables.

Each vendor's function adjusts the plain layout, or returns None if the table is not in its format.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import electrode
from rtcx.errors import InputError
from rtcx.files.reader_types import FileSignal
from rtcx.files.text.columns import ColumnLayout, column_signal, plain_layout
from rtcx.files.text.header import Head

_CYTON_STEP_UV = 4.5e6 / 24 / (2**23 - 1)
_CYTON_AUXILIARY_END = 0xC1
_CUE_COLUMN = r"(?i)label|class|cue|condition|target|task|direction|stim|event|trig"
_MUSE_SITES = {"TP9", "AF7", "AF8", "TP10"}
# For each index of the time column: the board, its number of EEG channels, and its rate.
_BRAINFLOW_BOARDS = {13: ("Ganglion", 4, 200.0), 22: ("Cyton", 8, 250.0), 30: ("Cyton+Daisy", 16, 125.0)}
_UNICORN_COUNTER, _UNICORN_TIME = 15, 17


def find_layout(head: Head) -> ColumnLayout:
    """Return the layout of the first vendor that matches, or else the plain layout."""
    plain = plain_layout(head)
    vendors = (_openbci_sd_card, _openbci_gui, _brainflow, _muse, _emotiv, _openvibe)
    return next((layout for vendor in vendors if (layout := vendor(head, plain))), plain)


def _board_layout(
    head: Head, plain: ColumnLayout, name: str, eeg: Sequence[int], scale_uv: float = 1.0, counter_at: int = 0
) -> ColumnLayout:
    """Return a layout with only a board's EEG, packet counter, time, digital inputs and cue columns."""
    width = head.sample.shape[1]
    if not eeg or eeg[-1] >= width:
        raise InputError(f"It should hold {len(eeg)} EEG channels, but has {width} columns. Copy it again.")
    counter, time = (None if column in eeg else column for column in (counter_at, plain.time))
    signals = {column: column_signal(head, column, False) for column in (counter, time) if column is not None}
    signals |= {column: column_signal(head, column, True)._replace(scale_uv=scale_uv) for column in eeg}
    signals |= {column: column_signal(head, column, False) for column in _digital_pins(head, eeg)}
    # Of the other columns, keep only those that the user has named as cues.
    signals |= {
        column: signal._replace(is_eeg=False)
        for column, signal in plain.signals.items()
        if column not in signals and head.names and re.search(_CUE_COLUMN, head.names[column])
    }
    return replace(plain, format=name, signals=dict(sorted(signals.items())), counter=counter, time=time)


def _digital_pins(head: Head, eeg: Sequence[int]) -> range:
    """Return the columns of a Cyton's digital inputs, if it sent those in place of its accelerometer."""
    # The EEG is followed by three axes, the last byte of the packet, and its six auxiliary bytes.
    pins = range(eeg[-1] + 5, eeg[-1] + 11)
    if len(eeg) not in (8, 16) or head.sample.shape[1] < pins.stop:
        return range(0)
    is_auxiliary = np.mean(head.sample[:, pins.start - 1] == _CYTON_AUXILIARY_END) > 0.9
    # In analogue mode the same bytes take values up to 255.
    return pins if is_auxiliary and not (head.sample[:, pins] > 1).any() else range(0)


def _openbci_sd_card(head: Head, plain: ColumnLayout) -> ColumnLayout | None:
    if not head.from_sd_card:
        return None
    return _board_layout(head, plain, "OpenBCI SD card", range(1, head.sample.shape[1]), _CYTON_STEP_UV)


def _openbci_gui(head: Head, plain: ColumnLayout) -> ColumnLayout | None:
    """Recognise the text files of the OpenBCI GUI, with or without a header."""
    named = [column for column, name in enumerate(head.names) if name.lower().startswith("exg channel")]
    if not (named or re.search(r"%\s*(?:OpenBCI Raw|OBCI)", head.titles, re.IGNORECASE)):
        return None
    if any(map(electrode, head.names)):
        # The user has named the channels in the header.
        named = [column for column, signal in plain.signals.items() if signal.is_eeg]
    width = head.sample.shape[1]
    stated = re.search(r"number of channels\s*=\s*(\d{1,4})", head.titles, re.IGNORECASE)
    # The converter of GUI version 5 writes a row of zeros in place of the header.
    n_skipped_rows = int(len(head.sample) > 1 and not head.names and not np.nan_to_num(head.sample[0]).any())
    if n_skipped_rows:
        plain = replace(plain_layout(replace(head, sample=head.sample[1:])), n_skipped_rows=1)
    # A counter comes before the EEG, three accelerometer columns usually follow it, and the times come last.
    first_time = min((column for column in (*head.clock_columns, plain.time) if column), default=width)
    n_eeg_by_width = next(
        (count for count in (16, 8) if first_time == count + 1 or first_time > count + 3), 4
    )
    if first_time in _BRAINFLOW_BOARDS and not head.names and first_time not in head.clock_columns:
        n_eeg_by_width = _BRAINFLOW_BOARDS[first_time][1]
    return _board_layout(
        head, plain, "OpenBCI GUI text", named or range(1, 1 + (int(stated[1]) if stated else n_eeg_by_width))
    )


def _brainflow(head: Head, plain: ColumnLayout) -> ColumnLayout | None:
    """Recognise BrainFlow: a packet counter, EEG, other sensors, Unix time and (in newer files) a marker."""
    # pandas writes its row numbers in an unnamed first column.
    first = int(
        len(head.names) > 1
        and head.names[0] in ("", "Unnamed: 0")
        and head.dialect.number(head.names[1]) == 0
    )
    if any(head.dialect.number(name) is None for name in head.names[first:]):
        return None
    counts, width = head.sample[:, first], head.sample.shape[1]
    has_time = plain.time and plain.time >= width - 2 and np.nanmax(head.sample[:, plain.time]) > 1e9
    unnamed = replace(head, names=())
    if (
        has_time
        and plain.time == first + _UNICORN_TIME
        and _advances_by(head.sample[:, first + _UNICORN_COUNTER], 1)
    ):
        plain = replace(plain, markers=list(range(first + _UNICORN_TIME + 1, width)), sfreq=250.0)
        return _board_layout(
            unnamed,
            plain,
            "BrainFlow (Unicorn)",
            range(first, first + 8),
            counter_at=first + _UNICORN_COUNTER,
        )
    if np.isin(counts, range(256)).mean() < 0.9:
        return None
    if has_time and plain.time:
        time = plain.time
    elif (
        width - first in (24, 32)
        and (_advances_by(counts, 1) or _advances_by(counts, 2))
        and np.mean(head.sample[:, -1] == 0) > 0.5
    ):
        time = width - 2
    else:
        return None
    plain = replace(
        plain, markers=[column for column in range(time + 1, width) if column not in head.clock_columns]
    )
    if time - first in _BRAINFLOW_BOARDS and time - 1 not in head.clock_columns:
        board, n_eeg, sfreq = _BRAINFLOW_BOARDS[time - first]
        layout = _board_layout(
            unnamed, plain, "BrainFlow", range(first + 1, first + n_eeg + 1), counter_at=first
        )
        # BrainFlow's synthetic board has the Daisy's columns, but counts in ones and has another rate.
        is_synthetic = n_eeg == 16 and _advances_by(counts, 1)
        return layout if is_synthetic else replace(layout, format=f"BrainFlow ({board})", sfreq=sfreq)
    if width > 4 and not first and (time < width - 1 or np.mean(np.diff(counts) > 0) > 0.4):
        # This board is unknown, so the user must say which columns are EEG.
        is_possible = [
            0 < column < time and column not in (*head.other_columns, *head.clock_columns)
            for column in range(width)
        ]
        signals = {column: FileSignal(f"column {column + 1}", is_possible[column]) for column in range(width)}
        return replace(plain, signals=signals, is_by_column=True)
    return None


def _advances_by(counts: Floats, step: int) -> bool:
    """Return whether a packet counter, which wraps at 256, mostly advances by `step`."""
    steps = np.diff(counts) % 256
    return bool(np.sum(steps == step) > 0.9 * len(steps))


def _vendor_layout(
    head: Head, plain: ColumnLayout, name: str, is_eeg: Callable[[str], object]
) -> ColumnLayout:
    """Return a layout with only a vendor's EEG (in µV by default), time, AUX and cue columns."""
    signals = {
        column: FileSignal(signal.label, bool(is_eeg(signal.label)), signal.scale_uv or 1.0)
        for column, signal in plain.signals.items()
        if column == plain.time
        or is_eeg(signal.label)
        or "AUX" in signal.label.upper()
        or re.search(_CUE_COLUMN, signal.label)
    }
    possible = [column for column in plain.possible_markers if re.search(_CUE_COLUMN, head.names[column])]
    return replace(plain, format=name, signals=signals, is_sparse=True, possible_markers=possible)


def _muse(head: Head, plain: ColumnLayout) -> ColumnLayout | None:
    """Recognise the CSV files of Mind Monitor and muse-lsl."""
    sites = {site: name.upper() for name in head.names if (site := electrode(name))}
    if sites.keys() != _MUSE_SITES:
        return None
    if all(name.startswith("RAW") for name in sites.values()):
        return _vendor_layout(head, plain, "Mind Monitor", electrode)
    if "timestamps" in map(str.lower, head.names):
        return replace(
            _vendor_layout(head, plain, "muse-lsl", electrode), sfreq=plain.sfreq or 256.0, is_sparse=False
        )
    return None


def _emotiv(head: Head, plain: ColumnLayout) -> ColumnLayout | None:
    if "EEG.COUNTER" not in map(str.upper, head.names) and "rate:eeg_" not in head.titles.lower():
        return None
    return _vendor_layout(head, plain, "Emotiv CSV", electrode)


def _openvibe(head: Head, plain: ColumnLayout) -> ColumnLayout | None:
    """Recognise OpenViBE's old and new CSV files."""
    names = [name.lower().replace("_", " ") for name in head.names]
    events = [names.index(name) for name in ("event id", "event date", "event duration") if name in names]
    if "end time" in names and names[0].startswith("time:"):
        raise InputError("It holds OpenViBE features or spectra, not EEG. Write the signal stream instead.")
    if len(events) == 3:
        markers = [column for column in plain.markers if column not in events]
        return replace(
            plain,
            format="OpenViBE CSV",
            dated_events=events,
            markers=markers,
            possible_markers=[],
            trial=None,
        )
    return replace(plain, format="OpenViBE CSV") if {"time (s)", "sampling rate"} <= set(names) else None
