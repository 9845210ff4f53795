"""Roberts' Ω: the effective number of singular values of a delay embedding."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx import montage
from rtcx.arrays import Floats
from rtcx.config import Names, Settings
from rtcx.errors import MAX_WINDOW_SAMPLES, InputError, listed
from rtcx.measures.checks import as_channels, check_embedding, whole_number
from rtcx.measures.gram import MAX_M, SingularSpectra, exact_spectrum
from rtcx.measures.streaming import Layout, Measure, Stream, Window

_SOURCE = "Roberts, Penny and Rezek 1999"


def _omega(shares: Floats) -> Floats:
    return np.exp(-np.sum(shares * np.log(np.maximum(shares, 1e-300)), axis=-1))


def omega(x: ArrayLike, m: int = 20, lag: int = 1) -> float:
    """Ω = 2^H, where H is the base-2 entropy of the embedding's singular values, scaled to sum to 1."""
    data = as_channels(x)
    m, lag = whole_number("m", m, high=MAX_M), whole_number("lag", lag)
    check_embedding(data.shape[1], m, lag)
    return float(_omega(exact_spectrum(data, m, lag))) if np.isfinite(data).all() else math.nan


class TemporalParameters(Settings):
    m: int = Field(20, ge=1, le=MAX_M)
    lag: int = Field(1, ge=1, le=MAX_WINDOW_SAMPLES)


class JointParameters(Settings):
    channels: Names = Field(("C3", "C4"), min_length=1)
    m: int = Field(5, ge=1, le=MAX_M)
    lag: int = Field(5, ge=1, le=MAX_WINDOW_SAMPLES)


class SpatialParameters(Settings):
    channels: Names = ()


class TemporalOmega(Stream):
    def __init__(self, layout: Layout, parameters: TemporalParameters) -> None:
        self._spectra = SingularSpectra(layout, parameters.m, parameters.lag)

    def update(self, window: Window) -> Floats:
        return _omega(self._spectra.update(window))


class JointOmega(Stream):
    inputs: tuple[int, ...]

    def __init__(self, layout: Layout, inputs: tuple[int, ...], m: int, lag: int, fewest: int) -> None:
        check_embedding(layout.window, m, lag)
        self.inputs, self._m, self._lag, self._fewest, self._window = inputs, m, lag, fewest, layout.window
        self._used = list(inputs)

    def update(self, window: Window) -> float:
        self._used = [index for index in self.inputs if window.good[index]]
        return self._value(window.data)

    def trace(self, span: Floats) -> Floats:
        starts = range(span.shape[1] - self._window + 1)
        return np.array([self._value(span[:, start : start + self._window]) for start in starts])

    def _value(self, data: Floats) -> float:
        if len(self._used) < self._fewest:
            return math.nan
        return float(_omega(exact_spectrum(data[self._used], self._m, self._lag)))


def _indices(names: Names, layout: Layout) -> tuple[int, ...]:
    found = {name: montage.find(name, layout.channels) for name in names}
    if missing := [name for name, indices in found.items() if not indices]:
        raise InputError(
            f"Ω needs {listed(missing)}, which the channels in use ({listed(layout.channels)}) lack. "
            "Name the source's channels with --channels, or use --config cyton16 for an OpenBCI Cyton+Daisy."
        )
    return tuple(indices[0] for indices in found.values())


def _joint(layout: Layout, parameters: JointParameters) -> Stream:
    inputs = _indices(parameters.channels, layout)
    return JointOmega(layout, inputs, parameters.m, parameters.lag, len(inputs))


def _spatial(layout: Layout, parameters: SpatialParameters) -> Stream:
    central = tuple(name for name in montage.CENTRAL_ARRAY if montage.find(name, layout.channels))
    inputs = _indices(parameters.channels or central, layout) or tuple(range(len(layout.channels)))
    return JointOmega(layout, inputs, 1, 1, min(2, len(inputs)))


OMEGA = Measure("omega", "Ω of C3 and C4, embedded side by side", _SOURCE, JointParameters, _joint)
OMEGA_SPATIAL = Measure("omega_spatial", "Ω across the central array", _SOURCE, SpatialParameters, _spatial)
OMEGA_TEMPORAL = Measure(
    "omega_temporal", "Ω of each channel's delay embedding", _SOURCE, TemporalParameters, TemporalOmega
)
