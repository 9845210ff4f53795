"""Sums over bands of a window's spectrum. All share one FFT, untapered as in PyEEG."""

import math
from functools import partial

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.errors import InputError
from rtcx.kernels.bands import Bins, magnitude_sums, power_ratios
from rtcx.measures.batches import Compute
from rtcx.measures.channelwise import share_of
from rtcx.measures.streaming import Layout, Window

# In bins: an edge that falls on a bin stays on it, however the division rounds.
_SLACK = 1e-9


def intensity_bins(layout: Layout, edges_hz: tuple[float, ...]) -> tuple[int, ...]:
    """The bin of each edge, rounded down."""
    bins = tuple(math.floor(_position(layout, edge) + _SLACK) for edge in edges_hz)
    if bins[0] == bins[-1]:
        raise _no_bins(layout, edges_hz[0], edges_hz[-1])
    return bins


def intensities(bins: tuple[int, ...], window: Window) -> Floats:
    """(n_channels, n_bands): the sums of the magnitudes from each of `bins` to before the next."""
    return window.shared(("intensities", bins), magnitude_sums, _spectrum(window), np.array(bins, np.int64))


def ratios(bins: tuple[int, ...], window: Window) -> Floats:
    """`intensities`, scaled to sum to 1."""
    sums = intensities(bins, window)
    return window.shared(("ratios", bins), lambda: share_of(sums, sums.sum(axis=1, keepdims=True)))


def power_share(layout: Layout, band_hz: tuple[float, ...], total_hz: tuple[float, ...]) -> Compute:
    """The function of a window that gives the power in one band over that in another."""
    return partial(_power_ratio, _power_bins(layout, band_hz), _power_bins(layout, total_hz))


def _power_ratio(band: Bins, whole: Bins, window: Window) -> Floats:
    return power_ratios(_spectrum(window), window.data.shape[1], band, whole)


def _spectrum(window: Window) -> Floats:
    return window.shared("spectrum", np.fft.rfft, window.data).view(np.float64)


def _power_bins(layout: Layout, band_hz: tuple[float, ...]) -> Bins:
    """The bins from the lower edge to below the upper, never the mean."""
    start, stop = (max(math.ceil(_position(layout, edge) - _SLACK), 1) for edge in band_hz)
    if start == stop:
        raise _no_bins(layout, *band_hz)
    return start, stop


def _position(layout: Layout, frequency_hz: float) -> float:
    return min(frequency_hz * layout.window / layout.sfreq, layout.window // 2 + 1)


def _no_bins(layout: Layout, low_hz: float, high_hz: float) -> InputError:
    return InputError(
        f"{layout.window} samples at {layout.sfreq:g} Hz resolve nothing from {low_hz:g} to {high_hz:g} Hz: "
        f"their spectrum has steps of {layout.sfreq / layout.window:.3g} Hz up to {layout.sfreq / 2:g} Hz. "
        "Use a longer window, a higher rate or other bands."
    )
