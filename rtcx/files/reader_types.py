"""The input and the output of each format's reader, before the user's options are applied."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.channels.montage import looks_auxiliary
from rtcx.channels.units import microvolts_per
from rtcx.engine.controls import Controls
from rtcx.errors import warn
from rtcx.files.recording import Event, Gap, sample_onsets

_NO_UNIT = ("", "n/a", "na", "none", "unknown", "?", "-")

SIMULATED_MARK = "Simulated_by_rtcx"
"""What an export writes in the header of an EDF or BrainVision file of simulated EEG."""

ReadValues = Callable[[Sequence[int], int, int], Floats]


class FileSignal(NamedTuple):
    """One channel of a file."""

    label: str
    is_eeg: bool
    scale_uv: float | None = None
    """Microvolts in one step of the stored value, or None if the file does not say."""
    other_unit: str = ""
    """The unit that the file states, if it is no voltage."""
    has_events: bool = False
    """Whether its codes are among the events already."""
    is_bad: bool = False
    """Whether the file, or its sidecar, marks it as bad."""
    is_screened_out: bool = False
    """Whether only its values show that it is no EEG."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    format: str
    sfreq: float
    signals: Sequence[FileSignal]
    n_samples: int
    read: ReadValues
    """Stored values of (indices into signals, start, stop), as a new (n_picked, n) array."""
    events: Sequence[Event] = ()
    gaps: Sequence[Gap] = ()
    stored: Mapping[str, Any] = field(default_factory=dict)
    controls: Sequence[tuple[int, Controls]] = ()
    hard_gaps: bool = False
    behind_s: float | None = None
    started: datetime | None = None
    unread: Sequence[str] = ()
    """The labels of what is not among the signals: channels at another rate, columns of text."""
    trial_starts: Sequence[int] = ()
    """The samples at which a table of stacked trials begins the next."""
    is_by_column: bool = False
    """Whether the device is unknown, so that the user picks from all its columns by number."""

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq + sum(gap.duration for gap in self.gaps)

    def with_events(self, events: Sequence[Event], name: str) -> "Contents":
        """Add those that fall on the samples: a cue in the lost end of a file must not count as missed."""
        # A writer that counts samples from 0, where its format counts from 1, is one sample early.
        first_s, last_s = -1.001 / self.sfreq, self.duration + 1e-9
        kept = [
            event._replace(onset=max(event.onset, 0.0))
            for event in events
            if first_s <= event.onset <= last_s
        ]
        if len(kept) < len(events):
            warn(f"{name} has {counted(len(events) - len(kept), 'event')} outside its samples, left out.")
        return replace(self, events=[*self.events, *kept])


def simulation_facts(header: bytes) -> dict[str, bool]:
    """Return `Contents.stored` for a file whose header may have the mark of simulated EEG."""
    return {"simulated": True} if SIMULATED_MARK.encode() in header else {}


def classify(label: str, unit: str) -> FileSignal:
    """A channel is EEG unless its label or its unit says otherwise."""
    scale_uv = microvolts_per(unit)
    other_unit = unit if scale_uv is None and unit.strip().lower() not in _NO_UNIT else ""
    return FileSignal(label, not (other_unit or looks_auxiliary(label)), scale_uv, other_unit)


def pick_columns(rows: NDArray[Any], picks: Sequence[int], start: int, stop: int) -> Floats:
    """`Contents.read` for an (n_samples, n_signals) array."""
    return np.array(rows[start:stop, picks].T, dtype=np.float64, order="C")


def events_at_samples(
    markers: Sequence[tuple[float, float, str]], sfreq: float, gaps: Sequence[Gap]
) -> list[Event]:
    """Events from (index of the sample, length in samples, label)."""
    onsets = sample_onsets([sample for sample, _, _ in markers], sfreq, gaps).tolist()
    return [
        Event(onset, length / sfreq, label) for onset, (_, length, label) in zip(onsets, markers, strict=True)
    ]
