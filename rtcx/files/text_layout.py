"""What each column of a table holds: by the vendor's layout where there is one, else by name and values."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rtcx.arrays import Floats
from rtcx.errors import InputError
from rtcx.files.contents import Signal
from rtcx.files.text_head import Head
from rtcx.montage import electrode, looks_auxiliary, looks_like_trigger
from rtcx.units import microvolts_per

_CYTON_STEP_UV = 4.5e6 / 24 / (2**23 - 1)
_MUSE_CHANNELS = ["TP9", "AF7", "AF8", "TP10"]
_BRAINFLOW_BOARDS = {15: ("Ganglion", 4, 200.0), 24: ("Cyton", 8, 250.0), 32: ("Cyton+Daisy", 16, 125.0)}
_RATE_NAME = r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|srate|sfreq|\bfs)(?: ?[(\[]hz[)\]])?"
_STATED_RATE = re.compile(
    rf'(?:{_RATE_NAME}[\s:=,;"]+(?:eeg_)?|time:(?=[\d.]+hz))(\d{{1,6}}(?:[.,]\d+)?) ?(k?)', re.IGNORECASE
)
_TIME_NAME = re.compile(
    r"(?:t|sec(?:ond)?s?|ms|millis(?:econds)?|zeit|temps|tiempo)(?:[ _]?[(\[].*|_\w+)?|.*(?:time|stamp).*",
    re.IGNORECASE,
)
_MARKER_NAME = re.compile(r"labels?|class|annotations?|cues?|elements|markervalue(?:int)?", re.IGNORECASE)
_BOOKKEEPING_NAME = re.compile(
    rf"(?:n|no\.?|nr|#|id|idx|unnamed.*|(?:sample|epoch|trial|run|block|subject|session|row|frame)s?"
    rf"(?:[ _.]?(?:id|no|num|number))?|condition|target|event.*|{_RATE_NAME})",
    re.IGNORECASE,
)
_CHANNEL_NAME = re.compile(
    r"(?:eeg|exg|ch|chan|channel|electrode)(?![a-z]).*|[a-z]{1,3}\d{1,3}", re.IGNORECASE
)


@dataclass(frozen=True)
class Layout:
    format: str
    signals: dict[int, Signal]
    """The columns to read as numbers."""
    sfreq: float | None = None
    time: int | None = None
    counter: int | None = None
    """A column that counts packets from 0 to 255."""
    markers: list[int] = field(default_factory=list)
    dated_events: list[int] = field(default_factory=list)
    """OpenViBE's three columns: codes, dates and durations."""
    is_sparse: bool = False
    """Whether rows with no EEG are in order, and hold other things."""
    n_false_rows: int = 0


def find_layout(head: Head) -> Layout:
    plain = _named(head) if any(head.names) else _unnamed(head)
    vendors: list[Callable[[Head, Layout], Layout | None]] = [_openbci, _brainflow, _muse, _emotiv, _openvibe]
    return next((layout for vendor in vendors if (layout := vendor(head, plain))), plain)


def unit_in(name: str) -> str:
    """The `mV` of `C3 (mV)`, `C3 [mV]` or `C3_mV`; or all of a name that has no such part."""
    return re.split(r"[(\[_ /]", name.rstrip(")] "))[-1]


def _named(head: Head) -> Layout:
    names = head.names
    numeric = [at for at in range(len(names)) if np.isfinite(head.sample[:, at]).any()]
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
    signals = {at: _signal(head, at, at in eeg) for at in sorted({*numeric, *eeg})}
    rates = [head.sample[0, at] for at in numeric if re.fullmatch(_RATE_NAME, names[at], re.IGNORECASE)]
    sfreq = float(rates[0]) if rates and rates[0] > 0 else _stated_rate(head)
    return Layout("text table", signals, sfreq, times[0] if times else None, markers=markers)


def _unnamed(head: Head) -> Layout:
    numeric = [at for at in range(head.sample.shape[1]) if np.isfinite(head.sample[:, at]).any()]
    times = _unnamed_times(head, numeric)
    counters = [at for at in numeric if _is_counter(head.sample[:, at])]
    eeg = [at for at in numeric if at not in (*times, *counters)]
    if not eeg:
        eeg, times = [at for at in numeric if at not in head.clock_columns], []
    signals = {at: _signal(head, at, at in eeg) for at in numeric}
    return Layout("text table", signals, _stated_rate(head), times[0] if times else None)


def _signal(head: Head, at: int, is_eeg: bool) -> Signal:
    name = head.names[at] if head.names else ""
    units = [unit_in(cells[at]) for cells in (head.units, head.names) if cells]
    scales_uv = [microvolts_per(unit) for unit in units if not re.fullmatch(r"-?\d+", unit)]
    label = name or ("" if is_eeg else f"column {at + 1}")
    return Signal(label, is_eeg, next(filter(None, scales_uv), None))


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
    return len(steps) > 2 and not (values % 1).any() and bool(np.mean(steps == 1) > 0.9)


def _finite(values: Floats) -> Floats:
    return values[np.abs(values) < 1e30]


