"""Measures of the entropy and steepness of the singular values of a delay embedding.

A *spectrum* here is a set of singular values, not of frequencies. Measures with the same m and lag share one
computation of it, because `SingularSpectra` caches its result in the window.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx.config import Settings
from rtcx.errors import InputError
from rtcx.measures.batches import Compute, Values
from rtcx.measures.channelwise import BAO, MARZIO, Channelwise, Count, entropy_nats
from rtcx.measures.checks import check_embedding
from rtcx.measures.docstrings import documented
from rtcx.measures.gram import MAX_M, SingularSpectra, Spectra, quick_omega
from rtcx.measures.streaming import Layout, Window

NEGLIGIBLE = 1e-6
"""A singular value below this fraction of the largest is treated as rounding error, and so as zero."""


class BaoEmbedding(Settings):
    """The embedding parameters of the measures from PyEEG (Bao et al.)."""

    m: int = Field(20, ge=2, le=MAX_M)
    lag: Count = 2


class MarzioEmbedding(Settings):
    """The embedding parameters of the measures from Marzio (1999)."""

    m: int = Field(150, ge=3, le=MAX_M)
    lag: Count = 1


class RestrictedEntropyParameters(MarzioEmbedding):
    """The parameters of `restricted_entropy`."""

    k: int = Field(20, ge=2, le=MAX_M)


class RestrictedFisherParameters(MarzioEmbedding):
    """The parameters of `restricted_fisher_measure`."""

    first: int = Field(5, ge=1, le=MAX_M)


@documented("Roberts", "Bao", returns="In bits, from 0 to log2(m).")
def svd_entropy(x: ArrayLike, *, m: int = 20, lag: int = 2, workers: int = 1) -> Values:
    """Compute the SVD entropy: the entropy of the singular values of a delay embedding.

    H = -Σ s log2(s), where s are the singular values, scaled to sum to 1. No mean is removed. H is the
    base-2 logarithm of `omega_temporal`.

    Examples
    --------
    >>> svd_entropy([sine, noise]).round(2)
    array([1.  , 4.32])
    >>> svd_entropy(epochs, m=10, lag=1).shape
    (30, 22)
    """
    # This fast path for a single series gives NaN if it does not apply.
    if (omega := quick_omega(x, m, lag, workers)) > 0:
        return float(np.log2(omega))
    return SVD_ENTROPY.of(x, workers, m=m, lag=lag)


@documented("Bao", returns="0 for equal singular values, and larger the more steeply they fall.")
def fisher_information(x: ArrayLike, *, m: int = 20, lag: int = 2, workers: int = 1) -> Values:
    """Compute the Fisher information of the singular values of a delay embedding, as in PyEEG.

    Σ (s[i+1] - s[i])² / s[i], where s are the singular values, largest first and scaled to sum to 1.

    Examples
    --------
    >>> fisher_information([sine, noise]).round(3)
    array([0.488, 0.   ])
    """
    return FISHER_INFORMATION.of(x, workers, m=m, lag=lag)


@documented("Marzio", returns="From 0, for equal singular values, to 1.")
def fisher_measure(x: ArrayLike, *, m: int = 150, lag: int = 1, workers: int = 1) -> Values:
    """Compute Marzio's Fisher measure: the mean squared relative step between singular values.

    His equation 4.10, Σ (s[i+1] - s[i])² / s[i]², divided by m - 1. s is as in `fisher_information`.

    Examples
    --------
    >>> fisher_measure([sine, noise], m=20).round(4)
    array([0.0528, 0.0006])
    """
    return FISHER_MEASURE.of(x, workers, m=m, lag=lag)


@documented(
    "Marzio",
    first="The position of the first singular value to use, where the largest is number 1.",
    returns="0 if those singular values are equal, or all negligible.",
)
def restricted_fisher_measure(
    x: ArrayLike, *, m: int = 150, lag: int = 1, first: int = 5, workers: int = 1
) -> Values:
    """Compute Marzio's restricted Fisher measure, which leaves out the largest singular values.

    His equation 4.11, Σ (s[i+1] - s[i])² / s[i] from the `first` value on, divided by m - first - 1. s is as
    in `fisher_information`. Unlike in `fisher_measure`, s[i] is not squared, and the divisor is one less than
    the number of terms. Both are as Marzio gives them.

    Examples
    --------
    >>> f"{restricted_fisher_measure(noise, m=20):.1e}"
    '3.4e-05'
    """
    return RESTRICTED_FISHER_MEASURE.of(x, workers, m=m, lag=lag, first=first)


@documented("Marzio", k="How many singular values count.", returns="In bits, from 0 to log2(k).")
def restricted_entropy(x: ArrayLike, *, m: int = 150, lag: int = 1, k: int = 20, workers: int = 1) -> Values:
    """Compute the `svd_entropy` of the `k` largest singular values, rescaled to sum to 1.

    Examples
    --------
    >>> restricted_entropy([sine, noise]).round(2)
    array([1.  , 4.32])
    """
    return RESTRICTED_ENTROPY.of(x, workers, m=m, lag=lag, k=k)


def spectra_solver(layout: Layout, embedding: BaoEmbedding | MarzioEmbedding) -> SingularSpectra:
    """Return the object that computes the singular values of each window."""
    # Require at least m delay vectors. With fewer, the rank would be limited by the window's length.
    check_embedding(layout.window, embedding.m, embedding.lag, min_rows=embedding.m)
    return SingularSpectra(layout, embedding.m, embedding.lag)


def prepare_formula(
    layout: Layout, embedding: BaoEmbedding | MarzioEmbedding, formula: Callable[[Spectra], Floats]
) -> Compute:
    """Return a function of a window that applies `formula` to the window's singular spectra."""
    return partial(_apply, formula, spectra_solver(layout, embedding))


