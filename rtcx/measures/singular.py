"""Measures of the singular values of a delay embedding. Equal m and lag share one decomposition."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Floats
from rtcx.config import Positive, Settings
from rtcx.errors import InputError
from rtcx.measures.channelwise import BAO, MARZIO, Channelwise, Compute, Count, entropy_nats
from rtcx.measures.checks import check_embedding
from rtcx.measures.gram import MAX_M, SingularSpectra
from rtcx.measures.streaming import Layout, Window

NEGLIGIBLE = 1e-6
"""A singular value below this share of the largest is rounding, and counts as zero."""


class BaoEmbedding(Settings):
    m: int = Field(20, ge=2, le=MAX_M)
    lag: Count = 2


class MarzioEmbedding(Settings):
    m: int = Field(150, ge=3, le=MAX_M)
    lag: Count = 1


class LevelParameters(MarzioEmbedding):
    level_uv: Positive = 10.0


class SumParameters(MarzioEmbedding):
    sum_uv: Positive = 320.0


class ShareParameters(MarzioEmbedding):
    share: float = Field(0.0075, gt=0, lt=1)


class ExplainedParameters(MarzioEmbedding):
    share: float = Field(0.5, gt=0, lt=1)


class LeadingParameters(MarzioEmbedding):
    k: int = Field(20, ge=2, le=MAX_M)


class TrailingParameters(MarzioEmbedding):
    first: int = Field(5, ge=1, le=MAX_M)


def svd_entropy(x: ArrayLike, *, m: int = 20, lag: int = 2) -> float:
    """The entropy in bits of the embedding's singular values, scaled to sum to 1: log2 of Ω."""
    return SVD_ENTROPY.of(x, m=m, lag=lag)


def fisher_information(x: ArrayLike, *, m: int = 20, lag: int = 2) -> float:
    """PyEEG's Σ (s[i+1] - s[i])² / s[i], over the singular values scaled to sum to 1."""
    return FISHER_INFORMATION.of(x, m=m, lag=lag)


def fisher_measure(x: ArrayLike, *, m: int = 150, lag: int = 1) -> float:
    """Marzio's equation 4.10: Σ (s[i+1] - s[i])² / s[i]², over m - 1."""
    return FISHER_MEASURE.of(x, m=m, lag=lag)


def restricted_fisher_measure(x: ArrayLike, *, m: int = 150, lag: int = 1, first: int = 5) -> float:
    """Marzio's equation 4.11: Σ (s[i+1] - s[i])² / s[i] from the `first` value on, over m - first - 1."""
    return RESTRICTED_FISHER_MEASURE.of(x, m=m, lag=lag, first=first)


def restricted_entropy(x: ArrayLike, *, m: int = 150, lag: int = 1, k: int = 20) -> float:
    """The entropy in bits of the `k` largest singular values, scaled to sum to 1 among themselves."""
    return RESTRICTED_ENTROPY.of(x, m=m, lag=lag, k=k)


def scree_count(x: ArrayLike, *, m: int = 150, lag: int = 1) -> float:
    """How many singular values come before the kink: the one furthest below the line from first to last."""
    return SCREE_COUNT.of(x, m=m, lag=lag)


def count_above_level(x: ArrayLike, *, m: int = 150, lag: int = 1, level_uv: float = 10.0) -> float:
    """Marzio's M1: how many singular values reach `level_uv`. Each is the RMS of x along its direction."""
    return COUNT_ABOVE_LEVEL.of(x, m=m, lag=lag, level_uv=level_uv)


def count_to_sum(x: ArrayLike, *, m: int = 150, lag: int = 1, sum_uv: float = 320.0) -> float:
    """Marzio's M2: the fewest singular values that add up to `sum_uv`. NaN if all together do not."""
    return COUNT_TO_SUM.of(x, m=m, lag=lag, sum_uv=sum_uv)


def count_above_share(x: ArrayLike, *, m: int = 150, lag: int = 1, share: float = 0.0075) -> float:
    """Marzio's M3: how many singular values reach that `share` of their sum."""
    return COUNT_ABOVE_SHARE.of(x, m=m, lag=lag, share=share)


def count_to_share(x: ArrayLike, *, m: int = 150, lag: int = 1, share: float = 0.5) -> float:
    """Marzio's M4: the fewest singular values that add up to that `share` of their sum."""
    return COUNT_TO_SHARE.of(x, m=m, lag=lag, share=share)


def _of_shares(
    layout: Layout, embedding: BaoEmbedding | MarzioEmbedding, formula: Callable[[Floats], Floats]
) -> Compute:
    """`formula` of the (n_channels, m) singular values, largest first and summing to 1."""
    # With fewer vectors than dimensions, the window's length would set the rank.
    check_embedding(layout.window, embedding.m, embedding.lag, min_rows=embedding.m)
    spectra = SingularSpectra(layout, embedding.m, embedding.lag)
    return lambda window: formula(spectra.update(window))


def _in_microvolts(
    layout: Layout, embedding: MarzioEmbedding, formula: Callable[[Floats], Floats]
) -> Compute:
    """`formula` of the singular values of the embedding over the root of its number of vectors."""
    shares_of = _of_shares(layout, embedding, lambda shares: shares)
    n_vectors = layout.window - (embedding.m - 1) * embedding.lag
    # Their squares add up to the embedding's, in which each sample counts as often as it appears.
    weights = np.zeros(layout.window)
    for start in range(0, embedding.m * embedding.lag, embedding.lag):
        weights[start : start + n_vectors] += 1 / n_vectors

    def compute(window: Window) -> Floats:
        shares = shares_of(window)
        return formula(shares * np.sqrt(window.data**2 @ weights / (shares**2).sum(axis=1))[:, None])

    return compute


