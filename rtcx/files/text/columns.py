"""What each column of a table holds, judged by its name and its values."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import electrode, looks_auxiliary, looks_like_trigger
from rtcx.channels.units import microvolts_per
from rtcx.files.reader_types import FileSignal
from rtcx.files.text.header import Head
from rtcx.files.triggers import may_hold_cues, numbers_trials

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
    """Whether rows with no EEG are in order, and hold other things."""
    n_false_rows: int = 0
    possible_markers: list[int] = field(default_factory=list)
    """Columns that hold words, or are blank at first. They are cues if they repeat a few labels."""
    trial: int | None = None
    """A column that numbers stacked trials."""
    names: dict[int, str] = field(default_factory=dict)
    """What a vendor calls the columns that the file does not name."""
    is_by_column: bool = False

    def file_signals(self) -> list[FileSignal]:
        markers = {*self.markers, *self.possible_markers}
        return [signal._replace(has_events=at in markers) for at, signal in self.signals.items()]

    def unread(self, head: Head) -> list[str]:
        """The names of the columns that are not among the signals. One with no name and no values is none."""
        names = head.names or [""] * head.sample.shape[1]
        return [
            self.names.get(at) or name or f"column {at + 1}"
            for at, name in enumerate(names)
            if at not in self.signals
            and (name or at not in head.blank_columns or at in self.possible_markers)
        ]


def plain_layout(head: Head) -> ColumnLayout:
    layout = _named(head) if any(head.names) else _unnamed(head)
    names = head.names or [""] * head.sample.shape[1]
    possible = [
        at
        for at in head.other_columns
        if at not in (*layout.signals, *layout.markers) and may_hold_cues(names[at])
        if names[at] or at not in head.blank_columns or not any(head.names)
    ]
    possible += [len(names)] * head.has_spare_column
    trials = sorted(
        (at for at, name in enumerate(names) if numbers_trials(name)), key=lambda at: names[at].lower()
    )
    return replace(layout, possible_markers=possible, trial=trials[-1] if trials else None)


def unit_in(name: str) -> str:
    """The `mV` of `C3 (mV)`, `C3 [mV]` or `C3_mV`; or all of a name that has no such part."""
    return re.split(r"[(\[_ /]", name.rstrip(")] "))[-1]


def _named(head: Head) -> ColumnLayout:
    names = head.names
    numeric = head.numeric_columns
    markers = [
        at for at, name in enumerate(names) if looks_like_trigger(name) or _MARKER_NAME.fullmatch(name)
    ]
    times = [at for at in numeric if _TIME_NAME.fullmatch(names[at]) and at not in markers]
    times = sorted(times, key=lambda at: at in head.clock_columns) or _unnamed_times(head, numeric)
    possible = [
        at
        for at, name in enumerate(names)
        if electrode(name)
        or (
            at in numeric
            and at not in (*times, *markers, *head.clock_columns)
            and not (looks_auxiliary(name) or _BOOKKEEPING_NAME.fullmatch(name))
            and (_CHANNEL_NAME.fullmatch(name) or not _is_counter(head.sample[:, at]))
        )
    ]
    # Beside columns that are plainly EEG, one with some other name is something else.
    known = [
        at for at in possible if electrode(names[at].split("-")[0]) or _CHANNEL_NAME.fullmatch(names[at])
    ]
    eeg = known if 2 * len(known) >= len(possible) or any(electrode(names[at]) for at in known) else possible
    signals = {at: column_signal(head, at, at in eeg) for at in sorted({*numeric, *eeg})}
    rates = [
        head.sample[0, at] for at, name in enumerate(names) if re.fullmatch(_RATE_NAME, name, re.IGNORECASE)
    ]
    sfreq = float(rates[0]) if rates and rates[0] > 0 else _stated_rate(head)
    return ColumnLayout(
        "text table", signals, sfreq, *_time_or_counter(head, times, signals), markers=markers
    )


def _unnamed(head: Head) -> ColumnLayout:
    numeric = head.numeric_columns
    times = _unnamed_times(head, numeric)
    counters = [at for at in numeric if _is_counter(head.sample[:, at])]
    eeg = [at for at in numeric if at not in (*times, *counters)]
    # Where every column climbs, as test signals do, climbing tells nothing.
    all_climb = all((np.diff(head.sample[:, at]) > 0).all() for at in eeg) and len(head.sample) > 3
    if not eeg or (all_climb and not head.clock_columns):
        eeg, times = [at for at in numeric if at not in head.clock_columns], []
    signals = {at: column_signal(head, at, at in eeg) for at in numeric}
    return ColumnLayout("text table", signals, _stated_rate(head), *_time_or_counter(head, times, signals))


def _time_or_counter(
    head: Head, times: list[int], signals: dict[int, FileSignal]
) -> tuple[int | None, int | None]:
    if times:
        return times[0], None
    return None, next(
        (at for at in signals if not signals[at].is_eeg and _is_counter(head.sample[:, at])), None
    )


def column_signal(head: Head, at: int, is_eeg: bool) -> FileSignal:
    name = head.names[at] if head.names else ""
    units = [unit_in(cells[at]) for cells in (head.units, head.names) if cells]
    scales_uv = [microvolts_per(unit) for unit in units if not re.fullmatch(r"-?\d+", unit)]
    label = name or ("" if is_eeg else f"column {at + 1}")
    return FileSignal(label, is_eeg, next(filter(None, scales_uv), None))


def _stated_rate(head: Head) -> float | None:
    found = _STATED_RATE.search(head.titles)
    if not found:
        return None
    digits = re.sub(r"^(\d\d?),(\d00)$", r"\1\2", found[1]).replace(",", ".")
    return float(digits) * (1000 if found[2] else 1) or None


def _unnamed_times(head: Head, numeric: list[int]) -> list[int]:
    """Columns of Unix times, then of clock times, then a first or last column that climbs steadily."""
    steps = {at: np.diff(_finite(head.sample[:, at])) for at in numeric if len(numeric) > 1}
    rising = [at for at in steps if len(steps[at]) and np.mean(steps[at] >= 0) > 0.95]
    unix = [at for at in rising if 1e9 < np.median(_finite(head.sample[:, at])) < 1e19]
    steady = [
        at
        for at in rising
        if at in (numeric[0], numeric[-1]) or (at == numeric[1] and _is_counter(head.sample[:, numeric[0]]))
        if not _is_counter(head.sample[:, at]) and not (head.names and _is_channel(head.names[at]))
        if len(steps[at]) > 2 and _is_steady(steps[at])
    ]
    return [*unix, *head.clock_columns, *steady]


def _is_channel(name: str) -> bool:
    return bool(electrode(name) or _CHANNEL_NAME.fullmatch(name))


def _is_steady(steps: Floats) -> bool:
    is_even = np.mean(np.abs(steps - np.median(steps)) < 0.5 * np.median(steps)) > 0.9
    return bool(is_even or (len(steps) > 100 and steps.min() >= 0 and np.mean(steps > 0) > 0.05))


def _is_counter(values: Floats) -> bool:
    values = _finite(values)
    steps = np.diff(values)
    # A Cyton+Daisy counts in twos. So does a clock in ms at 500 Hz, but that does not wrap round.
    usual = (1, 2) if len(steps) > 2 and values.max() < 256 and steps.min() < -200 else (1,)
    return len(steps) > 2 and not (values % 1).any() and any(np.mean(steps == step) > 0.9 for step in usual)


def _finite(values: Floats) -> Floats:
    return values[np.abs(values) < 1e30]
