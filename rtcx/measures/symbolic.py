"""Measures of a signal turned into symbols: permutation entropy, and two ways to count Lempel-Ziv words."""

import functools
import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Bools, Floats
from rtcx.config import Settings
from rtcx.errors import InputError
from rtcx.kernels import symbols
from rtcx.measures.channelwise import GAO, Channelwise, Compute, Count, NoParameters
from rtcx.measures.checks import check_embedding, check_length
from rtcx.measures.streaming import Layout, Window


class PermutationParameters(Settings):
    m: int = Field(6, ge=2, le=10)
    lag: Count = 3


def permutation_entropy(x: ArrayLike, *, m: int = 6, lag: int = 3) -> float:
    """The entropy of the order of `m` samples, `lag` apart, over ln m!: from 0 to 1. Ties rank by time."""
    return PERMUTATION_ENTROPY.of(x, m=m, lag=lag)


def lempel_ziv(x: ArrayLike) -> float:
    """Gao's Lempel-Ziv complexity of x > median(x), parsed into a dictionary.

    With c words it is c (log2 c + 1) / N, rescaled so that N equal bits give 0 and N coin tosses about 1.
    """
    return LEMPEL_ZIV.of(x)


def lempel_ziv_1976(x: ArrayLike) -> float:
    """c log2(N) / N, for the c phrases of x > median(x) as Lempel and Ziv (1976) and most libraries count."""
    return LEMPEL_ZIV_1976.of(x)


def lempel_ziv_words(bits: str) -> list[str]:
    """The words that `lempel_ziv` counts: "1011010100010" gives 1, 0, 11, 01, 010, 00 and 10."""
    if not isinstance(bits, str) or bits.strip("01"):
        raise InputError(f"bits is {bits!r:.80}; give a string of 0 and 1.")
    ends = symbols.dictionary_word_ends(np.frombuffer(bits.encode(), np.uint8) == ord("1"))
    return [bits[start:end] for start, end in pairwise([0, *ends])]


def _permutation(layout: Layout, parameters: PermutationParameters) -> Compute:
    m, lag, n_patterns = parameters.m, parameters.lag, math.factorial(parameters.m)
    check_embedding(layout.window, m, lag)
    return lambda window: symbols.pattern_entropy(window.data, m, lag, n_patterns) / math.log(n_patterns)


def _above_median(window: Window) -> Bools:
    def compare() -> Bools:
        # No sample lies between the two middle ones, so the lower serves for the median.
        middle = (window.data.shape[1] - 1) // 2
        above: Bools = window.data > np.partition(window.data, middle, axis=1)[:, middle, None]
        return above

    return window.shared("above median", compare)


def _code_length(n_words: float) -> float:
    return n_words * (math.log2(n_words) + 1)


@functools.lru_cache(maxsize=64)
def _constant_and_random(n: int) -> tuple[float, float]:
    # Equal bits parse into words of 1, 2, 3... bits.
    return _code_length((math.isqrt(8 * n + 1) - 1) // 2), _code_length(symbols.expected_dictionary_words(n))


def _dictionary(layout: Layout, _: NoParameters) -> Compute:
    check_length(layout.window, 16)
    constant, random = _constant_and_random(layout.window)

    def compute(window: Window) -> Floats:
        lengths = [_code_length(len(symbols.dictionary_word_ends(bits))) for bits in _above_median(window)]
        return np.array([(length - constant) / (random - constant) for length in lengths])

    return compute


def _phrases(layout: Layout, _: NoParameters) -> Compute:
    scale = math.log2(layout.window) / layout.window
    return lambda window: np.array(
        [symbols.count_phrases_1976(bits) * scale for bits in _above_median(window)]
    )


PERMUTATION_ENTROPY = Channelwise(
    "permutation_entropy", "Entropy of ordinal patterns, 0 to 1", GAO, PermutationParameters, _permutation
)
LEMPEL_ZIV = Channelwise("lempel_ziv", "Normalised Lempel-Ziv, by dictionary", GAO, NoParameters, _dictionary)
LEMPEL_ZIV_1976 = Channelwise(
    "lempel_ziv_1976", "Lempel-Ziv as most libraries count", "Lempel and Ziv 1976", NoParameters, _phrases
)
