"""Convert a recording to an MNE `Raw`, whose time axis has no gaps."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Protocol

import mne
import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx._utils.text import counted
from rtcx.channels.montage import canonical
from rtcx.errors import warn

# Annotation labels. MNE's filters stop at a skip or an edge, and its epochs avoid labels starting with BAD.
SKIP = "BAD_ACQ_SKIP"
JOIN = ("BAD boundary", "EDGE boundary")
SIMULATED_NOTE = "Simulated by rtcx: no person's EEG."
STORABLE_YEARS = range(1985, 2038)
"""EDF cannot store earlier dates, and FIF cannot store later ones."""
_MIN_FILL_LIMIT_S = 600.0
_BLOCK_VALUES = 2**19


class RecordingLike(Protocol):
    """The parts of a `Recording` that are converted. Importing that class would be circular."""

    @property
    def name(self) -> str: ...
    @property
    def sfreq(self) -> float: ...
    @property
    def channels(self) -> Sequence[str]: ...
    @property
    def n_samples(self) -> int: ...
    @property
    def events(self) -> Sequence[tuple[float, float, str]]: ...
    @property
    def gaps(self) -> Sequence[tuple[float, float, int]]: ...
    @property
    def stored(self) -> Mapping[str, Any]: ...
    @property
    def started(self) -> datetime | None: ...
    def read(self, start: int, stop: int) -> Floats: ...


def make_raw(recording: RecordingLike, *, preload: bool = True) -> Any:
    """Return the recording as a `Raw` in volts, with zeros in its gaps and its events as annotations.

    Without `preload`, the samples are read only when MNE asks for them, so saving needs little memory.
    """
    name, sfreq, n_samples = recording.name, recording.sfreq, recording.n_samples
    info = _make_info(recording.channels, sfreq, simulated=bool(recording.stored.get("simulated")))
    set_start(name, info, recording.started)
    gap_s = np.array([duration for _, duration, _ in recording.gaps])
    filled_s = _durations_to_fill(name, gap_s, max(n_samples / sfreq, _MIN_FILL_LIMIT_S))
    # The number of zeros before each segment. Rounding the running total keeps short gaps from adding drift.
    n_zeros = np.round(np.cumsum([0.0, *filled_s]) * sfreq).astype(int)
    annotations = _make_annotations(recording, gap_s, n_zeros)
    samples = _FilledSamples(recording, n_zeros)
    with mne.use_log_level("error"):
        if preload:
            volts = np.zeros((info["nchan"], samples.n_times))
            samples.copy_into(volts, 0)
            raw = mne.io.RawArray(volts, info)
        else:
            raw = _LazyRaw(info, last_samps=[samples.n_times - 1], raw_extras=[{"samples": samples}])
        return raw.set_annotations(annotations)


class _FilledSamples:
    """A recording's samples on the time axis of its `Raw`, where zeros separate the segments."""

    def __init__(self, recording: RecordingLike, n_zeros: Ints) -> None:
        self.n_times = recording.n_samples + int(n_zeros[-1])
        self._edges = [0, *(sample for _, _, sample in recording.gaps), recording.n_samples]
        self._n_zeros: list[int] = n_zeros.tolist()
        self._raw_starts: list[int] = (n_zeros + self._edges[:-1]).tolist()
        self._block_size = size = _BLOCK_VALUES // len(recording.channels)
        # MNE asks for a second at a time, but a file is quicker to read in larger blocks.
        self._read_block: Callable[[int], Floats] = lru_cache(maxsize=1)(
            lambda block: recording.read(block * size, (block + 1) * size)
        )

    def copy_into(self, volts: Floats, start: int) -> None:
        """Copy the samples from the Raw's index `start` on into `volts`, leaving the gaps untouched."""
        stop = start + volts.shape[1]
        for segment in range(bisect_right(self._raw_starts, start) - 1, bisect_right(self._raw_starts, stop)):
            offset = self._n_zeros[segment] - start
            sample, end = (
                max(self._edges[segment], -offset),
                min(self._edges[segment + 1], stop - start - offset),
            )
            while sample < end:
                block, first = divmod(sample, self._block_size)
                microvolts = self._read_block(block)[:, first : first + end - sample]
                volts[:, sample + offset : sample + offset + microvolts.shape[1]] = microvolts * 1e-6
                sample += microvolts.shape[1]


