"""Complexity of a signal turned into symbols: ordinal patterns, and bits for Lempel and Ziv."""

from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.kernels.jit import kernel
from rtcx.kernels.lanes import count_true, load, spread, store, where
from rtcx.kernels.rows import FAINTEST, LOUDEST

FEW_PATTERNS = 24
"""So few are counted by comparing their codes, as bytes, with each in turn."""
_WIDTH = 64


@kernel(fastmath={"reassoc"})
def pattern_entropy(data: Floats, m: int, lag: int, n_patterns: int, terms: Floats, no_code: Any) -> Floats:
    """The entropy of each row's ordinal patterns, where one that occurs k times adds `terms[k]`.

    A pattern's code is its Lehmer code, so nothing is sorted: digit a counts the later samples that are
    strictly below sample a, which ranks ties by time. `no_code` is -1, in the integer type for codes.
    """
    n_rows, n = data.shape
    n_vectors, out = n - (m - 1) * lag, np.empty(n_rows)
    # The last load runs past the end of a row, so it is made from a copy with room to spare.
    x, counts, zero = np.zeros(n + _WIDTH), np.zeros(n_patterns, np.int32), spread(no_code, _WIDTH) + 1
    codes, n_below = np.full(n + _WIDTH, no_code), np.full(n + _WIDTH, no_code)
    for row in range(n_rows):
        # This is so quick that it screens the rows on its way, as `rows.is_measurable` does.
        variation = 0.0
        for t in range(n):
            x[t] = data[row, t]
            variation += abs(data[row, t] - data[row, 0])
        for t in range(0, n, _WIDTH):
            store(n_below, t, zero)
            store(codes, t, zero)
        weight = 1
        for reach in range(1, m):
            # n_below[t] counts among the `reach` samples after t, which makes one digit of an earlier code.
            for t in range(0, n - reach * lag, _WIDTH):
                is_below, known = (
                    load(x, t, _WIDTH) > load(x, t + reach * lag, _WIDTH),
                    load(n_below, t, _WIDTH),
                )
                store(n_below, t, where(is_below, known + 1, known))
            weight, place = weight * reach, (m - 1 - reach) * lag
            for t in range(0, n_vectors, _WIDTH):
                store(codes, t, load(codes, t, _WIDTH) + load(n_below, t + place, _WIDTH) * weight)
        store(codes, n_vectors, spread(no_code, _WIDTH))
        entropy = 0.0
        if n_patterns <= FEW_PATTERNS:
            for pattern in range(n_patterns):
                count = 0
                for t in range(0, n_vectors, _WIDTH):
                    count += count_true(load(codes, t, _WIDTH) == pattern)
                entropy += terms[count]
        else:
            for t in range(n_vectors):
                counts[np.uint32(codes[t])] += 1
            for t in range(n_vectors):
                entropy += terms[np.uint32(counts[np.uint32(codes[t])])]
                counts[np.uint32(codes[t])] = 0
        out[row] = entropy if FAINTEST < variation < LOUDEST else np.nan
    return out


@kernel()
def dictionary_word_ends(bits: Bools) -> Ints:
    """Where each word ends, when a word is the shortest that is not yet in the dictionary (a binary trie)."""
    children, ends = np.zeros(2 * len(bits) + 2, np.uint32), np.empty(len(bits), np.int64)
    node = n_words = 0
    for i in range(len(bits)):
        branch = 2 * node + bits[i]
        node = children[branch]
        if node == 0:
            ends[n_words] = i + 1
            n_words += 1
            children[branch] = n_words
    return ends[:n_words]


@kernel()
def expected_dictionary_words(n: int) -> float:
    """The mean number of whole words in n fair coin tosses.

    A new word takes a free branch of the trie at depth d with chance 2^-d, and opens two below it. That is
    linear in the number of free branches at each depth, so their means follow the same rule.
    """
    free = np.zeros(64)
    free[1] = 2.0
    n_words, used = 0, 0.0
    while True:
        length = 0.0
        for depth in range(len(free) - 2, 0, -1):
            chance = free[depth] / (1 << depth)
            free[depth] -= chance
            free[depth + 1] += 2 * chance
            length += depth * chance
        if used + length > n:
            # The last word is cut short, on average by half less the one bit that would complete it.
            return n_words + (n - used) / length - 0.5 + 0.5 / length
        n_words, used = n_words + 1, used + length


@kernel()
def count_phrases_1976(bits: Bools) -> int:
    """Phrases that are each the longest copy of something that began earlier, plus one bit.

    A suffix automaton of the bits read so far says in one step whether a phrase can go on, so the count takes
    linear time where searching the past takes quadratic.
    """
    size = 2 * len(bits) + 2
    # State 0 stands for none, and 1 for the empty string.
    follow, link, longest = (
        np.zeros((size, 2), np.uint32),
        np.zeros(size, np.uint32),
        np.zeros(size, np.uint32),
    )
    n_states, last, phrase, phrase_length, n_phrases = 2, 1, 1, 0, 0
    for i in range(len(bits)):
        bit = np.uint32(bits[i])
        phrase, phrase_length = follow[phrase, bit], phrase_length + 1
        if phrase == 0:
            phrase, phrase_length, n_phrases = 1, 0, n_phrases + 1
        state, last, n_states = last, n_states, n_states + 1
        longest[last], link[last] = i + 1, 1
        while state and not follow[state, bit]:
            follow[state, bit] = last
            state = link[state]
        if not state:
            continue
        target = link[last] = follow[state, bit]
        if longest[target] > longest[state] + 1:
            clone, n_states = n_states, n_states + 1
            follow[clone, 0], follow[clone, 1] = follow[target, 0], follow[target, 1]
            longest[clone], link[clone] = longest[state] + 1, link[target]
            link[target] = link[last] = clone
            if phrase == target and phrase_length <= longest[clone]:
                phrase = clone
            while state and follow[state, bit] == target:
                follow[state, bit] = clone
                state = link[state]
    return n_phrases + (phrase_length > 0)


@kernel()
def count_words(bits: Bools) -> Ints:
    """The number of `dictionary_word_ends` in each row."""
    counts = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        counts[row] = len(dictionary_word_ends(bits[row]))
    return counts


@kernel()
def count_phrases(bits: Bools) -> Ints:
    """`count_phrases_1976` of each row."""
    counts = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        counts[row] = count_phrases_1976(bits[row])
    return counts