def _apply(formula: Callable[[Spectra], Floats], solver: SingularSpectra, window: Window) -> Floats:
    return formula(solver.spectra(window))


def _entropy_bits(spectra: Spectra) -> Floats:
    return np.log2(spectra.omegas)


def _leading_entropy_bits(k: int, spectra: Spectra) -> Floats:
    leading = spectra.shares[:, :k]
    return entropy_nats(leading / leading.sum(axis=1, keepdims=True)) / math.log(2)


def _squared_steps(spectra: Spectra, power: int = 1, first: int = 1, divisor: int = 1) -> Floats:
    """Return Σ (s[i+1] - s[i])² / s[i]^power / divisor, from value `first` on, skipping negligible s[i]."""
    shares = spectra.shares
    larger, smaller = shares[:, first - 1 : -1], shares[:, first:]
    # An infinite denominator turns a term into 0.
    denominators = np.where(larger > NEGLIGIBLE * shares[:, :1], larger, math.inf) ** power
    total: Floats = ((smaller - larger) ** 2 / denominators).sum(axis=1)
    return total / divisor


def _svd_entropy(layout: Layout, parameters: BaoEmbedding) -> Compute:
    return prepare_formula(layout, parameters, _entropy_bits)


def _fisher_information(layout: Layout, parameters: BaoEmbedding) -> Compute:
    return prepare_formula(layout, parameters, _squared_steps)


def _fisher_measure(layout: Layout, parameters: MarzioEmbedding) -> Compute:
    return prepare_formula(layout, parameters, partial(_squared_steps, power=2, divisor=parameters.m - 1))


def _restricted_fisher(layout: Layout, parameters: RestrictedFisherParameters) -> Compute:
    m, first = parameters.m, parameters.first
    if first > m - 2:
        raise InputError(f"first is {first}, but m = {m} allows at most {m - 2}. Lower first, or raise m.")
    return prepare_formula(layout, parameters, partial(_squared_steps, first=first, divisor=m - first - 1))


def _restricted_entropy(layout: Layout, parameters: RestrictedEntropyParameters) -> Compute:
    m, k = parameters.m, parameters.k
    if k > m:
        raise InputError(f"k is {k}, but m = {m} gives only {m} singular values. Lower k, or raise m.")
    return prepare_formula(layout, parameters, partial(_leading_entropy_bits, k))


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
    RestrictedFisherParameters,
    _restricted_fisher,
)
RESTRICTED_ENTROPY = Channelwise(
    "restricted_entropy",
    "Entropy of the k largest singular values",
    MARZIO,
    RestrictedEntropyParameters,
    _restricted_entropy,
)
