"""Marzio's angular measure: the rotation of a singular vector of the delay embedding between windows."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx.errors import InputError
from rtcx.kernels.rows import is_measurable
from rtcx.measures.batches import OnArrays, Values
from rtcx.measures.channelwise import MARZIO
from rtcx.measures.checks import check_embedding
from rtcx.measures.docstrings import SERIES, documented
from rtcx.measures.gram import MAX_M, gram_matrix
from rtcx.measures.singular import NEGLIGIBLE, MarzioEmbedding
from rtcx.measures.streaming import Layout, Measure, Stream, Window


class AngleParameters(MarzioEmbedding):
    """The parameters of `singular_vector_angle`."""

    rank: int = Field(1, ge=1, le=MAX_M)


@documented(
    "Marzio",
    previous=(SERIES, "The window before each of those in x. It may be of another length."),
    rank="Which singular vector, counted from 1, largest singular value first.",
    returns="In degrees, from 0 to 90; NaN if `rank` exceeds the rank of an embedding.",
)
def singular_vector_angle(
    x: ArrayLike, previous: ArrayLike, *, m: int = 150, lag: int = 1, rank: int = 1, workers: int = 1
) -> Values:
    """Compute the angle between a singular vector of the delay embedding and that of the previous window.

    Examples
    --------
    >>> singular_vector_angle([walk, noise], previous=walk, m=20).round()
    array([ 0., 90.])
    """
    new, old = (_directions(windows, workers, m=m, lag=lag, rank=rank) for windows in (x, previous))
    size_pairs = zip(new.shape[::-1], old.shape[::-1], strict=False)
    can_broadcast = all(1 in sizes or sizes[0] == sizes[1] for sizes in size_pairs)
    if not can_broadcast:
        raise InputError(
            f"x holds series in shape {new.shape[:-1]}, and previous in shape {old.shape[:-1]}. "
            "Give one previous window for each series."
        )
    degrees = _degrees_between(new, old)
    return degrees if degrees.ndim else float(degrees)


def _degrees_between(new: Floats, old: Floats) -> Floats:
    # The sign of a singular vector is arbitrary. Using the sine as well keeps small angles accurate.
    cosine = (new * old).sum(axis=-1)
    sine = np.linalg.norm(new - cosine[..., None] * old, axis=-1)
    degrees: Floats = np.degrees(np.arctan2(sine, np.abs(cosine)))
    return degrees


class _Angle(Stream):
    """The stream of `singular_vector_angle`, which remembers the previous window's singular vectors."""

    def __init__(self, layout: Layout, parameters: AngleParameters) -> None:
        m, lag, self._rank = parameters.m, parameters.lag, parameters.rank
        if self._rank > m:
            raise InputError(
                f"rank is {self._rank}, but m = {m} gives only {m} vectors. Lower rank, or raise m."
            )
        check_embedding(layout.window, m, lag, min_rows=m)
        self._embedding = m, lag
        self._last = np.full((len(layout.channels), m), math.nan)

    def update(self, window: Window) -> Floats:
        last, self._last = self._last, self.directions(window)
        return _degrees_between(self._last, last) if window.continues else np.full(len(last), math.nan)

    def directions(self, window: Window) -> Floats:
        """Return each channel's singular vector, (n_channels, m), with NaN where it is undefined."""
        directions = np.full_like(self._last, math.nan)
        for channel, row in enumerate(window.data):
            if window.good[channel] and is_measurable(row):
                squares, vectors = np.linalg.eigh(gram_matrix(row[None], *self._embedding))
                if squares[-self._rank] > NEGLIGIBLE**2 * squares[-1]:
                    directions[channel] = vectors[:, -self._rank]
        return directions


_directions = OnArrays(AngleParameters, lambda layout, parameters: _Angle(layout, parameters).directions)

SINGULAR_VECTOR_ANGLE = Measure(
    "singular_vector_angle", "Degrees that a singular vector turned", MARZIO, AngleParameters, _Angle
)
