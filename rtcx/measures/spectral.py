"""Spectral measures. They share one FFT of the window, which is not tapered, as in PyEEG."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_WINDOW_SAMPLES
from rtcx.config import Settings
from rtcx.errors import InputError
from rtcx.kernels.bands import Bins, magnitude_sums, power_ratios
from rtcx.measures.batches import Compute, OnArrays, Values
from rtcx.measures.channelwise import BAO, GAO, ROBERTS, Channelwise, entropy_nats, share_of
from rtcx.measures.checks import checked_rate
from rtcx.measures.docstrings import documented
from rtcx.measures.streaming import Layout, Measure, Window

# A tolerance, in bins, so that rounding error cannot move an edge that falls exactly on a bin.
_BIN_TOLERANCE = 1e-9

EDGES_HZ = (0.5, 4.0, 7.0, 12.0, 30.0, 100.0)
RHYTHMS = ("delta", "theta", "alpha", "beta", "gamma")

_EDGES = "The edges of the bands, in Hz, in ascending order. A band stops at sfreq / 2."
_BAND = "The band, in Hz. The lower edge is included and the upper edge is not."
_BY_BAND = "ndarray, shape (..., n_bands)"
_SHARE = "From 0 to 1."


def intensity_bins(layout: Layout, edges_hz: tuple[float, ...]) -> tuple[int, ...]:
    """Return the index of the frequency bin at each edge, rounded down."""
    bins = tuple(math.floor(_fractional_bin(layout, edge) + _BIN_TOLERANCE) for edge in edges_hz)
    if bins[0] == bins[-1]:
        raise _no_bins_error(layout, edges_hz[0], edges_hz[-1])
    return bins


def intensities(bins: tuple[int, ...], window: Window) -> Floats:
    """Return the sum of the FFT magnitudes between consecutive `bins`, as (n_channels, n_bands)."""
    return window.shared(("intensities", bins), magnitude_sums, _spectrum(window), np.array(bins, np.int64))


def ratios(bins: tuple[int, ...], window: Window) -> Floats:
    """Return the `intensities`, scaled to sum to 1 for each channel."""
    sums = intensities(bins, window)
    return window.shared(("ratios", bins), lambda: share_of(sums, sums.sum(axis=1, keepdims=True)))


def power_share(layout: Layout, band_hz: tuple[float, ...], total_hz: tuple[float, ...]) -> Compute:
    """Return a function of a window that gives the power in `band_hz` divided by that in `total_hz`."""
    return partial(_power_ratio, _power_bins(layout, band_hz), _power_bins(layout, total_hz))


def _power_ratio(band: Bins, whole: Bins, window: Window) -> Floats:
    return power_ratios(_spectrum(window), window.data.shape[1], band, whole)


def _spectrum(window: Window) -> Floats:
    """Return the window's FFT as floats, with the real and imaginary parts alternating."""
    return window.shared("spectrum", np.fft.rfft, window.data).view(np.float64)


def _power_bins(layout: Layout, band_hz: tuple[float, ...]) -> Bins:
    """Return the range of bins from the lower edge to just below the upper, always without the DC bin."""
    start, stop = (max(math.ceil(_fractional_bin(layout, edge) - _BIN_TOLERANCE), 1) for edge in band_hz)
    if start == stop:
        raise _no_bins_error(layout, *band_hz)
    return start, stop


