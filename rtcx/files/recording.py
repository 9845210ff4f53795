"""A recording's EEG in microvolts, with its labels, rate, events and gaps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.engine.controls import Controls
from rtcx.files.array_checks import checked_events, checked_gaps, checked_samples

BLOCK_VALUES = 2**19


class Event(NamedTuple):
    """A marker. Its onset is in seconds from the first sample, gaps included."""

    onset: float
    duration: float
    label: str


class Gap(NamedTuple):
    """A stretch of missing signal, in seconds. The duration is 0 if the file does not give it."""

    onset: float
    duration: float
    sample: int
    """The index of the first sample after the gap."""


class Block(NamedTuple):
    """Consecutive samples with no gap among them."""

    start: int
    gap_s: float | None
    """The length of the gap just before this block, or None if there is none."""
    data: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """EEG from `read_recording` or `Recording.from_array`. Samples are read from the file when asked for."""

    path: Path
    format: str
    sfreq: float
    channels: tuple[str, ...]
    n_samples: int
    events: tuple[Event, ...] = field(repr=False)
    gaps: tuple[Gap, ...] = field(repr=False)
    stored: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The versions and settings of the run, if rtcx made this recording."""
    left_out: tuple[str, ...] = field(default=(), repr=False)
    """The labels of the file's other channels."""
    controls: tuple[tuple[int, Controls], ...] = field(default=(), repr=False)
    """Each change of the operator's controls, with the index of the first sample affected."""
    hard_gaps: bool = field(default=False, repr=False)
    """Whether the live run handled each gap with `Engine.gap`, as in a version 1 recording."""
    behind_s: float | None = field(default=None, repr=False)
    """The longest delay of any timestamp, in seconds, or None if the file has no timestamps."""
    started: datetime | None = field(default=None, repr=False)
    """When the recording began, if known. It has no time zone if the file has none, as in EDF."""
    _read_uv: Callable[[int, int], Floats] = field(repr=False)
    _name: str = field(default="", repr=False)

    @classmethod
    def from_array(
        cls,
        data: ArrayLike,
        sfreq: float,
        channels: Sequence[str] | None = None,
        *,
        events: Iterable[tuple[float, float, str]] = (),
        gaps: Iterable[tuple[int, float]] = (),
        path: str | Path = "array",
    ) -> Recording:
        """Make a recording from samples that are in memory.

        Parameters
        ----------
        data : array_like, shape (n_channels, n_samples)
            In microvolts. Masked samples become NaN. A DataFrame may have a column for each channel.
        sfreq : float
            The sampling rate, in Hz.
        channels : sequence of str, optional
            The name of each channel.
        events : iterable of (onset, duration, label), optional
            In seconds.
        gaps : iterable of (index, duration), optional
            The index of the first sample after each gap, and the gap's length in seconds.
        path : path, default "array"
            The name under which results are reported.

        Examples
        --------
        >>> import numpy as np, rtcx
        >>> noise = np.random.default_rng(0).normal(0, 20, (2, 1000))
        >>> rtcx.Recording.from_array(noise, 250, ["C3", "C4"], events=[(1.5, 2, "left")]).events
        (Event(onset=1.5, duration=2.0, label='left'),)
        """
        samples, labels = checked_samples(data, channels)
        check_source_size(sfreq, len(samples))
        placed = place_gaps(checked_gaps(gaps), sfreq, samples.shape[1])
        duration_s = samples.shape[1] / sfreq + sum(gap.duration for gap in placed)
        marked = map(Event._make, checked_events(events, duration_s))
        return cls(
            path=Path(path),
            format="array",
            sfreq=float(sfreq),
            channels=labels or tuple(map(numbered_label, range(len(samples)))),
            n_samples=samples.shape[1],
            events=tuple(sorted(marked, key=lambda event: event.onset)),
            gaps=placed,
            _read_uv=partial(_columns, samples),
        )

    @property
    def name(self) -> str:
        """The file's name. In a study where several files share a name, it includes the folder."""
        return self._name or self.path.name

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end, gaps included."""
        return self.n_samples / self.sfreq + sum(gap.duration for gap in self.gaps)

    @cached_property
    def data(self) -> Floats:
        """All samples, (n_channels, n_samples) in microvolts, joined across gaps and kept in memory.

        Once loaded, this array is the recording's signal: changes to it affect `read` and every study.
        """
        samples = np.empty((len(self.channels), self.n_samples))
        for block in self.blocks():
            samples[:, block.start : block.start + block.data.shape[1]] = block.data
        object.__setattr__(self, "_read_uv", partial(_columns, samples))
        return samples

    def read(self, start: int, stop: int) -> Floats:
        """Return a copy of `data[:, start:stop]`, without reading the other samples."""
        start, stop, _ = slice(start, stop).indices(self.n_samples)
        return self._read_uv(start, stop) if start < stop else np.empty((len(self.channels), 0))

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the samples from index `start` on, in blocks of a few megabytes that never span a gap."""
        size = BLOCK_VALUES // len(self.channels)
        later = [gap for gap in self.gaps if gap.sample > start]
        gap_s = None
        for stop, next_gap_s in [*((gap.sample, gap.duration) for gap in later), (self.n_samples, None)]:
            for first in range(start, stop, size):
                yield Block(first, gap_s, self.read(first, min(first + size, stop)))
                gap_s = None
            start, gap_s = stop, next_gap_s

    def to_mne(self) -> Any:
        """Return an `mne.io.RawArray` in volts, with annotations and standard electrode positions.

        Each event becomes an annotation. A gap becomes zeros, annotated `BAD_ACQ_SKIP`, and a break of
        unknown length becomes `BAD boundary`.
        """
        from rtcx.files.to_mne import make_raw

        return make_raw(self)


def numbered_label(index: int) -> str:
    return f"ch{index + 1}"


def place_gaps(breaks: Iterable[tuple[int, float]], sfreq: float, n_samples: int) -> tuple[Gap, ...]:
    """Convert (index of the next sample, seconds missing) pairs to sorted gaps.

    Breaks at the same sample are added up, and those outside the samples are dropped.
    """
    missing_s: dict[int, float] = {}
    for sample, duration in breaks:
        if 0 < sample < n_samples:
            missing_s[int(sample)] = missing_s.get(sample, 0.0) + float(duration)
    gaps, earlier_s = [], 0.0
    for sample, duration in sorted(missing_s.items()):
        gaps.append(Gap(sample / sfreq + earlier_s, duration, sample))
        earlier_s += duration
    return tuple(gaps)


def sample_onsets(samples: ArrayLike, sfreq: float, gaps: Sequence[Gap]) -> Floats:
    """Return the time in seconds of each sample index, which may be fractional, including earlier gaps."""
    indices = np.asarray(samples, dtype=np.float64)
    earlier_s = np.cumsum([0.0, *(gap.duration for gap in gaps)])
    onsets: Floats = (
        indices / sfreq + earlier_s[np.searchsorted([gap.sample for gap in gaps], indices, "right")]
    )
    return onsets


def _columns(samples: Floats, start: int, stop: int) -> Floats:
    return samples[:, start:stop].copy()
