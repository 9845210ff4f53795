"""Measures of a signal converted to symbols: permutation entropy, and two kinds of Lempel-Ziv complexity."""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Settings
from rtcx.errors import InputError
from rtcx.kernels import symbols
from rtcx.measures.batches import Compute, Values
from rtcx.measures.channelwise import GAO, Channelwise, Count, NoParameters, entropy_nats, of_samples
from rtcx.measures.checks import check_embedding, check_length
from rtcx.measures.docstrings import documented
from rtcx.measures.streaming import Layout, Window


class PermutationParameters(Settings):
    """The parameters of `permutation_entropy`."""

    m: int = Field(6, ge=2, le=10)
    lag: Count = 3


@documented(
    "Bandt",
    "Gao",
    m="The samples in a pattern, from 2 to 10. The default suits 2,048 samples; for 500, take 3 or 4.",
    returns="From 0, for one pattern throughout, to 1.",
)
def permutation_entropy(x: ArrayLike, *, m: int = 6, lag: int = 3, workers: int = 1) -> Values:
    """Compute the normalised permutation entropy.

    It is the entropy of the rank orders of `m` samples, `lag` apart, divided by ln(m!). Equal samples are
    ranked by time.

    Examples
    --------
    >>> permutation_entropy([sine, noise], m=3, lag=1).round(2)
    array([0.69, 1.  ])
    """
    return PERMUTATION_ENTROPY.of(x, workers, m=m, lag=lag)


@documented("Gao", returns="0 for equal bits, and about 1 for coin tosses.")
def lempel_ziv(x: ArrayLike, *, workers: int = 1) -> Values:
    """Compute Gao's normalised Lempel-Ziv complexity, which parses the series with a dictionary.

    The bits x > median(x) are cut into c words, each the shortest not yet seen. c (log2 c + 1) is then
    rescaled for the length of the series. Most libraries compute `lempel_ziv_1976`.

    Examples
    --------
    >>> lempel_ziv([sine, noise]).round(2)
    array([0.68, 0.99])
    """
    return LEMPEL_ZIV.of(x, workers)


@documented("Lempel", returns="Near 0 for a regular series, and about 1 for white noise.")
def lempel_ziv_1976(x: ArrayLike, *, workers: int = 1) -> Values:
    """Compute the normalised Lempel-Ziv complexity as defined in 1976, and as most libraries do.

    It is c log2(N) / N, where the N bits x > median(x) are split into c phrases. Each phrase is the longest
    copy of an earlier substring, plus one bit.

    Examples
    --------
    >>> lempel_ziv_1976([sine, noise]).round(2)
    array([0.16, 1.11])
    """
    return LEMPEL_ZIV_1976.of(x, workers)


@documented(
    "Gao", bits="Of 0 and 1.", returns=("list of str", "The whole words. An unfinished one is dropped.")
)
def lempel_ziv_words(bits: str) -> list[str]:
    """Split a binary string into the words that `lempel_ziv` counts: each is the shortest not yet seen.

    Examples
    --------
    >>> lempel_ziv_words("1011010100010")
    ['1', '0', '11', '01', '010', '00', '10']
    """
    if not isinstance(bits, str) or bits.strip("01"):
        raise InputError(f"bits is {bits!r:.80}; give a string of 0 and 1.")
    ends = symbols.dictionary_word_ends(np.frombuffer(bits.encode(), np.uint8) == ord("1"))
    return [bits[start:end] for start, end in pairwise([0, *ends])]


def _permutation(layout: Layout, parameters: PermutationParameters) -> Compute:
    m, lag, n_patterns = parameters.m, parameters.lag, math.factorial(parameters.m)
    check_embedding(layout.window, m, lag)
    n_vectors = layout.window - (m - 1) * lag
    shares = np.arange(n_vectors + 1) / n_vectors
    terms = entropy_nats(shares[:, np.newaxis]) / math.log(n_patterns)
    padding_code = np.int8(-1) if n_patterns <= symbols.FEW_PATTERNS else np.int32(-1)
    return of_samples(symbols.pattern_entropy, m, lag, n_patterns, terms, padding_code)


def _above_median(data: Floats) -> Bools:
    # No sample is between the two middle values, so comparing with the lower one gives the same bits.
    middle = (data.shape[1] - 1) // 2
    above: Bools = data > np.partition(data, middle, axis=1)[:, middle, None]
    return above


def _code_length(n_words: Values) -> Values:
    return n_words * (np.log2(n_words) + 1)


def _dictionary(layout: Layout, _: NoParameters) -> Compute:
    check_length(layout.window, 16)
    # A constant sequence is parsed into words of 1, 2, 3, ... bits.
    constant = _code_length((math.isqrt(8 * layout.window + 1) - 1) // 2)
    return partial(_rescaled_words, constant, _code_length(symbols.expected_dictionary_words(layout.window)))


def _rescaled_words(constant: float, random: float, window: Window) -> Floats:
    bits = window.shared("above median", _above_median, window.data)
    lengths: Floats = _code_length(symbols.lz78_word_counts(bits))
    return (lengths - constant) / (random - constant)


def _phrases(layout: Layout, _: NoParameters) -> Compute:
    return partial(_scaled_phrases, math.log2(layout.window) / layout.window)


def _scaled_phrases(scale: float, window: Window) -> Floats:
    counts = symbols.lz76_phrase_counts(window.shared("above median", _above_median, window.data))
    return counts.astype(np.float64) * scale


PERMUTATION_ENTROPY = Channelwise(
    "permutation_entropy",
    "Entropy of ordinal patterns, 0 to 1",
    GAO,
    PermutationParameters,
    _permutation,
    screened=True,
)
LEMPEL_ZIV = Channelwise("lempel_ziv", "Normalised Lempel-Ziv, by dictionary", GAO, NoParameters, _dictionary)
LEMPEL_ZIV_1976 = Channelwise(
    "lempel_ziv_1976", "Lempel-Ziv as most libraries count", "Lempel and Ziv 1976", NoParameters, _phrases
)