def _squared_steps(shares: Floats, power: int) -> Floats:
    """(s[i+1] - s[i])² / s[i]^power, and 0 past the rank."""
    upper = shares[:, :-1]
    divisors = np.where(upper > NEGLIGIBLE * shares[:, :1], upper, math.inf) ** power
    steps: Floats = (shares[:, 1:] - upper) ** 2 / divisors
    return steps


def _reaching(values: Floats, level: float) -> Floats:
    counts: Floats = (values >= level).sum(axis=1, dtype=np.float64)
    return counts


def _adding_up_to(values: Floats, total: float) -> Floats:
    counts = values.shape[1] + 1 - _reaching(values.cumsum(axis=1), total)
    return np.where(counts <= values.shape[1], counts, math.nan)


def _before_kink(shares: Floats) -> Floats:
    chord = shares[:, :1] + (shares[:, -1:] - shares[:, :1]) * np.linspace(0, 1, shares.shape[1])
    depth = chord - shares
    return np.where(depth.max(axis=1) > NEGLIGIBLE * shares[:, 0], depth.argmax(axis=1), math.nan)


def _svd_entropy(layout: Layout, parameters: BaoEmbedding) -> Compute:
    return _of_shares(layout, parameters, lambda shares: entropy_nats(shares) / math.log(2))


def _fisher_information(layout: Layout, parameters: BaoEmbedding) -> Compute:
    return _of_shares(layout, parameters, lambda shares: _squared_steps(shares, 1).sum(axis=1))


def _fisher_measure(layout: Layout, parameters: MarzioEmbedding) -> Compute:
    return _of_shares(layout, parameters, lambda shares: _squared_steps(shares, 2).mean(axis=1))


def _restricted_fisher(layout: Layout, parameters: TrailingParameters) -> Compute:
    m, first = parameters.m, parameters.first
    if first > m - 2:
        raise InputError(f"first is {first}, but m = {m} allows at most {m - 2}. Lower first, or raise m.")
    return _of_shares(
        layout,
        parameters,
        lambda shares: _squared_steps(shares, 1)[:, first - 1 :].sum(axis=1) / (m - first - 1),
    )


def _restricted_entropy(layout: Layout, parameters: LeadingParameters) -> Compute:
    m, k = parameters.m, parameters.k
    if k > m:
        raise InputError(f"k is {k}, but m = {m} gives only {m} singular values. Lower k, or raise m.")

    def formula(shares: Floats) -> Floats:
        return entropy_nats(shares[:, :k] / shares[:, :k].sum(axis=1, keepdims=True)) / math.log(2)

    return _of_shares(layout, parameters, formula)


def _scree(layout: Layout, parameters: MarzioEmbedding) -> Compute:
    return _of_shares(layout, parameters, _before_kink)


def _m1(layout: Layout, parameters: LevelParameters) -> Compute:
    return _in_microvolts(layout, parameters, lambda values: _reaching(values, parameters.level_uv))


def _m2(layout: Layout, parameters: SumParameters) -> Compute:
    return _in_microvolts(layout, parameters, lambda values: _adding_up_to(values, parameters.sum_uv))


def _m3(layout: Layout, parameters: ShareParameters) -> Compute:
    return _of_shares(layout, parameters, lambda shares: _reaching(shares, parameters.share))


def _m4(layout: Layout, parameters: ExplainedParameters) -> Compute:
    return _of_shares(layout, parameters, lambda shares: _adding_up_to(shares, parameters.share))


SVD_ENTROPY = Channelwise("svd_entropy", "Entropy of the singular values", BAO, BaoEmbedding, _svd_entropy)
FISHER_INFORMATION = Channelwise(
    "fisher_information", "Steepness of the singular values", BAO, BaoEmbedding, _fisher_information
)
FISHER_MEASURE = Channelwise(
    "fisher_measure", "Relative steepness of the singular values", MARZIO, MarzioEmbedding, _fisher_measure
)
RESTRICTED_FISHER_MEASURE = Channelwise(
    "restricted_fisher_measure",
    "Steepness past the largest values",
    MARZIO,
    TrailingParameters,
    _restricted_fisher,
)
RESTRICTED_ENTROPY = Channelwise(
    "restricted_entropy",
    "Entropy of the k largest singular values",
    MARZIO,
    LeadingParameters,
    _restricted_entropy,
)
SCREE_COUNT = Channelwise("scree_count", "Singular values before the kink", MARZIO, MarzioEmbedding, _scree)
COUNT_ABOVE_LEVEL = Channelwise("count_above_level", "M1: values above a level", MARZIO, LevelParameters, _m1)
COUNT_TO_SUM = Channelwise("count_to_sum", "M2: values that add up to a sum", MARZIO, SumParameters, _m2)
COUNT_ABOVE_SHARE = Channelwise("count_above_share", "M3: values above a share", MARZIO, ShareParameters, _m3)
COUNT_TO_SHARE = Channelwise(
    "count_to_share", "M4: values that add up to a share", MARZIO, ExplainedParameters, _m4
)