def _fractional_bin(layout: Layout, frequency_hz: float) -> float:
    """Return a frequency as a fractional bin index, limited to the end of the spectrum."""
    return min(frequency_hz * layout.window / layout.sfreq, layout.window // 2 + 1)


def _no_bins_error(layout: Layout, low_hz: float, high_hz: float) -> InputError:
    return InputError(
        f"The spectrum of {layout.window} samples at {layout.sfreq:g} Hz has no bin from {low_hz:g} to "
        f"{high_hz:g} Hz: its steps are {layout.sfreq / layout.window:.3g} Hz, up to "
        f"{layout.sfreq / 2:g} Hz. Use a longer window, a higher rate or other bands."
    )


def _check_ascending(edges: tuple[float, ...]) -> tuple[float, ...]:
    if edges[0] < 0 or any(low >= high for low, high in pairwise(edges)):
        raise ValueError("give frequencies in Hz, in ascending order and not negative")
    return edges


Edges = Annotated[
    tuple[float, ...], Field(min_length=2, max_length=MAX_WINDOW_SAMPLES), AfterValidator(_check_ascending)
]
Band = Annotated[tuple[float, ...], Field(min_length=2, max_length=2), AfterValidator(_check_ascending)]


class BandsParameters(Settings):
    """The parameters of the measures that take any number of bands."""

    edges_hz: Edges = EDGES_HZ


class RhythmParameters(BandsParameters):
    """The parameters of the measures of one named rhythm, which need the edges of all five."""

    edges_hz: Annotated[
        tuple[float, ...], Field(min_length=6, max_length=6), AfterValidator(_check_ascending)
    ] = EDGES_HZ


class MuParameters(Settings):
    """The parameters of `mu_power_fraction`."""

    band_hz: Band = (8.0, 12.0)


@documented("Bao", edges_hz=_EDGES, returns=(_BY_BAND, "In the unit of x. NaN if x is flat or not finite."))
def power_spectral_intensity(
    x: ArrayLike, *, sfreq: float, edges_hz: Sequence[float] = EDGES_HZ, workers: int = 1
) -> Floats:
    """Compute PyEEG's power spectral intensity: the sum of the FFT magnitudes (not powers) in each band.

    There is no taper, and the sums grow with the length of the series.

    Examples
    --------
    >>> power_spectral_intensity(sine, sfreq=125).round()
    array([ 30.,  37., 519., 113.,  60.])
    """
    sums: Floats = _all_intensities(x, workers, checked_rate(sfreq), edges_hz=edges_hz)
    return sums


@documented("Bao", edges_hz=_EDGES, returns=(_BY_BAND, "From 0 to 1. NaN if x is flat or not finite."))
def relative_intensity_ratio(
    x: ArrayLike, *, sfreq: float, edges_hz: Sequence[float] = EDGES_HZ, workers: int = 1
) -> Floats:
    """Compute the `power_spectral_intensity`, scaled to sum to 1 over the bands.

    Examples
    --------
    >>> relative_intensity_ratio(sine, sfreq=125).round(2)
    array([0.04, 0.05, 0.68, 0.15, 0.08])
    """
    shares: Floats = _all_ratios(x, workers, checked_rate(sfreq), edges_hz=edges_hz)
    return shares


@documented("Bao", edges_hz=_EDGES, returns=_SHARE)
def spectral_entropy(
    x: ArrayLike, *, sfreq: float, edges_hz: Sequence[float] = EDGES_HZ, workers: int = 1
) -> Values:
    """Compute PyEEG's spectral entropy: the entropy of `relative_intensity_ratio`, divided by log(n_bands).

    It uses the magnitudes in a few bands, whereas most libraries use every bin of the power spectrum.

    Examples
    --------
    >>> spectral_entropy([sine, noise], sfreq=125).round(2)
    array([0.63, 0.74])
    """
    return SPECTRAL_ENTROPY.of(x, workers, checked_rate(sfreq), edges_hz=edges_hz)


@documented("Roberts", band_hz=_BAND, returns=_SHARE)
def mu_power_fraction(
    x: ArrayLike, *, sfreq: float, band_hz: Sequence[float] = (8.0, 12.0), workers: int = 1
) -> Values:
    """Compute the fraction of the variance that is in the mu band, from an untapered periodogram.

    Examples
    --------
    >>> mu_power_fraction([sine, noise], sfreq=125).round(2)
    array([0.99, 0.04])
    """
    return MU_POWER_FRACTION.of(x, workers, checked_rate(sfreq), band_hz=band_hz)


def _by_band(read: Callable[..., Floats], layout: Layout, parameters: BandsParameters) -> Compute:
    return partial(read, intensity_bins(layout, parameters.edges_hz))


def _one_band(band: int, by_band: Compute, window: Window) -> Floats:
    return by_band(window)[:, band].copy()


def _entropy(layout: Layout, parameters: BandsParameters) -> Compute:
    bins = intensity_bins(layout, parameters.edges_hz)
    n_bands = len(set(bins)) - 1
    if n_bands < 2:
        raise InputError(
            f"Spectral entropy needs two bands or more, but edges_hz gives one for {layout.window} samples "
            f"at {layout.sfreq:g} Hz. Add edges below {layout.sfreq / 2:g} Hz, or use a longer window."
        )
    return partial(_entropy_of_ratios, bins, math.log(n_bands))


def _entropy_of_ratios(bins: tuple[int, ...], max_nats: float, window: Window) -> Floats:
    return entropy_nats(ratios(bins, window)) / max_nats


def _mu(layout: Layout, parameters: MuParameters) -> Compute:
    return power_share(layout, parameters.band_hz, (0.0, math.inf))


def _with_name_and_docstring(
    measure: Measure, function: Callable[..., Values], definition: str, example: str
) -> Callable[..., Values]:
    """Give a generated function its measure's name and a docstring.

    `example` is the expected output for a 10 Hz sinusoid and white noise.
    """
    function.__name__ = function.__qualname__ = measure.name
    call = f">>> {measure.name}([sine, noise], sfreq=125).round(2).tolist()"
    function.__doc__ = f"{definition}\n\nExamples\n--------\n{call}\n{example}"
    return function


def _rhythm(rhythm: str, example: str, *, relative: bool) -> tuple[Measure, Callable[..., Values]]:
    """Create the measure and the public function for the intensity, or intensity ratio, of one rhythm."""
    band, read = RHYTHMS.index(rhythm), ratios if relative else intensities

    def prepare(layout: Layout, parameters: RhythmParameters) -> Compute:
        # This call only checks that the rhythm's own band contains a bin.
        intensity_bins(layout, parameters.edges_hz[band : band + 2])
        return partial(_one_band, band, _by_band(read, layout, parameters))

    def function(
        x: ArrayLike, *, sfreq: float, edges_hz: Sequence[float] = EDGES_HZ, workers: int = 1
    ) -> Values:
        return measure.of(x, workers, checked_rate(sfreq), edges_hz=edges_hz)

    name = f"{rhythm}_intensity_ratio" if relative else f"{rhythm}_intensity"
    summary = f"{'Share' if relative else 'Sum'} of FFT magnitudes in the {rhythm} band"
    measure = Channelwise(name, summary, BAO, RhythmParameters, prepare)
    whole = "relative_intensity_ratio" if relative else "power_spectral_intensity"
    low_hz, high_hz = EDGES_HZ[band : band + 2]
    definition = f"Compute the {rhythm} band of `{whole}`, by default {low_hz:g}-{high_hz:g} Hz."
    edges = f"Six edges, in Hz, of the bands {', '.join(RHYTHMS)}."
    document = documented("Bao", edges_hz=edges, returns=_SHARE if relative else "In the unit of x.")
    return measure, document(_with_name_and_docstring(measure, function, definition, example))


def _energy(
    rhythm: str, default_hz: tuple[float, float], example: str
) -> tuple[Measure, Callable[..., Values]]:
    """Create the measure and the public function for the relative power of one rhythm."""

    class EnergyParameters(Settings):
        band_hz: Band = default_hz
        total_hz: Band = (0.0, 40.0)

    def prepare(layout: Layout, parameters: Any) -> Compute:
        return power_share(layout, parameters.band_hz, parameters.total_hz)

    def function(
        x: ArrayLike,
        *,
        sfreq: float,
        band_hz: Sequence[float] = default_hz,
        total_hz: Sequence[float] = (0.0, 40.0),
        workers: int = 1,
    ) -> Values:
        return measure.of(x, workers, checked_rate(sfreq), band_hz=band_hz, total_hz=total_hz)

    measure = Channelwise(
        f"{rhythm}_energy", f"Share of power in the {rhythm} band", GAO, EnergyParameters, prepare
    )
    definition = f"Compute the relative {rhythm} power from an untapered periodogram, without the DC bin."
    document = documented(
        "Gao", band_hz=_BAND, total_hz="The band of the total power, in Hz.", returns=_SHARE
    )
    return measure, document(_with_name_and_docstring(measure, function, definition, example))


_all_intensities = OnArrays(BandsParameters, partial(_by_band, intensities))
_all_ratios = OnArrays(BandsParameters, partial(_by_band, ratios))

SPECTRAL_ENTROPY = Channelwise(
    "spectral_entropy", "Entropy of the intensity ratios", BAO, BandsParameters, _entropy
)
MU_POWER_FRACTION = Channelwise("mu_power_fraction", "Share of power at 8-12 Hz", ROBERTS, MuParameters, _mu)

DELTA_INTENSITY, delta_intensity = _rhythm("delta", "[29.76, 266.67]", relative=False)
THETA_INTENSITY, theta_intensity = _rhythm("theta", "[37.27, 257.24]", relative=False)
ALPHA_INTENSITY, alpha_intensity = _rhythm("alpha", "[518.64, 346.66]", relative=False)
BETA_INTENSITY, beta_intensity = _rhythm("beta", "[112.91, 1496.2]", relative=False)
GAMMA_INTENSITY, gamma_intensity = _rhythm("gamma", "[60.21, 2652.35]", relative=False)

DELTA_INTENSITY_RATIO, delta_intensity_ratio = _rhythm("delta", "[0.04, 0.05]", relative=True)
THETA_INTENSITY_RATIO, theta_intensity_ratio = _rhythm("theta", "[0.05, 0.05]", relative=True)
ALPHA_INTENSITY_RATIO, alpha_intensity_ratio = _rhythm("alpha", "[0.68, 0.07]", relative=True)
BETA_INTENSITY_RATIO, beta_intensity_ratio = _rhythm("beta", "[0.15, 0.3]", relative=True)
GAMMA_INTENSITY_RATIO, gamma_intensity_ratio = _rhythm("gamma", "[0.08, 0.53]", relative=True)

DELTA_ENERGY, delta_energy = _energy("delta", (0.0, 3.0), "[0.0, 0.07]")
THETA_ENERGY, theta_energy = _energy("theta", (3.5, 7.5), "[0.0, 0.1]")
ALPHA_ENERGY, alpha_energy = _energy("alpha", (7.5, 13.0), "[0.99, 0.1]")
BETA_ENERGY, beta_energy = _energy("beta", (14.0, 40.0), "[0.0, 0.7]")
