"""The types that every format's reader returns, before the user's options are applied."""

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
"""The text that marks simulated EEG in the header of an exported EDF or BrainVision file."""

ReadValues = Callable[[Sequence[int], int, int], Floats]


class FileSignal(NamedTuple):
    """One channel of a file."""

    label: str
    is_eeg: bool
    scale_uv: float | None = None
    """Microvolts per unit of the stored value, or None if the file does not state it."""
    other_unit: str = ""
    """The unit that the file states, if that is not a voltage."""
    has_events: bool = False
    """Whether the channel's codes have already been turned into events."""
    is_bad: bool = False
    """Whether the file or a sidecar marks the channel as bad."""
    is_screened_out: bool = False
    """Whether the channel was found not to be EEG by its values alone."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What a reader found in a file. Fields that `Recording` also has mean the same there."""

    format: str
    sfreq: float
    signals: Sequence[FileSignal]
    n_samples: int
    read: ReadValues
    """Takes (signal indices, start, stop), and returns the stored values as a new (n_picks, n) array."""
    events: Sequence[Event] = ()
    gaps: Sequence[Gap] = ()
    stored: Mapping[str, Any] = field(default_factory=dict)
    controls: Sequence[tuple[int, Controls]] = ()
    hard_gaps: bool = False
    behind_s: float | None = None
    started: datetime | None = None
    unread: Sequence[str] = ()
    """The labels of channels that are not in `signals`, such as those at another rate, or text columns."""
    trial_starts: Sequence[int] = ()
    """The first sample of each trial, in a table of stacked trials."""
    is_by_column: bool = False
    """Whether the device is unknown, so that the user must pick the EEG columns by number."""

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq + sum(gap.duration for gap in self.gaps)

    def with_events(self, events: Sequence[Event], name: str) -> "Contents":
        """Return a copy with these events added, except for any outside the samples.

        A cue in the lost end of a file must not be scored as missed. `name` is the file to name in the
        warning.
        """
        # Allow one sample early: some writers count from 0 where the format counts from 1.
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
    """Describe a channel, which counts as EEG unless its label or its unit shows otherwise."""
    scale_uv = microvolts_per(unit)
    other_unit = unit if scale_uv is None and unit.strip().lower() not in _NO_UNIT else ""
    return FileSignal(label, not (other_unit or looks_auxiliary(label)), scale_uv, other_unit)


def pick_columns(rows: NDArray[Any], picks: Sequence[int], start: int, stop: int) -> Floats:
    """Implement `Contents.read` for an (n_samples, n_signals) array."""
    return np.array(rows[start:stop, picks].T, dtype=np.float64, order="C")


def events_at_samples(
    markers: Sequence[tuple[float, float, str]], sfreq: float, gaps: Sequence[Gap]
) -> list[Event]:
    """Convert (sample index, length in samples, label) tuples to events in seconds."""
    onsets = sample_onsets([sample for sample, _, _ in markers], sfreq, gaps).tolist()
    return [
        Event(onset, length / sfreq, label) for onset, (_, length, label) in zip(onsets, markers, strict=True)
    ]
