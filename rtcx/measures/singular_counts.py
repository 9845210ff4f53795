"""Marzio's counts of the significant singular values of a delay embedding."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx.config import Positive
from rtcx.measures.batches import Compute, Values
from rtcx.measures.channelwise import MARZIO, Channelwise
from rtcx.measures.docstrings import SERIES, documented
from rtcx.measures.gram import SingularSpectra, Spectra
from rtcx.measures.singular import NEGLIGIBLE, MarzioEmbedding, prepare_formula, spectra_solver
from rtcx.measures.streaming import Layout, Window

_IN_MICROVOLTS = SERIES, "One series or many, with time last, in microvolts."
_COUNT = "A whole number, at most m."


class LevelParameters(MarzioEmbedding):
    """The parameters of `count_above_level`."""

    level_uv: Positive = 10.0


class SumParameters(MarzioEmbedding):
    """The parameters of `count_to_sum`."""

    sum_uv: Positive = 320.0


class ShareParameters(MarzioEmbedding):
    """The parameters of `count_above_share`."""

    share: float = Field(0.0075, gt=0, lt=1)


class ExplainedParameters(MarzioEmbedding):
    """The parameters of `count_to_share`."""

    share: float = Field(0.5, gt=0, lt=1)


@documented("Marzio", returns="A whole number below m; NaN if no singular value lies below the line.")
def scree_count(x: ArrayLike, *, m: int = 150, lag: int = 1, workers: int = 1) -> Values:
    """Count the singular values of a delay embedding that come before the kink in their scree plot.

    The kink is the value that lies furthest below the line from the first to the last.

    Examples
    --------
    >>> scree_count(sine + 0.1 * noise)
    2.0
    """
    return SCREE_COUNT.of(x, workers, m=m, lag=lag)


@documented("Marzio", x=_IN_MICROVOLTS, level_uv="The level, in microvolts.", returns=_COUNT)
def count_above_level(
    x: ArrayLike, *, m: int = 150, lag: int = 1, level_uv: float = 10.0, workers: int = 1
) -> Values:
    """Count the singular values of a delay embedding that reach a level (Marzio's M1).

    Each singular value is scaled to be the RMS of the delay vectors along its direction.

    Examples
    --------
    >>> count_above_level([10 * sine, 10 * noise])
    array([ 2., 62.])
    """
    return COUNT_ABOVE_LEVEL.of(x, workers, m=m, lag=lag, level_uv=level_uv)


@documented(
    "Marzio",
    x=_IN_MICROVOLTS,
    sum_uv="The sum to reach, in microvolts.",
    returns="A whole number, at most m; NaN if the sum of all the singular values is too small.",
)
def count_to_sum(
    x: ArrayLike, *, m: int = 150, lag: int = 1, sum_uv: float = 320.0, workers: int = 1
) -> Values:
    """Count the fewest singular values of a delay embedding that add up to a given sum (Marzio's M2).

    The singular values are scaled as in `count_above_level`.

    Examples
    --------
    >>> count_to_sum([50 * sine, 10 * noise, noise])
    array([ 2., 21., nan])
    """
    return COUNT_TO_SUM.of(x, workers, m=m, lag=lag, sum_uv=sum_uv)


@documented(
    "Marzio",
    share="The share of the sum that each singular value must reach, between 0 and 1.",
    returns=_COUNT,
)
def count_above_share(
    x: ArrayLike, *, m: int = 150, lag: int = 1, share: float = 0.0075, workers: int = 1
) -> Values:
    """Count the singular values of a delay embedding that reach a share of their sum (Marzio's M3).

    Examples
    --------
    >>> count_above_share([sine, noise])
    array([ 2., 49.])
    """
    return COUNT_ABOVE_SHARE.of(x, workers, m=m, lag=lag, share=share)


@documented(
    "Marzio", share="The share that the singular values must reach together, between 0 and 1.", returns=_COUNT
)
def count_to_share(
    x: ArrayLike, *, m: int = 150, lag: int = 1, share: float = 0.5, workers: int = 1
) -> Values:
    """Count the fewest singular values of a delay embedding that make up a share of their sum (Marzio's M4).

    Examples
    --------
    >>> count_to_share([sine, noise], share=0.9)
    array([  2., 125.])
    """
    return COUNT_TO_SHARE.of(x, workers, m=m, lag=lag, share=share)


def _count_reaching(level: float, values: Floats) -> Floats:
    counts: Floats = (values >= level).sum(axis=1, dtype=np.float64)
    return counts


def _count_to_total(total: float, values: Floats) -> Floats:
    counts = values.shape[1] + 1 - _count_reaching(total, values.cumsum(axis=1))
    return np.where(counts <= values.shape[1], counts, math.nan)


def _count_before_kink(spectra: Spectra) -> Floats:
    shares = spectra.shares
    chord = shares[:, :1] + (shares[:, -1:] - shares[:, :1]) * np.linspace(0, 1, shares.shape[1])
    depth = chord - shares
    return np.where(depth.max(axis=1) > NEGLIGIBLE * shares[:, 0], depth.argmax(axis=1), math.nan)


def _of_shares(count: Callable[[Floats], Floats], spectra: Spectra) -> Floats:
    return count(spectra.shares)


def _in_microvolts(layout: Layout, embedding: MarzioEmbedding, count: Callable[[Floats], Floats]) -> Compute:
    """Return a function of a window that applies `count` to its singular values, divided by √n_vectors."""
    solver, n_vectors = spectra_solver(layout, embedding), layout.window - (embedding.m - 1) * embedding.lag
    # The squared singular values sum to the squared norm of the embedding, which gives their scale. In that
    # norm, each sample is weighted by the number of delay vectors that contain it.
    weights = np.zeros(layout.window)
    for start in range(0, embedding.m * embedding.lag, embedding.lag):
        weights[start : start + n_vectors] += 1 / n_vectors
    return partial(_of_scaled_shares, count, solver, weights)


def _of_scaled_shares(
    count: Callable[[Floats], Floats], solver: SingularSpectra, weights: Floats, window: Window
) -> Floats:
    shares = solver.spectra(window).shares
    return count(shares * np.sqrt((window.data**2 * weights).sum(axis=1) / (shares**2).sum(axis=1))[:, None])


def _scree(layout: Layout, parameters: MarzioEmbedding) -> Compute:
    return prepare_formula(layout, parameters, _count_before_kink)


def _m1(layout: Layout, parameters: LevelParameters) -> Compute:
    return _in_microvolts(layout, parameters, partial(_count_reaching, parameters.level_uv))


def _m2(layout: Layout, parameters: SumParameters) -> Compute:
    return _in_microvolts(layout, parameters, partial(_count_to_total, parameters.sum_uv))


def _m3(layout: Layout, parameters: ShareParameters) -> Compute:
    return prepare_formula(
        layout, parameters, partial(_of_shares, partial(_count_reaching, parameters.share))
    )


def _m4(layout: Layout, parameters: ExplainedParameters) -> Compute:
    return prepare_formula(
        layout, parameters, partial(_of_shares, partial(_count_to_total, parameters.share))
    )


SCREE_COUNT = Channelwise("scree_count", "Singular values before the kink", MARZIO, MarzioEmbedding, _scree)
COUNT_ABOVE_LEVEL = Channelwise("count_above_level", "M1: values above a level", MARZIO, LevelParameters, _m1)
COUNT_TO_SUM = Channelwise("count_to_sum", "M2: values that add up to a sum", MARZIO, SumParameters, _m2)
COUNT_ABOVE_SHARE = Channelwise("count_above_share", "M3: values above a share", MARZIO, ShareParameters, _m3)
COUNT_TO_SHARE = Channelwise(
    "count_to_share", "M4: values that add up to a share", MARZIO, ExplainedParameters, _m4
)
