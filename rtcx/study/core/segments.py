"""Read a recording's preprocessed signal in segments that have no gap and no bad samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Config
from rtcx.engine.windows import Windower
from rtcx.errors import warn
from rtcx.files.recording import Recording
from rtcx.measures.streaming import Layout
from rtcx.study.core.run_engine import iter_windows

MAX_SAMPLES_PER_CHANNEL = 2**24


@dataclass(frozen=True)
class Tiles:
    """Consecutive, non-overlapping windows of the preprocessed signal."""

    layout: Layout
    data: Floats
    """(n_channels, n_windows, layout.window)."""
    good: Bools
    """(n_channels, n_windows): whether each channel is good in each window."""
    continues: Bools
    """Whether each window follows the previous one with no gap."""
    ends_s: Floats
    is_truncated: bool
    """Whether the recording continues beyond the last window, because the limit on samples was reached."""

    def clean_runs(self, channels: Sequence[int]) -> Iterator[slice]:
        """Yield a slice for each unbroken sequence of windows in which all these channels are good."""
        good = np.logical_and.reduce(self.good[list(channels)])
        joined = np.append(good[:-1] & good[1:] & self.continues[1:], False)[: len(good)]
        starts = np.flatnonzero(good & ~np.roll(joined, 1))
        for start, last in zip(starts.tolist(), np.flatnonzero(good & ~joined).tolist(), strict=True):
            yield slice(start, last + 1)

    def signal(self, channels: Sequence[int], run: slice) -> Floats:
        """Join a slice of the windows into one signal of shape (len(channels), n_samples)."""
        return self.data[list(channels), run].reshape(len(channels), -1)


def read_tiles(recording: Recording, config: Config, *, most_samples: int, start_s: float = 0.0) -> Tiles:
    """Read the windows that begin at `start_s` or later, up to `most_samples` samples per channel."""
    config = config.replace(window={"hop_s": config.window.length_s})
    layout = Windower(config, recording.sfreq, recording.channels).layout
    available = round(recording.n_samples / recording.sfreq * layout.sfreq) + layout.window
    data = np.empty((len(layout.channels), min(most_samples, available) // layout.window, layout.window))
    good = np.empty(data.shape[:2], bool)
    continues, ends_s = np.empty(data.shape[1], bool), np.empty(data.shape[1])
    n, is_truncated = 0, False
    for cut in iter_windows(recording, config):
        # Skip the windows that begin before `start_s`, with a tolerance for rounding to samples.
        if cut.time + 1 / recording.sfreq < start_s + (layout.window - 1.5) / layout.sfreq:
            continue
        if is_truncated := n == data.shape[1]:
            break
        data[:, n], good[:, n] = cut.window.data, cut.window.good
        continues[n], ends_s[n] = cut.window.continues, cut.time
        n += 1
    return Tiles(layout, data[:, :n], good[:, :n], continues[:n], ends_s[:n], is_truncated)


def clean_segments(recording: Recording, config: Config, channel: str) -> list[Floats]:
    """Return one channel's good signal as unbroken segments, with their common mean removed."""
    tile_s = max(1.0, 64 / config.signal.sfreq)
    config = config.replace(montage=(channel,), window={"length_s": tile_s, "hop_s": tile_s})
    tiles = read_tiles(recording, config, most_samples=MAX_SAMPLES_PER_CHANNEL)
    if tiles.is_truncated:
        warn(f"{recording.path.name}: only its first {tiles.ends_s[-1] / 3600:.1f} hours are used.")
    runs = [tiles.data[0, run].ravel() for run in tiles.clean_runs([0])]
    mean = sum(run.sum() for run in runs) / max(sum(map(len, runs)), 1)
    return [run - mean for run in runs]


def delay_vectors(segments: Sequence[Floats], m: int, max_vectors: int) -> Floats:
    """Return up to `max_vectors` delay vectors from the segments, as (n, m), each within one segment."""
    views = [sliding_window_view(each, m) for each in segments if len(each) >= m]
    edges = np.cumsum([0, *map(len, views)])
    # Sample at random, since evenly spaced vectors could all fall on the same phase of a rhythm.
    picks = np.sort(np.random.default_rng(0).choice(edges[-1], min(max_vectors, edges[-1]), replace=False))
    parts = np.split(picks, np.searchsorted(picks, edges[1:-1]))
    return np.concatenate([view[part - edge] for view, part, edge in zip(views, parts, edges, strict=False)])
