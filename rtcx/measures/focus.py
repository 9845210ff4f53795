"""Roberts' v*, the most localised spatial singular vector, and the Ω of the signal along it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_CHANNELS
from rtcx.config import Names, Settings
from rtcx.errors import InputError
from rtcx.kernels.rows import is_measurable
from rtcx.measures.batches import Values, in_batches
from rtcx.measures.channelwise import ROBERTS, Count
from rtcx.measures.checks import as_channels, check_embedding, check_length
from rtcx.measures.docstrings import CHANNELS, documented
from rtcx.measures.embedding_svd import OMEGA_SPATIAL, SpatialParameters, omega
from rtcx.measures.gram import MAX_M
from rtcx.measures.singular import NEGLIGIBLE
from rtcx.measures.streaming import Layout, Measure, Stream, Window

_CHANNELS = CHANNELS, "Two channels or more, or a stack of these, such as epochs."
_RANK = "The spatial singular vector to take, counted from 1. By default the most localised."


class MapParameters(Settings):
    """The parameters of `focus_map`."""

    channels: Names = ()
    rank: int | None = Field(None, ge=1, le=MAX_CHANNELS)


class FocusParameters(MapParameters):
    """The parameters of `omega_focus`."""

    m: int = Field(20, ge=1, le=MAX_M)
    lag: Count = 1


@documented(
    "Roberts",
    x=_CHANNELS,
    rank=_RANK,
    returns=(
        "ndarray, shape (..., n_channels)",
        "One weight per channel, scaled to unit length and so that the largest weight is positive. A channel "
        "that is flat or not finite gives NaN, and all do if fewer than two channels remain.",
    ),
)
def focus_map(x: ArrayLike, *, rank: int | None = None, workers: int = 1) -> Floats:
    """Compute Roberts' v*: the most localised spatial pattern.

    Among the spatial singular vectors with at least the mean singular value, it is the one with the greatest
    Σv⁴.

    Examples
    --------
    >>> abs(focus_map([noise, 5 * sine, noise[::-1]])).round(1)
    array([0., 1., 0.])
    """
    checked = MapParameters.checked({"rank": rank})
    weights: Floats = _of_each_window(x, checked.rank, workers, lambda _, weights: weights)
    return weights


@documented(
    "Roberts",
    x=_CHANNELS,
    rank=_RANK,
    returns=("float or ndarray, shape (...)", "From 1 to m; NaN with fewer than two usable channels."),
)
def omega_focus(
    x: ArrayLike, *, m: int = 20, lag: int = 1, rank: int | None = None, workers: int = 1
) -> Values:
    """Compute the `omega_temporal` of the sum of the channels, weighted by their `focus_map`.

    Examples
    --------
    >>> round(omega_focus([noise, 5 * sine, noise[::-1]]), 1)
    2.2
    """
    checked = FocusParameters.checked({"m": m, "lag": lag, "rank": rank})
    return _of_each_window(
        x, checked.rank, workers, lambda data, weights: omega(_project(data, weights), checked.m, checked.lag)
    )


def _of_each_window(
    x: ArrayLike, rank: int | None, workers: int, result: Callable[[Floats, Floats], Values]
) -> Values:
    """Call `result(data, weights)` for each window in x, (n_channels, n_samples), and its focus map."""
    samples = as_channels(x, stacked=True)
    n_channels, n_samples = samples.shape[-2:]
    if n_channels < 2:
        raise InputError("v* compares channels, but x holds one. Pass (n_channels, n_samples).")
    check_length(n_samples, 2)

    def measure(stack: Floats) -> Floats:
        focus, good = _Focus(tuple(range(n_channels)), rank), np.ones(n_channels, bool)
        return np.array([result(data, focus.weights(Window(data, good, continues=False))) for data in stack])

    return in_batches(measure, samples, 2, workers)


def _project(data: Floats, weights: Floats) -> Floats:
    """Return Roberts' u*, the weighted sum of the channels. It is all zeros if every weight is NaN."""
    used = np.isfinite(weights)
    projection: Floats = weights[used] @ data[used]
    return projection


