"""Event-related desynchronisation: the power of the sensorimotor rhythms around each cue."""

from collections.abc import Sequence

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
    hz = np.fft.rfftfreq(width, 1 / sfreq)
    bands = np.array([(hz >= low) & (hz < high) for low, high in BANDS_HZ.values()], float)
    changes = np.full((len(onsets), len(bands), len(rows), len(LAGS_S)), np.nan)
    for change, onset in zip(changes, onsets, strict=True):
        starts, stops = (_sample_at(recording, onset + LAGS_S + edge * WINDOW_S) for edge in (-0.5, 0.5))
        inside = (stops - starts >= (1 - MOST_LOST_SHARE) * width) & (starts + width <= recording.n_samples)
        if not (inside & BASELINE).any():
            continue
        starts = starts[inside]
        samples = recording.read(starts[0], starts[-1] + width)[rows]
        with np.errstate(all="ignore"):
            windows = samples[:, (starts - starts[0])[:, np.newaxis] + np.arange(width)]
            is_flat = np.ptp(windows, axis=2) == 0
            if len(rows) >= FEWEST_FOR_AVERAGE_REFERENCE:
                windows -= windows.mean(axis=0)
            windows -= windows.mean(axis=2, keepdims=True)
            power = np.abs(np.fft.rfft(windows * np.hanning(width))) ** 2 @ bands.T
            log_power = np.log(np.where(is_flat, np.nan, power.transpose(2, 0, 1)))
            change[..., inside] = log_power - log_power[..., BASELINE[inside]].mean(axis=2, keepdims=True)
    changes[~np.isfinite(changes)] = np.nan
    return changes


def _sample_at(recording: Recording, times: Floats) -> Ints:
    """Within a gap, the first sample after it."""
    edges_s = [edge for gap in recording.gaps for edge in (gap.onset, gap.onset + gap.duration)]
    samples = [0, *(gap.sample for gap in recording.gaps for _ in range(2)), recording.n_samples]
    return np.interp(times, [0, *edges_s, recording.duration], samples).round().astype(int)


def as_percent(log_change: Floats) -> Floats:
    return 100 * np.expm1(log_change)
