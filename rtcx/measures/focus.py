"""Roberts' v*, the most localised spatial singular vector, and the Ω of the signal along it."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Floats
from rtcx.config import Names, Settings
from rtcx.errors import MAX_CHANNELS, InputError
from rtcx.measures.channelwise import ROBERTS, Count
from rtcx.measures.checks import as_channels, check_embedding
from rtcx.measures.embedding_svd import OMEGA_SPATIAL, omega
from rtcx.measures.gram import MAX_M
from rtcx.measures.singular import NEGLIGIBLE
from rtcx.measures.streaming import Layout, Measure, Stream, Window
from rtcx.measures.windowed import sliding


class MapParameters(Settings):
    channels: Names = ()
    rank: int | None = Field(None, ge=1, le=MAX_CHANNELS)


class FocusParameters(MapParameters):
    m: int = Field(20, ge=1, le=MAX_M)
    lag: Count = 1


def focus_map(x: ArrayLike, *, rank: int | None = None) -> Floats:
    """v* of (n_channels, n_samples): a weight for each channel, of unit length, with the largest positive.

    It is the spatial singular vector with the greatest Σv⁴, or the one of that `rank`, counted from 1.
    """
    data = as_channels(x)
    weights: Floats = sliding("focus_map", data, data.shape[1], data.shape[1], rank=rank)[0]
    return weights


def omega_focus(x: ArrayLike, *, m: int = 20, lag: int = 1, rank: int | None = None) -> float:
    """The temporal Ω of (n_channels, n_samples) projected on its `focus_map`."""
    data = as_channels(x)
    return float(sliding("omega_focus", data, data.shape[1], data.shape[1], m=m, lag=lag, rank=rank)[0])


class _Focus:
    """Chooses v* with no look ahead.

    Roberts picks one column of V over the whole recording, and follows it from window to window. Here it is the
    column that has been the most localised, on average, in the windows since the last gap.
    """

    def __init__(self, layout: Layout, parameters: MapParameters) -> None:
        spatial = OMEGA_SPATIAL.parameters.checked({"channels": parameters.channels})
        self.inputs = OMEGA_SPATIAL.stream(layout, spatial).inputs or ()
        self._rank = parameters.rank
        if self._rank and self._rank > len(self.inputs):
            raise InputError(
                f"rank is {self._rank}, but {len(self.inputs)} channels have only as many singular vectors. "
                "Lower it, or leave it out."
            )
        self._localisation = np.zeros(len(self.inputs))
        self._n_windows = np.zeros(len(self.inputs))

    def weights(self, window: Window) -> Floats:
        """One for each channel of the window; NaN for those that take no part."""
        return window.shared(("focus", self.inputs, self._rank), lambda: self._choose(window))

    def _choose(self, window: Window) -> Floats:
        if not window.continues:
            self._localisation[:] = self._n_windows[:] = 0
        weights = np.full(len(window.data), math.nan)
        varies = window.good & (np.ptp(window.data, axis=1) > 0)
        used = [index for index in self.inputs if varies[index]]
        if len(used) < min(2, len(self.inputs)):
            return weights
        data = window.data[used] / np.abs(window.data[used]).max()
        squares, vectors = np.linalg.eigh(data @ data.T)
        # Two bridged electrodes leave a direction with no signal, which would be the most localised of all.
        vectors = vectors[:, squares > NEGLIGIBLE**2 * squares[-1]][:, ::-1]
        n_vectors = vectors.shape[1]
        self._localisation[:n_vectors] += (vectors**4).sum(axis=0)
        self._n_windows[:n_vectors] += 1
        rank = self._rank or 1 + int(np.argmax(self._localisation[:n_vectors] / self._n_windows[:n_vectors]))
        if rank <= n_vectors:
            vector = vectors[:, rank - 1]
            weights[used] = vector * np.sign(vector[np.abs(vector).argmax()])
        return weights


class _FocusMap(Stream):
    def __init__(self, layout: Layout, parameters: MapParameters) -> None:
        self._focus = _Focus(layout, parameters)

    def update(self, window: Window) -> Floats:
        return self._focus.weights(window).copy()


class _FocusOmega(Stream):
    def __init__(self, layout: Layout, parameters: FocusParameters) -> None:
        check_embedding(layout.window, parameters.m, parameters.lag)
        self._focus, self._m, self._lag = _Focus(layout, parameters), parameters.m, parameters.lag
        self.inputs = self._focus.inputs

    def update(self, window: Window) -> float:
        weights = self._focus.weights(window)
        used = np.isfinite(weights)
        return omega(weights[used] @ window.data[used], self._m, self._lag) if used.any() else math.nan


FOCUS_MAP = Measure("focus_map", "v*, the most localised spatial pattern", ROBERTS, MapParameters, _FocusMap)
OMEGA_FOCUS = Measure(
    "omega_focus", "Temporal Ω of the signal along v*", ROBERTS, FocusParameters, _FocusOmega
)
