"""Measures based on near neighbours among delay vectors. They share each window's sort and searches."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from rtcx._utils.arrays import Floats
from rtcx.config import Positive, Settings
from rtcx.kernels import trajectories
from rtcx.kernels.fractal import slopes
from rtcx.kernels.rows import mark_measurable
from rtcx.kernels.sampen import by_sets
from rtcx.measures.batches import Compute, Values
from rtcx.measures.channelwise import BAO, GAO, Channelwise, Count
from rtcx.measures.checks import check_embedding, for_kernels
from rtcx.measures.docstrings import documented
from rtcx.measures.streaming import Layout, Window

MAX_DIMENSION = 100
N_RADII = 8
MIN_PAIRS = 5
"""The smallest count of pairs that is used. The logarithm of a smaller count is mostly noise."""


class EmbeddingParameters(Settings):
    """The embedding parameters that the neighbour searches have in common."""

    m: int = Field(4, ge=1, le=MAX_DIMENSION)
    lag: Count = 1
    separation: Count | None = None

    @property
    def min_separation(self) -> int:
        """The Theiler window, in samples: the minimum time between neighbours. By default (m - 1) * lag."""
        return self.separation or max((self.m - 1) * self.lag, 1)

    def check_fits(self, layout: Layout, n_steps: int) -> None:
        """Raise `InputError` if the window is too short to follow even one pair for `n_steps` samples."""
        check_embedding(layout.window, self.m, self.lag, min_rows=self.min_separation + n_steps + 1)


class ApproximateParameters(Settings):
    """The parameters of `approximate_entropy`."""

    m: int = Field(2, ge=1, le=MAX_DIMENSION)
    lag: Count = 1
    r: Positive = 0.2


class EntropyParameters(EmbeddingParameters):
    """The parameters of `correlation_entropy`."""

    r: Positive = 0.5


class DimensionParameters(EmbeddingParameters):
    """The parameters of `correlation_dimension`."""

    r_min: Positive = 0.1
    r_max: Positive = 0.5

    @model_validator(mode="after")
    def _check_radii(self) -> Self:
        if self.r_min >= self.r_max:
            raise ValueError(f"r_min ({self.r_min:g}) must be below r_max ({self.r_max:g})")
        return self


class WolfParameters(DimensionParameters):
    """The parameters of `lyapunov_exponent`."""

    r_min: Positive = 0.001
    max_angle_rad: float = Field(0.3, gt=0, le=math.pi / 2)


@documented("Pincus", returns="In nats.")
def approximate_entropy(
    x: ArrayLike, *, m: int = 2, lag: int = 1, r: float = 0.2, workers: int = 1
) -> Values:
    """Compute the approximate entropy, Φ(m) - Φ(m + 1).

    Φ(m) is the mean logarithm of the share of delay vectors within a Chebyshev distance of `r` SDs of each.
    A vector matches itself, which biases short series towards 0; `sample_entropy` has no such bias.

    Examples
    --------
    >>> approximate_entropy([sine, noise]).round(2)
    array([0.17, 1.36])
    """
    return APPROXIMATE_ENTROPY.of(x, workers, m=m, lag=lag, r=r)


@documented(
    "Grassberger D2",
    r_min="The smallest radius, in population SDs of the series.",
    r_max="The largest radius.",
    returns="NaN if fewer than two radii hold five pairs.",
)
def correlation_dimension(
    x: ArrayLike,
    *,
    m: int = 4,
    lag: int = 1,
    separation: int | None = None,
    r_min: float = 0.1,
    r_max: float = 0.5,
    workers: int = 1,
) -> Values:
    """Compute the correlation dimension, D2: the slope of ln C against ln r, at eight radii.

    C is the share of pairs of delay vectors within a Euclidean distance r. Noise also has a finite D2.

    Examples
    --------
    >>> correlation_dimension([sine, noise], m=2).round(1)
    array([1., 2.])
    """
    return CORRELATION_DIMENSION.of(x, workers, m=m, lag=lag, separation=separation, r_min=r_min, r_max=r_max)


@documented("Grassberger K2", returns="In nats per sample; NaN with fewer than five pairs.")
def correlation_entropy(
    x: ArrayLike, *, m: int = 4, lag: int = 1, separation: int | None = None, r: float = 0.5, workers: int = 1
) -> Values:
    """Compute the correlation entropy, K2 = ln(C(m) / C(m + 1)) / lag. C is as in `correlation_dimension`.

    Examples
    --------
    >>> correlation_entropy([sine, noise]).round(1)
    array([0.1, 2.2])
    """
    return CORRELATION_ENTROPY.of(x, workers, m=m, lag=lag, separation=separation, r=r)


@documented(
    "Wolf",
    r_min="The minimum distance of a new neighbour, in population SDs of the series.",
    r_max="The distance past which a neighbour is replaced.",
    max_angle_rad="How far a new neighbour's direction may be from the old one's, in radians.",
    returns="In nats per sample; NaN if no vector has a neighbour.",
)
def lyapunov_exponent(
    x: ArrayLike,
    *,
    m: int = 4,
    lag: int = 1,
    separation: int | None = None,
    r_min: float = 0.001,
    r_max: float = 0.5,
    max_angle_rad: float = 0.3,
    workers: int = 1,
) -> Values:
    """Estimate the largest Lyapunov exponent by Wolf's method.

    It is the mean logarithmic growth of the distance to a neighbour. A neighbour that has moved too far away
    is replaced by the nearest one in about the same direction, or else by the best aligned one. Noise also
    gives a positive value, so this is not a test for chaos.

    Examples
    --------
    >>> abs(lyapunov_exponent([sine, noise])).round(1)
    array([0. , 1.1])
    """
    neighbour = {"separation": separation, "r_min": r_min, "r_max": r_max, "max_angle_rad": max_angle_rad}
    # The 1.0 is the sampling rate, which does not affect a result that is per sample.
    return LYAPUNOV_EXPONENT.of(x, workers, 1.0, m=m, lag=lag, **neighbour)


def sorted_rows(window: Window) -> trajectories.Sorted:
    """Return a window's data, sort order and SDs for the neighbour searches. A bad channel's SD is NaN."""

    def sort() -> trajectories.Sorted:
        data, measurable = window.data, np.empty(len(window.data), bool)
        mark_measurable(data, measurable)
        return data, data.argsort(), np.where(window.good & measurable, data.std(axis=1), math.nan)

    return window.shared("sorted rows", sort)


def _search(kernel: Callable[..., Floats], arguments: tuple[float, ...], window: Window) -> Floats:
    return kernel(sorted_rows(window), *arguments)


def _log_counts(embedding: EmbeddingParameters, r_min: float, r_max: float, window: Window) -> Floats:
    """Return the logarithm of the pair counts, (n_channels, N_RADII + 1), with NaN for too few pairs."""
    search = embedding.m, embedding.lag, embedding.min_separation

    def count() -> Floats:
        radii = r_max * (r_min / r_max) ** (np.arange(N_RADII - 1, -1, -1) / (N_RADII - 1))
        counts = trajectories.pair_counts(sorted_rows(window), *search, radii)
        return np.log(np.where(counts >= MIN_PAIRS, counts, math.nan))

    return window.shared(("pairs", search, r_min, r_max), count)


def _approximate(layout: Layout, parameters: ApproximateParameters) -> Compute:
    m, lag = parameters.m, parameters.lag
    check_embedding(layout.window, m, lag, min_rows=lag + 2)
    if lag == 1 and layout.window <= by_sets.MAX_SAMPLES:
        return partial(_approximate_by_sets, m, parameters.r)
    return partial(_search, trajectories.approximate_entropies, (m, lag, parameters.r))


def _approximate_by_sets(m: int, r: float, window: Window) -> Floats:
    data, entropies = for_kernels(window.data), np.empty(len(window.data))
    by_sets.count_matches(data, window.good, m, r, by_sets.workspace(data.shape[1]), None, entropies)
    return entropies


def _dimension(layout: Layout, parameters: DimensionParameters) -> Compute:
    parameters.check_fits(layout, 0)
    log_radii = np.linspace(math.log(parameters.r_min), math.log(parameters.r_max), N_RADII)
    return partial(_dimension_from_counts, parameters, log_radii)


def _dimension_from_counts(parameters: DimensionParameters, log_radii: Floats, window: Window) -> Floats:
    return slopes(log_radii, _log_counts(parameters, parameters.r_min, parameters.r_max, window))


def _entropy(layout: Layout, parameters: EntropyParameters) -> Compute:
    m, lag = parameters.m, parameters.lag
    parameters.check_fits(layout, lag)
    # There are fewer possible pairs in m + 1 dimensions than in m, so correct the counts for that.
    spare = layout.window - (m - 1) * lag - parameters.min_separation
    return partial(
        _entropy_from_counts, parameters, math.log(spare * (spare + 1) / ((spare - lag) * (spare - lag + 1)))
    )


def _entropy_from_counts(parameters: EntropyParameters, log_pair_ratio: float, window: Window) -> Floats:
    # Use the same radii as the defaults of `correlation_dimension`, so that the two can share one search.
    log_counts = _log_counts(parameters, parameters.r / 5, parameters.r, window)
    # The last two columns are the counts at the largest radius, in m and in m + 1 dimensions.
    return (log_counts[:, -2] - log_counts[:, -1] - log_pair_ratio) / parameters.lag


def _wolf(layout: Layout, parameters: WolfParameters) -> Compute:
    parameters.check_fits(layout, 1)
    search = parameters.m, parameters.lag, parameters.min_separation
    neighbour = parameters.r_min, parameters.r_max, math.cos(parameters.max_angle_rad)
    return partial(_search, trajectories.wolf_exponents, search + neighbour)


APPROXIMATE_ENTROPY = Channelwise(
    "approximate_entropy", "Pincus' regularity statistic", BAO, ApproximateParameters, _approximate
)
CORRELATION_DIMENSION = Channelwise(
    "correlation_dimension", "Grassberger and Procaccia's D2", GAO, DimensionParameters, _dimension
)
CORRELATION_ENTROPY = Channelwise(
    "correlation_entropy", "Grassberger and Procaccia's K2", GAO, EntropyParameters, _entropy
)
LYAPUNOV_EXPONENT = Channelwise("lyapunov_exponent", "Wolf's largest exponent", GAO, WolfParameters, _wolf)
