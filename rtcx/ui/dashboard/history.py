"""The recent samples and markers of the engine's outlets, in bounded memory."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.live.inputs.marker_inlet import Marker
from rtcx.live.outputs.engine_client import OutletSamples, Update
from rtcx.live.status import BAD_SIGNAL

MAX_VALUES = 3_000_000
MAX_ROWS = 150_000
MAX_MARKERS = 5000
# Clock corrections and bursts move timestamps back by less than this. A larger step means a new engine.
RESTART_S = 2.0
GAP_S = 0.25
# These columns are not plotted as measures.
_NOT_TRACES = ("p", "valid")


class Track:
    """A buffer of the latest samples of one outlet, in time order."""

    def __init__(self, labels: tuple[str, ...] = (), sfreq: float = 0.0) -> None:
        self.labels, self.sfreq = labels, sfreq
        capacity = max(min(MAX_VALUES // max(len(labels), 1), MAX_ROWS), 2) if labels else 0
        self._times = np.empty(capacity)
        self._values = np.empty((capacity, len(labels)))
        self._count = 0
        self.has_values = np.zeros(len(labels), dtype=bool)

    @property
    def newest(self) -> float:
        """The timestamp of the latest sample, or -inf if there is none."""
        return float(self._times[self._count - 1]) if self._count else -np.inf

    def continues(self, samples: OutletSamples) -> bool:
        """Return whether these samples continue this track: same columns, same rate and same clock."""
        same = (samples.labels, samples.sfreq) == (self.labels, self.sfreq)
        return same and bool(samples.times[0] > self.newest - RESTART_S)

    def add(self, samples: OutletSamples) -> None:
        capacity = len(self._times)
        times = np.maximum.accumulate(np.maximum(samples.times[-capacity:], self.newest))
        if self._count + len(times) > capacity:
            # Free a quarter of the buffer, so that the old samples seldom have to be moved.
            kept = max(capacity * 3 // 4 - len(times), 0)
            self._times[:kept] = self._times[self._count - kept : self._count]
            self._values[:kept] = self._values[self._count - kept : self._count]
            self._count = kept
        rows = slice(self._count, self._count + len(times))
        self._times[rows], self._values[rows] = times, samples.values[-capacity:]
        self._count = rows.stop
        self.has_values |= np.isfinite(samples.values).any(axis=0)

    def since(self, time: float) -> tuple[Floats, Floats]:
        """Return the times and the (n_samples, n_columns) values from `time` on.

        One earlier sample is included, so that a plotted line reaches the edge of the plot.
        """
        start = max(int(np.searchsorted(self._times[: self._count], time)) - 1, 0)
        return self._times[start : self._count], self._values[start : self._count]

    def latest(self) -> Floats:
        """Return the latest value of each column, or NaN if there is no sample."""
        return self._values[self._count - 1] if self._count else np.full(len(self.labels), np.nan)

    def latest_of(self, label: str, otherwise: float | None) -> float | None:
        return float(self.latest()[self.labels.index(label)]) if label in self.labels else otherwise

    def breaks(self, times: Floats) -> Bools:
        """Return, for each sample but the last, whether a gap follows it."""
        return np.diff(times) > max(1.8 / self.sfreq if self.sfreq else np.inf, GAP_S)


def decimate_min_max(x: Floats, values: Floats, breaks: Bools, pixel: float) -> tuple[Floats, Floats, Bools]:
    """Reduce dense samples to the minimum and maximum in each pixel, which look the same when drawn.

    `pixel` is the width of a pixel in the units of `x`. Sparse samples are returned unchanged.
    """
    if len(x) < 2 or len(x) <= 6 * ((x[-1] - x[0]) / pixel + 2):
        return x, values, breaks
    starts = np.flatnonzero(np.diff(np.floor(x / pixel), prepend=-np.inf))
    extremes = np.stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], axis=1)
    gaps = np.zeros(2 * len(starts) - 1, dtype=bool)
    gaps[1::2] = breaks[starts[1:] - 1]
    return np.repeat(x[starts], 2), extremes.reshape(-1, values.shape[1]), gaps


@dataclass
class MeasureColumns:
    """The columns of one measure in the features outlet: a single one, or one per channel and region."""

    column: int | None = None
    channels: dict[str, int] = field(default_factory=dict)
    regions: dict[str, int] = field(default_factory=dict)


def find_traces(columns: Sequence[str], channels: Sequence[str]) -> dict[str, MeasureColumns]:
    """Group the columns of the features outlet by measure.

    For example, if there is a column `dfa_CHANNEL` for every channel, any other `dfa_NAME` is a region.
    """
    index = {name: number for number, name in enumerate(columns)}
    first = f"_{channels[0]}" if channels else None
    stems = [name.removesuffix(first) for name in columns if first and name.endswith(first)]
    per_channel = [stem for stem in stems if all(f"{stem}_{channel}" in index for channel in channels)]
    owners = {f"{stem}_{channel}": stem for stem in per_channel for channel in channels}
    traces: dict[str, MeasureColumns] = {}
    for name, number in index.items():
        if stem := owners.get(name):
            traces.setdefault(stem, MeasureColumns()).channels[name[len(stem) + 1 :]] = number
        elif stem := max((each for each in per_channel if name.startswith(f"{each}_")), key=len, default=""):
            traces.setdefault(stem, MeasureColumns()).regions[name[len(stem) + 1 :]] = number
        elif name not in _NOT_TRACES:
            traces.setdefault(name, MeasureColumns()).column = number
    return traces


class History:
    """All the data that the plots draw: the signals, the measures and the markers."""

    def __init__(self) -> None:
        self.signal = Track()
        self.raw = Track()
        self.features = Track()
        self.traces: dict[str, MeasureColumns] = {}
        self.markers: deque[Marker] = deque(maxlen=MAX_MARKERS)
        self._traces_for: tuple[object, ...] = ()
        self._measure_without_values = ""

    def add(self, update: Update) -> None:
        for samples in update.signal:
            self.signal = _extended(self.signal, _evenly_spaced(samples, self.signal.newest))
        for samples in update.raw:
            self.raw = _extended(self.raw, _evenly_spaced(samples, self.raw.newest))
        for samples in update.features:
            self.features = _extended(self.features, samples)
        self.markers.extend(update.markers)
        if update.statuses:
            last = update.statuses[-1]
            # A bad channel leaves the detector's measure without values, and its plot should show that.
            self._measure_without_values = (
                last.measure if last.state == BAD_SIGNAL else self._measure_without_values
            )
        if update.features or update.signal:
            self._find_traces()

    def _find_traces(self) -> None:
        columns, channels = self.features.labels, self.signal.labels
        # The outlet always has a column for omega, even where the config does not compute it.
        has_omega = "omega" in columns and bool(self.features.has_values[columns.index("omega")])
        has_omega |= self._measure_without_values == "omega"
        if channels and self._traces_for != (columns, channels, has_omega):
            self._traces_for = columns, channels, has_omega
            self.traces = find_traces(columns, channels)
            if not has_omega:
                self.traces.pop("omega", None)


def _evenly_spaced(samples: OutletSamples, after: float) -> OutletSamples:
    """Spread the timestamps evenly since the previous sample, at `after`, unless there is a gap.

    Some amplifiers give every sample of a burst the same timestamp.
    """
    count, last = len(samples.times), float(samples.times[-1])
    if not (samples.sfreq and 0 < last - after < count / samples.sfreq + GAP_S):
        return samples
    return samples._replace(times=np.linspace(after, last, count + 1)[1:])


def _extended(track: Track, samples: OutletSamples) -> Track:
    """Add samples to a track, or to a new one if they do not continue it, and return that track."""
    if not track.continues(samples):
        track = Track(samples.labels, samples.sfreq)
    track.add(samples)
    return track