class _LazyRaw(mne.io.BaseRaw):  # type: ignore[misc]
    """A `Raw` that reads its samples on demand, through the method that MNE's own readers implement."""

    def _read_segment_file(self, data: Floats, idx: Any, fi: int, start: int, stop: int, *_: Any) -> None:
        extras = self._raw_extras[fi]
        volts = np.zeros((extras["orig_nchan"], stop - start))
        extras["samples"].copy_into(volts, start)
        data[:] = volts[idx]


def _make_annotations(recording: RecordingLike, gap_s: Floats, n_zeros: Ints) -> Any:
    """Return the gaps and the events as annotations on the Raw's time axis, or None if there are none."""
    sfreq, events = recording.sfreq, recording.events
    firsts = [sample for _, _, sample in recording.gaps]
    notes = [
        ((first + before) / sfreq, length / sfreq, label)
        for first, before, length in zip(firsts, n_zeros, np.diff(n_zeros), strict=False)
        for label in ((SKIP,) if length else JOIN)
    ]
    # Map the recording's time to the Raw's. All the samples of a segment shift by the same amount.
    edges = np.array([0, *np.repeat(firsts, 2), recording.n_samples])
    old_s = edges / sfreq + np.repeat(np.cumsum([0.0, *gap_s]), 2)
    new_s = (edges + np.repeat(n_zeros, 2)) / sfreq
    inside = [event for event in events if -0.5 / sfreq <= event[0] <= old_s[-1] + 1e-9]
    if n_outside := len(events) - len(inside):
        warn(f"{recording.name} has {counted(n_outside, 'event')} outside its samples, left out.")
    for onset, duration, label in inside:
        start_s, end_s = np.interp([onset, onset + duration], old_s, new_s)
        notes.append((start_s, end_s - start_s, label))
    return mne.Annotations(*zip(*notes, strict=True)) if notes else None


def _make_info(channels: Sequence[str], sfreq: float, *, simulated: bool) -> Any:
    """Return an `Info` with unique channel names, their types, and standard electrode positions."""
    seen: Counter[str] = Counter()
    names = []
    for label in channels:
        seen[label] += 1
        names.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    info = mne.create_info(names, sfreq, [_channel_type(name) for name in names])
    if simulated:
        info["description"] = SIMULATED_NOTE
    template = mne.channels.make_standard_montage("colin27_1005").get_positions()
    sites = template.pop("ch_pos")
    if placed := {name: sites[canonical(name)] for name in names if canonical(name) in sites}:
        montage = mne.channels.make_dig_montage(placed, **template)
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def set_start(name: str, info: Any, started: datetime | None) -> None:
    """Set the measurement date. A time without a zone counts as UTC, as it does in MNE's own readers."""
    if started and started.year in STORABLE_YEARS:
        info.set_meas_date(started.astimezone(UTC) if started.tzinfo else started.replace(tzinfo=UTC))
    elif started:
        warn(f"{name} is dated {started.date()}, which not every format can hold. The date is left out.")


def _durations_to_fill(name: str, gap_s: Floats, limit_s: float) -> Floats:
    """Return the seconds of zeros to put in each gap, which are 0 for a gap that is cut out instead.

    The shortest gaps are filled first, up to `limit_s` in all: a night's pause would not fit in memory.
    """
    order = np.argsort(gap_s, kind="stable")
    too_long = order[np.cumsum(gap_s[order]) > limit_s]
    if len(too_long):
        warn(
            f"{name} has {counted(len(too_long), 'gap')} too long to fill, cut out and marked {JOIN[0]!r}. "
            "What follows has earlier times than in the recording."
        )
    filled_s = gap_s.copy()
    filled_s[too_long] = 0.0
    return filled_s


def _channel_type(label: str) -> str:
    found = re.search("eog|emg|ecg|ekg", label.lower())
    return found[0].replace("ekg", "ecg") if found else "eeg"
