"""Compute event-related desynchronisation: the change in mu and beta power around each cue."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats, Ints
from rtcx.channels.montage import find
from rtcx.files.recording import Recording

BANDS_HZ = {"mu": (8, 13), "beta": (13, 30)}
WINDOW_S = 1.0
BASELINE_S = 2.5
LAGS_S = np.arange(WINDOW_S / 2 - BASELINE_S, 7.01, 0.25)
"""The centres of the windows, in seconds after the cue. BASELINE and TASK are masks over them."""
BASELINE = LAGS_S <= -WINDOW_S / 2
TASK = (LAGS_S >= 1) & (LAGS_S <= 3.5)
"""BASELINE and TASK are masks of LAGS_S, for the windows before the cue and those during the task."""
MIN_CHANNELS_FOR_AVERAGE_REFERENCE = 8
MAX_LOST_FRACTION = 0.25


def log_power_changes(recording: Recording, channels: Sequence[str], onsets: Floats) -> Floats:
    """Return the log band power around each cue, minus its mean before that cue.

    The shape is (n_cues, n_bands, n_channels, n_lags). The value is NaN for a window that is flat, or that
    has lost more than a quarter of its samples.
    """
    sfreq, width = recording.sfreq, round(WINDOW_S * recording.sfreq)
    rows = [find(name, recording.channels)[0] for name in channels]
    changes = np.full((len(onsets), len(BANDS_HZ), len(rows), len(LAGS_S)), np.nan)
    for change, onset in zip(changes, onsets, strict=True):
        starts, stops = (sample_at(recording, onset + LAGS_S + edge * WINDOW_S) for edge in (-0.5, 0.5))
        inside = (stops - starts >= (1 - MAX_LOST_FRACTION) * width) & (starts + width <= recording.n_samples)
        if not (inside & BASELINE).any():
            continue
        log_power = log_band_power(read_windows(recording, rows, starts[inside], width), sfreq, BANDS_HZ)
        with np.errstate(all="ignore"):
            change[..., inside] = log_power - log_power[..., BASELINE[inside]].mean(axis=2, keepdims=True)
    changes[~np.isfinite(changes)] = np.nan
    return changes


def read_windows(recording: Recording, rows: Sequence[int], starts: Ints, width: int) -> Floats:
    """Read windows that begin at these ascending sample indices, as (len(rows), len(starts), width)."""
    samples = recording.read(starts[0], starts[-1] + width)
    return sliding_window_view(samples, width, axis=1)[np.ix_(rows, starts - starts[0])]


def log_band_power(windows: Floats, sfreq: float, bands_hz: Mapping[str, tuple[int, int]]) -> Floats:
    """Return the log power of (n_channels, n_windows, n_samples) as (n_bands, n_channels, n_windows).

    With enough channels, they are first re-referenced to their average. A window that is flat or has missing
    samples gives NaN, and is left out of that average.
    """
    n_channels, n_windows, width = windows.shape
    basis, in_band = _fourier_basis(width, sfreq, tuple(bands_hz.values()))
    with np.errstate(all="ignore"):
        spectra = (windows.reshape(-1, width) @ basis).reshape(n_channels, n_windows, -1)
        is_valid = (windows != windows[..., :1]).any(axis=2) & np.isfinite(spectra[..., :1]).all(axis=2)
        spectra[~is_valid] = 0
        if n_channels >= MIN_CHANNELS_FOR_AVERAGE_REFERENCE:
            spectra -= spectra.sum(axis=0) / is_valid.sum(axis=0)[:, np.newaxis]
        power = spectra**2 @ in_band
        return np.log(np.where(is_valid, power.transpose(2, 0, 1), np.nan))


@functools.lru_cache(maxsize=4)
def _fourier_basis(width: int, sfreq: float, bands_hz: tuple[tuple[int, int], ...]) -> tuple[Floats, Floats]:
    """Return a matrix that gives a window's Fourier coefficients, and one that sums their squares by band.

    The first is (width, n_coefficients). It removes the window's mean, applies a Hann taper, and gives the
    real and imaginary parts at only the frequencies in the bands. The second is (n_coefficients, n_bands).
    """
    hz = np.fft.rfftfreq(width, 1 / sfreq)
    in_band = np.column_stack([(hz >= low) & (hz < high) for low, high in bands_hz])
    bins = np.flatnonzero(in_band.any(axis=1))
    angles = 2 * np.pi / width * np.outer(np.arange(width), bins)
    basis = np.hstack((np.cos(angles), np.sin(angles))) * np.hanning(width)[:, np.newaxis]
    return basis - basis.mean(axis=0), np.tile(in_band[bins], (2, 1)).astype(float)


def sample_at(recording: Recording, times: Floats) -> Ints:
    """Return the index of the sample at each time. Within a gap, that is the first sample after it."""
    edges_s = [edge for gap in recording.gaps for edge in (gap.onset, gap.onset + gap.duration)]
    samples = [0, *(gap.sample for gap in recording.gaps for _ in range(2)), recording.n_samples]
    return np.interp(times, [0, *edges_s, recording.duration], samples).round().astype(int)


def as_percent(log_change: Floats) -> Floats:
    """Convert a change in log power to a change in per cent."""
    return 100 * np.expm1(log_change)
