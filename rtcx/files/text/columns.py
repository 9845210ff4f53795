"""Decide what each column of a table holds, from its name and its values."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import electrode, looks_auxiliary, looks_like_trigger
from rtcx.channels.units import microvolts_per
from rtcx.files.reader_types import FileSignal
from rtcx.files.text.header import Head
from rtcx.files.triggers import is_trial_column, may_hold_cues

_RATE_NAME = (
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|sampling(?=:)|srate|sfreq|\bfs)(?: ?[(\[]hz[)\]])?"
)
_STATED_RATE = re.compile(
    rf'(?:{_RATE_NAME}[\s:=,;"]+(?:eeg_)?|time:(?=[\d.]+hz))(\d{{1,6}}(?:[.,]\d+)?) ?(k?)', re.IGNORECASE
)
_TIME_NAME = re.compile(
    r"(?:t|sec(?:ond)?s?|ms|millis(?:econds)?|zeit|temps|tiempo)(?:[ _]?[(\[].*|_\w+)?|.*(?:time|stamp).*",
    re.IGNORECASE,
)
_MARKER_NAME = re.compile(r"labels?|class|annotations?|cues?|elements|marker ?value ?(?:int)?", re.IGNORECASE)
_BOOKKEEPING_NAME = re.compile(
    rf"(?:n|no\.?|nr|#|id|idx|unnamed.*|(?:sample|epoch|trial|run|block|subject|session|row|frame)s?"
    rf"(?:[ _.]?(?:id|no|num|number))?|condition|target|event.*|{_RATE_NAME})",
    re.IGNORECASE,
)
_CHANNEL_NAME = re.compile(
    r"(?:eeg|exg|ch|chan|channel|electrode)(?![a-z]).*|[a-z]{1,3}\d{1,3}", re.IGNORECASE
)


@dataclass(frozen=True)
class ColumnLayout:
    """The role of each column of a table. Columns are given by their index."""

    format: str
    signals: dict[int, FileSignal]
    """The columns to read as numbers."""
    sfreq: float | None = None
    time: int | None = None
    counter: int | None = None
    """A column that counts samples, or packets from 0 to 255."""
    markers: list[int] = field(default_factory=list)
    dated_events: list[int] = field(default_factory=list)
    """OpenViBE's three columns: codes, dates and durations."""
    is_sparse: bool = False
    """Whether rows without EEG are normal, because they hold other data."""
    n_skipped_rows: int = 0
    """The number of rows to skip at the start, because they only look like data."""
    possible_markers: list[int] = field(default_factory=list)
    """Columns that hold words or start blank. They are read as cues if they repeat a few labels."""
    trial: int | None = None
    """A column that numbers stacked trials."""
    names: dict[int, str] = field(default_factory=dict)
    """The vendor's names for columns that the file does not name."""
    is_by_column: bool = False
    """Whether the device is unknown, so that the user must pick the EEG columns by number."""

    def file_signals(self) -> list[FileSignal]:
        markers = {*self.markers, *self.possible_markers}
        return [signal._replace(has_events=column in markers) for column, signal in self.signals.items()]

    def unread(self, head: Head) -> list[str]:
        """Return the names of the columns that are not signals, except for unnamed empty ones."""
        names = head.names or [""] * head.sample.shape[1]
        return [
            self.names.get(column) or name or f"column {column + 1}"
            for column, name in enumerate(names)
            if column not in self.signals
            and (name or column not in head.blank_columns or column in self.possible_markers)
        ]


def plain_layout(head: Head) -> ColumnLayout:
    """Return the layout of a table, without any knowledge of vendors' formats."""
    layout = _layout_from_names(head) if any(head.names) else _layout_from_values(head)
    names = head.names or [""] * head.sample.shape[1]
    possible = [
        column
        for column in head.other_columns
        if column not in (*layout.signals, *layout.markers) and may_hold_cues(names[column])
        if names[column] or column not in head.blank_columns or not any(head.names)
    ]
    if head.has_spare_column:
        possible.append(len(names))
    trials = sorted(
        (column for column, name in enumerate(names) if is_trial_column(name)),
        key=lambda column: names[column].lower(),
    )
    return replace(layout, possible_markers=possible, trial=trials[-1] if trials else None)


def unit_in(name: str) -> str:
    """Return the `mV` of `C3 (mV)`, `C3 [mV]` or `C3_mV`, or the whole name if it has no such part."""
    return re.split(r"[(\[_ /]", name.rstrip(")] "))[-1]