def _board(head: Head, plain: Layout, name: str, n_eeg: int, scale_uv: float = 1.0) -> Layout:
    """OpenBCI's order of columns: a packet counter, the EEG, then the rest."""
    if not 0 < n_eeg < head.sample.shape[1]:
        raise InputError(
            f"It should hold {n_eeg} EEG channels, but has {head.sample.shape[1]} columns. Copy it again."
        )
    signals = {at: _signal(head, at, False) for at in (0, plain.time) if at is not None}
    signals |= {at: _signal(head, at, True)._replace(scale_uv=scale_uv) for at in range(1, n_eeg + 1)}
    time = plain.time if plain.time and plain.time > n_eeg else None
    return replace(plain, format=name, signals=dict(sorted(signals.items())), counter=0, time=time)


def _openbci(head: Head, plain: Layout) -> Layout | None:
    if head.from_sd_card:
        return _board(head, plain, "OpenBCI SD card", head.sample.shape[1] - 1, _CYTON_STEP_UV)
    n_named = sum(name.lower().startswith("exg channel") for name in head.names)
    is_gui_header = n_named and head.names[0].lower() == "sample index"
    if not (is_gui_header or re.search(r"%\s*(?:OpenBCI Raw|OBCI)", head.titles, re.IGNORECASE)):
        return None
    stated = re.search(r"number of channels\s*=\s*(\d{1,4})", head.titles, re.IGNORECASE)
    fitting = next(
        (count for count in (16, 8) if count + 3 < head.sample.shape[1] or count + 1 == head.sample.shape[1]),
        4,
    )
    # Version 5's converter writes a row of zeros where the names belong.
    n_false_rows = int(len(head.sample) > 1 and not head.names and not np.nan_to_num(head.sample[0]).any())
    if n_false_rows:
        plain = _unnamed(replace(head, sample=head.sample[1:]))
    layout = _board(head, plain, "OpenBCI GUI text", n_named or (int(stated[1]) if stated else fitting))
    return replace(layout, n_false_rows=n_false_rows)


def _brainflow(head: Head, plain: Layout) -> Layout | None:
    width = head.sample.shape[1]
    counts = head.sample[:, 0]
    if (
        any(name and not name.isdigit() for name in head.names)
        or not np.isin(counts, range(256)).mean() > 0.9
    ):
        return None
    steps = np.diff(_finite(counts)) % 256
    has_unix_time = plain.time == width - 2 and np.nanmax(head.sample[:, width - 2]) > 1e9
    if width in _BRAINFLOW_BOARDS and (
        has_unix_time
        or (
            width > 15
            and len(steps)
            and np.isin(steps, (1, 2)).mean() > 0.9
            and (head.sample[:, -1] == 0).mean() > 0.5
        )
    ):
        board, n_eeg, sfreq = _BRAINFLOW_BOARDS[width]
        layout = _board(replace(head, names=()), plain, f"BrainFlow ({board})", n_eeg)
        # BrainFlow's synthetic board has the Daisy's columns, but counts in ones, at another rate.
        if width == 32 and len(steps) and np.median(steps) == 1:
            return replace(layout, format="BrainFlow", markers=[width - 1])
        return replace(layout, sfreq=sfreq, markers=[width - 1])
    if has_unix_time and width > 4:
        # Another board: only the user knows which columns are its EEG.
        signals = {at: Signal(f"column {at + 1}", False, 1.0) for at in range(width)}
        return replace(plain, format="BrainFlow", signals=signals, markers=[width - 1])
    return None


def _only(plain: Layout, name: str, is_eeg: Callable[[str], object]) -> Layout:
    """A vendor's EEG columns, which are in microvolts, without its dozens of others."""
    signals = {
        at: Signal(signal.label, True, 1.0) if is_eeg(signal.label.upper()) else signal._replace(is_eeg=False)
        for at, signal in plain.signals.items()
        if at == plain.time or is_eeg(signal.label.upper()) or "AUX" in signal.label.upper()
    }
    return replace(plain, format=name, signals=signals, is_sparse=True)


def _muse(head: Head, plain: Layout) -> Layout | None:
    names = {name.upper() for name in head.names}
    if names >= {f"RAW_{channel}" for channel in _MUSE_CHANNELS}:
        return _only(plain, "Mind Monitor", lambda label: label.startswith("RAW_"))
    if names >= {"TIMESTAMPS", *_MUSE_CHANNELS} and sum(bool(electrode(name)) for name in names) == 4:
        layout = _only(plain, "muse-lsl", _MUSE_CHANNELS.__contains__)
        return replace(layout, sfreq=plain.sfreq or 256.0, is_sparse=False)
    return None


def _emotiv(head: Head, plain: Layout) -> Layout | None:
    if "EEG.COUNTER" not in map(str.upper, head.names) and "rate:eeg_" not in head.titles.lower():
        return None
    return _only(plain, "Emotiv CSV", electrode)


def _openvibe(head: Head, plain: Layout) -> Layout | None:
    names = [name.lower() for name in head.names]
    events = [names.index(name) for name in ("event id", "event date", "event duration") if name in names]
    if "end time" in names and names[0].startswith("time:"):
        raise InputError("It holds OpenViBE features or spectra, not EEG. Write the signal stream instead.")
    if len(events) == 3:
        markers = [at for at in plain.markers if at not in events]
        return replace(plain, format="OpenViBE CSV", dated_events=events, markers=markers)
    return replace(plain, format="OpenViBE CSV") if {"time (s)", "sampling rate"} <= set(names) else None