def _open_focus(layout: Layout, parameters: MapParameters) -> _Focus:
    """Create a `_Focus` for the channels that `omega_spatial` would use."""
    spatial = OMEGA_SPATIAL.stream(layout, SpatialParameters(channels=parameters.channels))
    return _Focus(spatial.inputs or (), parameters.rank)


class _Focus:
    """Choose v* causally, from the current and earlier windows only.

    Roberts picks one spatial singular vector (a column of V) using the whole recording, and follows it from
    window to window. Here the column is the one that has been most localised, on average, since the last gap.
    Only columns with at least the mean singular value are candidates, since the others are mostly the noise
    of single electrodes.
    """

    def __init__(self, inputs: tuple[int, ...], rank: int | None) -> None:
        if rank and rank > len(inputs):
            raise InputError(f"rank is {rank}, above the number of channels, {len(inputs)}. Lower it.")
        self.inputs, self._rank = inputs, rank
        self._sums = np.zeros((3, len(inputs)))
        """For each column of V: the number of windows, and the sums of its strength and its localisation."""

    def weights(self, window: Window) -> Floats:
        """Return one weight for each channel of the window, with NaN for the channels that are not used."""
        return window.shared(("focus", self.inputs, self._rank), self._choose, window)

    def _choose(self, window: Window) -> Floats:
        # Copy the sums, because they are read-only in a copy of this stream that joblib has made.
        self._sums = np.array(self._sums) if window.continues else np.zeros(self._sums.shape)
        weights = np.full(len(window.data), math.nan)
        used = [index for index in self.inputs if window.good[index] and is_measurable(window.data[index])]
        if len(used) < 2:
            return weights
        data = window.data[used]
        squares, vectors = np.linalg.eigh(data @ data.T)
        # Bridged electrodes, or an average reference, leave a direction with no signal at all.
        n_vectors = int(np.count_nonzero(squares > NEGLIGIBLE**2 * squares[-1]))
        values, vectors = np.sqrt(squares[::-1][:n_vectors]), vectors[:, ::-1][:, :n_vectors]
        n_windows, strength, localisation = self._sums[:, :n_vectors]
        n_windows += 1
        strength += values * (len(used) / values.sum())
        localisation += np.square(vectors * vectors).sum(axis=0)
        # A strength of 1 is the mean singular value, so this compares each column's mean strength with that.
        rank = self._rank or 1 + int(np.argmax(np.where(strength >= n_windows, localisation / n_windows, 0)))
        if rank <= n_vectors:
            vector = vectors[:, rank - 1]
            weights[used] = vector * np.sign(vector[np.abs(vector).argmax()])
        return weights


class _FocusMap(Stream):
    """The stream of `focus_map`."""

    def __init__(self, layout: Layout, parameters: MapParameters) -> None:
        self._focus = _open_focus(layout, parameters)

    def update(self, window: Window) -> Floats:
        return self._focus.weights(window).copy()


class _FocusOmega(Stream):
    """The stream of `omega_focus`."""

    def __init__(self, layout: Layout, parameters: FocusParameters) -> None:
        check_embedding(layout.window, parameters.m, parameters.lag)
        self._focus, self._m, self._lag = _open_focus(layout, parameters), parameters.m, parameters.lag
        self.inputs = self._focus.inputs

    def update(self, window: Window) -> float:
        return float(omega(_project(window.data, self._focus.weights(window)), self._m, self._lag))


FOCUS_MAP = Measure("focus_map", "v*, the most localised spatial pattern", ROBERTS, MapParameters, _FocusMap)
OMEGA_FOCUS = Measure(
    "omega_focus", "Temporal Ω of the signal along v*", ROBERTS, FocusParameters, _FocusOmega
)