def _layout_from_names(head: Head) -> ColumnLayout:
    names = head.names
    numeric = head.numeric_columns
    markers = [
        column
        for column, name in enumerate(names)
        if looks_like_trigger(name) or _MARKER_NAME.fullmatch(name)
    ]
    times = [column for column in numeric if _TIME_NAME.fullmatch(names[column]) and column not in markers]
    times = sorted(times, key=lambda column: column in head.clock_columns) or _unnamed_times(head, numeric)
    possible = [
        column
        for column, name in enumerate(names)
        if electrode(name)
        or (
            column in numeric
            and column not in (*times, *markers, *head.clock_columns)
            and not (looks_auxiliary(name) or _BOOKKEEPING_NAME.fullmatch(name))
            and (_CHANNEL_NAME.fullmatch(name) or not _is_counter(head.sample[:, column]))
        )
    ]
    # If some columns are clearly named as EEG, those with other names are not EEG.
    named_as_eeg = [
        column
        for column in possible
        if electrode(names[column].split("-")[0]) or _CHANNEL_NAME.fullmatch(names[column])
    ]
    has_electrode = any(electrode(names[column]) for column in named_as_eeg)
    eeg = named_as_eeg if has_electrode or 2 * len(named_as_eeg) >= len(possible) else possible
    signals = {column: column_signal(head, column, column in eeg) for column in sorted({*numeric, *eeg})}
    rates = [
        head.sample[0, column]
        for column, name in enumerate(names)
        if re.fullmatch(_RATE_NAME, name, re.IGNORECASE)
    ]
    sfreq = float(rates[0]) if rates and rates[0] > 0 else _stated_rate(head)
    return ColumnLayout(
        "text table", signals, sfreq, *_time_or_counter(head, times, signals), markers=markers
    )


def _layout_from_values(head: Head) -> ColumnLayout:
    numeric = head.numeric_columns
    times = _unnamed_times(head, numeric)
    counters = [column for column in numeric if _is_counter(head.sample[:, column])]
    eeg = [column for column in numeric if column not in (*times, *counters)]
    # If every column increases, as test signals do, an increase does not identify a time column.
    all_increase = all((np.diff(head.sample[:, column]) > 0).all() for column in eeg) and len(head.sample) > 3
    if not eeg or (all_increase and not head.clock_columns):
        eeg, times = [column for column in numeric if column not in head.clock_columns], []
    signals = {column: column_signal(head, column, column in eeg) for column in numeric}
    return ColumnLayout("text table", signals, _stated_rate(head), *_time_or_counter(head, times, signals))


def _time_or_counter(
    head: Head, times: list[int], signals: dict[int, FileSignal]
) -> tuple[int | None, int | None]:
    """Return (time column, None) if there is a time column, and otherwise (None, counter column or None)."""
    if times:
        return times[0], None
    return None, next(
        (column for column in signals if not signals[column].is_eeg and _is_counter(head.sample[:, column])),
        None,
    )


def column_signal(head: Head, column: int, is_eeg: bool) -> FileSignal:
    """Describe a column as a signal, with the unit from the row of units or from its name."""
    name = head.names[column] if head.names else ""
    units = [unit_in(cells[column]) for cells in (head.units, head.names) if cells]
    scales_uv = [microvolts_per(unit) for unit in units if not re.fullmatch(r"-?\d+", unit)]
    label = name or ("" if is_eeg else f"column {column + 1}")
    return FileSignal(label, is_eeg, next(filter(None, scales_uv), None))


def _stated_rate(head: Head) -> float | None:
    """Return the sampling rate that the table's titles state, if any."""
    found = _STATED_RATE.search(head.titles)
    if not found:
        return None
    # The comma in "1,000" separates thousands. Any other comma is a decimal mark.
    digits = re.sub(r"^(\d\d?),(\d00)$", r"\1\2", found[1]).replace(",", ".")
    return float(digits) * (1000 if found[2] else 1) or None


def _unnamed_times(head: Head, numeric: list[int]) -> list[int]:
    """Find time columns by their values.

    Unix times come first, then clock times, and then a first or last column that rises steadily.
    """
    steps = {column: np.diff(_finite(head.sample[:, column])) for column in numeric if len(numeric) > 1}
    rising = [column for column in steps if len(steps[column]) and np.mean(steps[column] >= 0) > 0.95]
    unix = [column for column in rising if 1e9 < np.median(_finite(head.sample[:, column])) < 1e19]
    steady = [
        column
        for column in rising
        if column in (numeric[0], numeric[-1])
        or (column == numeric[1] and _is_counter(head.sample[:, numeric[0]]))
        if not _is_counter(head.sample[:, column]) and not (head.names and _is_channel(head.names[column]))
        if len(steps[column]) > 2 and _is_steady(steps[column])
    ]
    return [*unix, *head.clock_columns, *steady]


def _is_channel(name: str) -> bool:
    return bool(electrode(name) or _CHANNEL_NAME.fullmatch(name))


def _is_steady(steps: Floats) -> bool:
    """Return whether the steps between values could be those of a clock, even or in bursts."""
    is_even = np.mean(np.abs(steps - np.median(steps)) < 0.5 * np.median(steps)) > 0.9
    return bool(is_even or (len(steps) > 100 and steps.min() >= 0 and np.mean(steps > 0) > 0.05))


def _is_counter(values: Floats) -> bool:
    values = _finite(values)
    steps = np.diff(values)
    # A Cyton+Daisy counts in twos. So does a clock in ms at 500 Hz, but that does not wrap around.
    usual = (1, 2) if len(steps) > 2 and values.max() < 256 and steps.min() < -200 else (1,)
    return len(steps) > 2 and not (values % 1).any() and any(np.mean(steps == step) > 0.9 for step in usual)


def _finite(values: Floats) -> Floats:
    return values[np.abs(values) < 1e30]
