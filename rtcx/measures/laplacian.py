"""The measure of the default test: the temporal Ω of the surface Laplacian over each hand area."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx.channels.neighbours import Neighbourhood
from rtcx.config import LAPLACIAN, Names
from rtcx.measures.batches import Values, in_batches
from rtcx.measures.channelwise import ROBERTS
from rtcx.measures.checks import as_channels, channel_names
from rtcx.measures.docstrings import CHANNELS, documented
from rtcx.measures.embedding_svd import ONE_FOR_ALL_CHANNELS, TemporalParameters, channel_indices
from rtcx.measures.gram import SingularSpectra
from rtcx.measures.streaming import Layout, Measure, Stream, Window

FADE_S = 60.0
"""The time constant, in seconds, of the decay of the offset that is added when the neighbours change."""


class LaplacianParameters(TemporalParameters):
    """The parameters of `omega_laplacian`."""

    channels: Names = Field(("C3", "C4"), min_length=1)


@documented(
    "Roberts",
    x=(CHANNELS, "The channels to measure and those around them, or a stack of these, such as epochs."),
    labels="The name of each channel, which gives its position.",
    channels="The channels whose Laplacians are measured.",
    returns=(
        ONE_FOR_ALL_CHANNELS,
        "From 0 to ln(m). NaN if one of `channels` is flat or not finite. Other such channels are left out.",
    ),
)
def omega_laplacian(
    x: ArrayLike,
    labels: Sequence[str],
    *,
    channels: Sequence[str] = ("C3", "C4"),
    m: int = 20,
    lag: int = 1,
    workers: int = 1,
) -> Values:
    """Compute the Laplacian Ω: the mean ln of the temporal Ω of C3 and C4, after a surface Laplacian.

    The Laplacian subtracts from a channel the mean of its four nearest neighbours, which removes the activity
    that they share. In the 8-30 Hz band the measure rises when imagined movement weakens the mu rhythm.

    Examples
    --------
    >>> rhythm, common = sine, 10 * noise
    >>> x = [rhythm + common, common, rhythm + common]
    >>> round(float(np.exp(omega_laplacian(x, ["C3", "Cz", "C4"]))), 1)
    2.0
    """
    data = as_channels(x, stacked=True)
    n_channels, n_samples = data.shape[-2:]
    layout = Layout(1.0, n_samples, n_samples, channel_names(labels, n_channels))
    parameters = LaplacianParameters.checked({"channels": channels, "m": m, "lag": lag})

    def measure(stack: Floats) -> Floats:
        stream = LaplacianOmega(layout, parameters)
        good = np.isfinite(stack).all(axis=2) & (stack != stack[..., :1]).any(axis=2)
        return np.array(
            [stream.update(Window(*item, continues=False)) for item in zip(stack, good, strict=True)]
        )

    return in_batches(measure, data, 2, workers)


class LaplacianOmega(Stream):
    """The stream of `omega_laplacian`. It uses the nearest neighbours that are currently good.

    A change of neighbours shifts the level of the measure, which could cause a false alarm. At that hop an
    offset is therefore added so that the value stays the same. The offset then decays too slowly to be
    detected.
    """

    inputs: tuple[int, ...]

    def __init__(self, layout: Layout, parameters: LaplacianParameters) -> None:
        self.inputs = channel_indices(LAPLACIAN, parameters.channels, layout)
        self._neighbourhoods = [Neighbourhood(index, layout.channels) for index in self.inputs]
        self._references = [each.reference() for each in self._neighbourhoods]
        self.optional_inputs = tuple(sorted(set().union(*self._references) - set(self.inputs)))
        centres = replace(layout, channels=tuple(layout.channels[index] for index in self.inputs))
        self._spectra = SingularSpectra(centres, parameters.m, parameters.lag)
        self._fade = math.exp(-layout.hop / layout.sfreq / FADE_S)
        # The mask of good channels is kept as bytes, which are quick to compare.
        self._good, self._last, self._offset = b"", math.nan, 0.0

    def update(self, window: Window) -> float:
        before = self._references
        if (good := window.good.tobytes()) != self._good:
            self._good, self._references = (
                good,
                [each.reference(window.good) for each in self._neighbourhoods],
            )
        if not all(good[index] for index in self.inputs):
            self._last = math.nan
            return math.nan
        continues, same_neighbours = (
            window.continues and not math.isnan(self._last),
            self._references == before,
        )
        filtered = Window(
            self._filter(window.data), np.ones(len(self.inputs), bool), continues and same_neighbours
        )
        value = sum(map(math.log, self._spectra.spectra(filtered).omegas.tolist())) / len(self.inputs)
        if not continues:
            self._offset = 0.0
        else:
            self._offset = self._offset * self._fade if same_neighbours else self._last - value
        self._last = value + self._offset
        return self._last

    def _filter(self, data: Floats) -> Floats:
        """Return the Laplacian of each input. Subtracting first makes identical channels cancel exactly."""
        pairs = zip(self.inputs, self._references, strict=True)
        return np.array(
            [
                (data[centre] - data[others]).sum(axis=0) / len(others) if others else data[centre]
                for centre, others in pairs
            ]
        )


OMEGA_LAPLACIAN = Measure(
    LAPLACIAN, "Mean log Ω of the Laplacians at C3 and C4", ROBERTS, LaplacianParameters, LaplacianOmega
)
