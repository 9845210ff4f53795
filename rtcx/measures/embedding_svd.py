"""Roberts' Ω: the effective number of singular values of a delay embedding."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_WINDOW_SAMPLES
from rtcx.channels import montage
from rtcx.config import Names, Settings
from rtcx.errors import InputError, listed
from rtcx.kernels.rows import mark_varying
from rtcx.measures.batches import OnArrays, Values, in_batches
from rtcx.measures.checks import as_channels, whole_number
from rtcx.measures.docstrings import CHANNELS, documented
from rtcx.measures.gram import MAX_M, JointSpectra, SingularSpectra, check_joint, quick_omega
from rtcx.measures.streaming import Layout, Measure, Stream, Window

_SOURCE = "Roberts, Penny and Rezek 1999"

ONE_FOR_ALL_CHANNELS = "float or ndarray, shape (...)"
_JOINT_NAN = "NaN if every channel is flat, or if a sample is not finite."


@documented(
    "Roberts",
    x=(
        f"{CHANNELS} or (n_samples,)",
        "One channel, several that are measured together, or a stack of these, such as epochs.",
    ),
    returns=(ONE_FOR_ALL_CHANNELS, f"One Ω for all channels, from 1 to n_channels * m. {_JOINT_NAN}"),
)
def omega(x: ArrayLike, m: int = 20, lag: int = 1, *, workers: int = 1) -> Values:
    """Compute Roberts' Ω: the effective number of singular values of a delay embedding.

    Ω = 2^H, where H is the entropy in bits of the singular values, scaled to sum to 1. Each row of the
    embedding holds `m` samples, `lag` apart, of every channel, side by side. No mean is removed.

    For an Ω of each channel, use `omega_temporal`. In a run, `omega` uses C3 and C4, with m = lag = 5.

    Examples
    --------
    >>> round(omega(sine), 1), round(omega(noise), 1)
    (2.0, 19.9)
    >>> round(omega([sine, noise], m=5, lag=5), 1)
    7.0
    >>> omega(epochs[:, :2], m=5, lag=5).shape
    (30,)
    """
    data = as_channels(x, stacked=True)
    n_channels, n_samples = data.shape[-2:]
    embedding = whole_number("m", m, high=MAX_M), whole_number("lag", lag)
    check_joint(n_channels, n_samples, *embedding)

    def measure(stack: Floats) -> Floats:
        spectra = JointSpectra(range(n_channels), (n_channels, n_samples), *embedding, len(stack))
        omegas, varies = spectra.omegas(stack), np.empty((len(stack), n_channels), bool)
        # `mark_varying` fills `varies`, and returns the number of rows that do not vary.
        if mark_varying(stack.reshape(-1, n_samples), varies.reshape(-1)):
            omegas[~varies.any(axis=1)] = math.nan
        return omegas

    return in_batches(measure, data, 2, workers)


@documented("Roberts", returns="From 1 to m.")
def omega_temporal(x: ArrayLike, m: int = 20, lag: int = 1, *, workers: int = 1) -> Values:
    """Compute the temporal Ω: the `omega` of each series on its own.

    With m = 20, a sinusoid gives about 2 and white noise nearly 20.

    Examples
    --------
    >>> omega_temporal([sine, noise]).round(1)
    array([ 2. , 19.9])
    >>> omega_temporal(epochs).shape
    (30, 22)
    """
    # If this shortcut gives no positive value, use the general path, which checks the arguments.
    if (value := quick_omega(x, m, lag, workers)) > 0:
        return value
    return _temporal(x, workers, m=whole_number("m", m, high=MAX_M), lag=whole_number("lag", lag))


@documented(
    "Roberts",
    x=(CHANNELS, "Two channels or more, or a stack of these, such as epochs."),
    returns=(ONE_FOR_ALL_CHANNELS, f"From 1, if all channels are one signal, to n_channels. {_JOINT_NAN}"),
)
def omega_spatial(x: ArrayLike, *, workers: int = 1) -> Values:
    """Compute the spatial Ω: the effective number of independent signals among the channels.

    It is `omega` with no embedding, m = 1.

    Examples
    --------
    >>> round(omega_spatial([noise, 2 * noise, -noise]), 1)
    1.0
    >>> omega_spatial(epochs[:3]).round(1)
    array([21.9, 21.9, 21.8])
    """
    data = as_channels(x, stacked=True)
    if data.shape[-2] < 2:
        raise InputError("Spatial Ω compares channels, but x holds one. Pass (n_channels, n_samples).")
    return omega(data, m=1, workers=workers)


class TemporalParameters(Settings):
    """The parameters of `omega_temporal`."""

    m: int = Field(20, ge=1, le=MAX_M)
    lag: int = Field(1, ge=1, le=MAX_WINDOW_SAMPLES)


class JointParameters(Settings):
    """The parameters of `omega` in a run."""

    channels: Names = Field(("C3", "C4"), min_length=1)
    m: int = Field(5, ge=1, le=MAX_M)
    lag: int = Field(5, ge=1, le=MAX_WINDOW_SAMPLES)


class SpatialParameters(Settings):
    """The parameters of `omega_spatial` in a run."""

    channels: Names = ()
    """By default, the channels of the central array that are present, or all if fewer than two are."""


class TemporalOmega(Stream):
    """The stream of `omega_temporal`."""

    def __init__(self, layout: Layout, parameters: TemporalParameters) -> None:
        self._spectra = SingularSpectra(layout, parameters.m, parameters.lag)

    def update(self, window: Window) -> Floats:
        return self._spectra.spectra(window).omegas.copy()


_temporal = OnArrays(TemporalParameters, lambda *both: TemporalOmega(*both).update, mark_varying)


class JointOmega(Stream):
    """The stream of one Ω for the good channels among `inputs`. It is NaN with fewer than `min_channels`."""

    inputs: tuple[int, ...]

    def __init__(self, layout: Layout, inputs: tuple[int, ...], m: int, lag: int, min_channels: int) -> None:
        self.inputs, self._min_channels = inputs, min_channels
        self._embedding = (len(layout.channels), layout.window), m, lag
        # The empty mask matches no real one, so the first update always picks the good channels.
        self._window, self._good = layout.window, b""
        self._spectra: JointSpectra | None = JointSpectra(inputs, *self._embedding)

    def update(self, window: Window) -> float:
        # The set of good channels rarely changes, and comparing bytes is the fastest way to notice a change.
        if (good := window.good.tobytes()) != self._good:
            picks = [index for index in self.inputs if good[index]]
            self._good = good
            self._spectra = (
                JointSpectra(picks, *self._embedding) if len(picks) >= self._min_channels else None
            )
        return self._spectra.omega(window.data) if self._spectra else math.nan

    def trace(self, span: Floats) -> Floats:
        """Return the Ω of every window in `span`, using the channels that were good at the last update."""
        if self._spectra:
            return self._spectra.omegas(span[np.newaxis])
        return np.full(span.shape[1] - self._window + 1, math.nan)


def channel_indices(measure: str, names: Names, layout: Layout) -> tuple[int, ...]:
    """Return the indices of the named channels. Raises `InputError` if any is missing."""
    # Try exact names first, because matching each of 1,024 names against every label would take seconds.
    exact = {label: [index] for index, label in enumerate(layout.channels)}
    found = {name: exact.get(name) or montage.find(name, layout.channels) for name in names}
    if missing := [name for name, indices in found.items() if not indices]:
        raise InputError(
            f"{measure} needs {listed(missing)}, but the channels in use are {listed(layout.channels)}. "
            "Name the source's channels with --channels, "
            f"or choose other channels under [parameters.{measure}]."
        )
    return tuple(dict.fromkeys(indices[0] for indices in found.values()))


def _open_joint(layout: Layout, parameters: JointParameters) -> Stream:
    inputs = channel_indices("omega", parameters.channels, layout)
    return JointOmega(layout, inputs, parameters.m, parameters.lag, min_channels=len(inputs))


def _open_spatial(layout: Layout, parameters: SpatialParameters) -> Stream:
    inputs = channel_indices("omega_spatial", parameters.channels, layout)
    if not inputs:
        names = [montage.canonical(label) for label in layout.channels]
        central = tuple(index for index, name in enumerate(names) if name in montage.CENTRAL_ARRAY)
        inputs = central if len(central) > 1 else tuple(range(len(names)))
    return JointOmega(layout, inputs, m=1, lag=1, min_channels=2)


OMEGA = Measure("omega", "Ω of C3 and C4, embedded side by side", _SOURCE, JointParameters, _open_joint)
OMEGA_SPATIAL = Measure(
    "omega_spatial",
    "Ω across the central array, with no embedding",
    _SOURCE,
    SpatialParameters,
    _open_spatial,
)
OMEGA_TEMPORAL = Measure(
    "omega_temporal", "Ω of each channel's delay embedding", _SOURCE, TemporalParameters, TemporalOmega
)
