"""Event-related desynchronisation: the power of the sensorimotor rhythms around each cue."""

from collections.abc import Mapping, Sequence

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.channels.montage import find
from rtcx.files.recording import Recording

BANDS_HZ = {"mu": (8, 13), "beta": (13, 30)}
WINDOW_S = 1.0
BASELINE_S = 2.5
LAGS_S = np.arange(WINDOW_S / 2 - BASELINE_S, 7.01, 0.25)
"""The centres of the windows, from the cue."""
BASELINE = LAGS_S <= -WINDOW_S / 2
TASK = (LAGS_S >= 1) & (LAGS_S <= 3.5)
FEWEST_FOR_AVERAGE_REFERENCE = 8
MOST_LOST_SHARE = 0.25


def log_power_changes(recording: Recording, channels: Sequence[str], onsets: Floats) -> Floats:
    """(n_cues, n_bands, n_channels, n_lags): log power less its mean before that cue.

    NaN for a window that is flat, or lacks over a quarter of its samples.
    """
    sfreq, width = recording.sfreq, round(WINDOW_S * recording.sfreq)
    rows = [find(name, recording.channels)[0] for name in channels]
    changes = np.full((len(onsets), len(BANDS_HZ), len(rows), len(LAGS_S)), np.nan)
    for change, onset in zip(changes, onsets, strict=True):
        starts, stops = (sample_at(recording, onset + LAGS_S + edge * WINDOW_S) for edge in (-0.5, 0.5))
        inside = (stops - starts >= (1 - MOST_LOST_SHARE) * width) & (starts + width <= recording.n_samples)
        if not (inside & BASELINE).any():
            continue
        starts = starts[inside]
        samples = recording.read(starts[0], starts[-1] + width)[rows]
        windows = samples[:, (starts - starts[0])[:, np.newaxis] + np.arange(width)]
        log_power = log_band_power(windows, sfreq, BANDS_HZ)
        with np.errstate(all="ignore"):
            change[..., inside] = log_power - log_power[..., BASELINE[inside]].mean(axis=2, keepdims=True)
    changes[~np.isfinite(changes)] = np.nan
    return changes


def log_band_power(windows: Floats, sfreq: float, bands_hz: Mapping[str, tuple[int, int]]) -> Floats:
    """Turn (n_channels, n_windows, n_samples) into (n_bands, n_channels, n_windows), with NaN where flat."""
    width = windows.shape[2]
    hz = np.fft.rfftfreq(width, 1 / sfreq)
    bands = np.array([(hz >= low) & (hz < high) for low, high in bands_hz.values()], float)
    with np.errstate(all="ignore"):
        is_live = np.ptp(windows, axis=2) > 0
        windows = np.where(is_live[..., np.newaxis], windows - windows.mean(axis=2, keepdims=True), 0.0)
        if len(windows) >= FEWEST_FOR_AVERAGE_REFERENCE:
            windows -= windows.sum(axis=0) / is_live.sum(axis=0)[:, np.newaxis]
        power = np.abs(np.fft.rfft(windows * np.hanning(width))) ** 2 @ bands.T
        return np.log(np.where(is_live, power.transpose(2, 0, 1), np.nan))


def sample_at(recording: Recording, times: Floats) -> Ints:
    """Return the index of the sample at each time. Within a gap, that is the first sample after it."""
    edges_s = [edge for gap in recording.gaps for edge in (gap.onset, gap.onset + gap.duration)]
    samples = [0, *(gap.sample for gap in recording.gaps for _ in range(2)), recording.n_samples]
    return np.interp(times, [0, *edges_s, recording.duration], samples).round().astype(int)


def as_percent(log_change: Floats) -> Floats:
    return 100 * np.expm1(log_change)
