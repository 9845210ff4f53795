"""What each format's reader is given and gives back, before the user's options are applied."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx.arrays import Floats
from rtcx.files.recording import Event, Gap, sample_onsets
from rtcx.montage import electrode, looks_auxiliary
from rtcx.units import microvolts_per


class Request(NamedTuple):
    """The options that can change how a file is parsed."""

    sfreq: float | None
    channels: Sequence[str]
    stream: str | None


class Signal(NamedTuple):
    """One channel of a file."""

    label: str
    is_eeg: bool
    scale_uv: float | None = None
    """Microvolts in one step of the stored value, or None if the file does not say."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    format: str
    sfreq: float
    signals: Sequence[Signal]
    n_samples: int
    read: Callable[[Sequence[int], int, int], Floats]
    """Stored values of (indices into signals, start, stop), as a new (n_picked, n) array."""
    events: Sequence[Event] = ()
    gaps: Sequence[Gap] = ()
    stored: Mapping[str, Any] = field(default_factory=dict)


def classify(label: str, unit: str) -> Signal:
    """A channel is EEG unless its label or its unit says otherwise."""
    scale_uv = microvolts_per(unit)
    could_be_voltage = scale_uv is not None or unit.strip().lower() in (
        "",
        "n/a",
        "na",
        "none",
        "unknown",
        "?",
    )
    return Signal(
        label, bool(electrode(label)) or (could_be_voltage and not looks_auxiliary(label)), scale_uv
    )


def read_rows(rows: NDArray[Any], picks: Sequence[int], start: int, stop: int) -> Floats:
    """`Contents.read` for an (n_samples, n_signals) array."""
    return np.array(rows[start:stop, picks].T, dtype=np.float64, order="C")


def trigger_events(blocks: Iterable[NDArray[Any]], sfreq: float, gaps: Sequence[Gap]) -> list[Event]:
    """An event wherever a trigger channel, given in consecutive blocks, changes to a code."""
    samples: list[int] = []
    codes: list[float] = []
    start = 0
    for block in blocks:
        values = np.nan_to_num(block.astype(np.float64))
        changes = np.flatnonzero(values != np.concatenate((codes[-1:] or [np.nan], values[:-1])))
        samples += (changes + start).tolist()
        codes += values[changes].tolist()
        start += len(values)
    # A port with unconnected pins rests at some level other than 0, and returning there is no event.
    resting = 0.0 if 0.0 in codes or not codes else _resting_level(codes, np.diff([*samples, start]))
    onsets = sample_onsets(samples, sfreq, gaps).tolist()
    return [
        Event(onset, 0.0, f"{code:.15g}")
        for onset, code in zip(onsets[1:], codes[1:], strict=True)
        if code != resting
    ]


def _resting_level(codes: list[float], lengths: NDArray[Any]) -> float:
    """The level that the channel returns to between all others and mostly holds, or else 0."""
    for first in (0, 1):
        if len(set(codes[first::2])) == 1 and lengths[first::2].sum() > 0.8 * lengths.sum():
            return codes[first]
    return 0.0
