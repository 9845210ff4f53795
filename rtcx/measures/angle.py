"""Marzio's angular measure: how far a main direction of the delay embedding turns between windows."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Floats
from rtcx.errors import InputError
from rtcx.kernels.rows import is_measurable
from rtcx.measures.channelwise import MARZIO, one_window
from rtcx.measures.checks import check_embedding
from rtcx.measures.gram import MAX_M, LaggedGram
from rtcx.measures.singular import NEGLIGIBLE, MarzioEmbedding
from rtcx.measures.streaming import Layout, Measure, Stream, Window


class AngleParameters(MarzioEmbedding):
    rank: int = Field(1, ge=1, le=MAX_M)


def singular_vector_angle(
    x: ArrayLike, previous: ArrayLike, *, m: int = 150, lag: int = 1, rank: int = 1
) -> float:
    """The angle, from 0 to 90 degrees, between the singular vectors of that `rank` in two windows."""
    parameters = AngleParameters.checked({"m": m, "lag": lag, "rank": rank})
    directions = [
        _Angle(layout, parameters).directions(window) for layout, window in map(one_window, (x, previous))
    ]
    return float(_degrees_between(*directions)[0])


def _degrees_between(new: Floats, old: Floats) -> Floats:
    # A singular vector has no sign. The sine keeps small angles exact, where the cosine alone would not.
    cosine = (new * old).sum(axis=1)
    sine = np.linalg.norm(new - cosine[:, None] * old, axis=1)
    degrees: Floats = np.degrees(np.arctan2(sine, np.abs(cosine)))
    return degrees


class _Angle(Stream):
    def __init__(self, layout: Layout, parameters: AngleParameters) -> None:
        m, lag, self._rank = parameters.m, parameters.lag, parameters.rank
        if self._rank > m:
            raise InputError(
                f"rank is {self._rank}, but m = {m} gives only {m} vectors. Lower rank, or raise m."
            )
        check_embedding(layout.window, m, lag, min_rows=m)
        self._gram = LaggedGram(1, layout.window, layout.window, m, lag)
        self._last = np.full((len(layout.channels), m), math.nan)

    def update(self, window: Window) -> Floats:
        last, self._last = self._last, self.directions(window)
        return _degrees_between(self._last, last) if window.continues else np.full(len(last), math.nan)

    def directions(self, window: Window) -> Floats:
        """(n_channels, m): each channel's singular vector, or NaN."""
        directions = np.full_like(self._last, math.nan)
        for channel, row in enumerate(window.data):
            if window.good[channel] and is_measurable(row):
                squares, vectors = np.linalg.eigh(self._gram.update(row[None], False))
                if squares[-self._rank] > NEGLIGIBLE**2 * squares[-1]:
                    directions[channel] = vectors[:, -self._rank]
        return directions


SINGULAR_VECTOR_ANGLE = Measure(
    "singular_vector_angle", "Degrees that a singular vector turned", MARZIO, AngleParameters, _Angle
)
