"""Kernels for symbolic complexity: permutation entropy, and Lempel-Ziv complexity of a binary sequence."""

from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.kernels.jit import kernel
from rtcx.kernels.lanes import broadcast, count_true, load, store, where
from rtcx.kernels.rows import MAX_VARIATION, MIN_VARIATION

FEW_PATTERNS = 24
"""With at most this many patterns, codes are bytes and each pattern is counted by SIMD comparison."""
_WIDTH = 64


@kernel(fastmath={"reassoc"})
def pattern_entropy(data: Floats, m: int, lag: int, n_patterns: int, terms: Floats, no_code: Any) -> Floats:
    """Return the entropy of each row's ordinal patterns. A pattern that occurs k times adds `terms[k]`.

    Patterns are identified by their Lehmer code, which needs no sorting: digit a is the number of later
    samples that are strictly below sample a. Equal samples are thus ranked by time. `no_code` is -1, in the
    integer type that is used for codes.
    """
    n_rows, n = data.shape
    n_vectors, out = n - (m - 1) * lag, np.empty(n_rows)
    # The last vector load reads past the end of a row, so each row is copied into a padded buffer.
    x, counts, zero = np.zeros(n + _WIDTH), np.zeros(n_patterns, np.int32), broadcast(no_code, _WIDTH) + 1
    codes, n_below = np.full(n + _WIDTH, no_code), np.full(n + _WIDTH, no_code)
    for row in range(n_rows):
        # Do the check of `rows.is_measurable` while copying, to avoid a second pass over the row.
        variation = 0.0
        for t in range(n):
            x[t] = data[row, t]
            variation += abs(data[row, t] - data[row, 0])
        for t in range(0, n, _WIDTH):
            store(n_below, t, zero)
            store(codes, t, zero)
        weight = 1
        for reach in range(1, m):
            # n_below[t] is how many of the next `reach` samples, `lag` apart, are below x[t]. This is one
            # digit of the code of a pattern that starts at or before t.
            for t in range(0, n - reach * lag, _WIDTH):
                is_below, known = (
                    load(x, t, _WIDTH) > load(x, t + reach * lag, _WIDTH),
                    load(n_below, t, _WIDTH),
                )
                store(n_below, t, where(is_below, known + 1, known))
            weight, place = weight * reach, (m - 1 - reach) * lag
            for t in range(0, n_vectors, _WIDTH):
                store(codes, t, load(codes, t, _WIDTH) + load(n_below, t + place, _WIDTH) * weight)
        store(codes, n_vectors, broadcast(no_code, _WIDTH))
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
        out[row] = entropy if MIN_VARIATION < variation < MAX_VARIATION else np.nan
    return out


@kernel()
def dictionary_word_ends(bits: Bools) -> Ints:
    """Parse `bits` into words as in LZ78, and return the end index of each word.

    Each word is the shortest string that is not yet in the dictionary, which is stored as a binary trie.
    """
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
    """Return the expected number of complete words in n independent, unbiased bits.

    A new word takes a given free branch of the trie at depth d with probability 2^-d, and creates two free
    branches below it. This update is linear in the number of free branches at each depth, so the expected
    numbers follow the same rule.
    """
    free = np.zeros(64)
    free[1] = 2.0
    n_words, used = 0, 0.0
    while True:
        length = 0.0
        for depth in range(len(free) - 2, 0, -1):
            probability = free[depth] / (1 << depth)
            free[depth] -= probability
            free[depth + 1] += 2 * probability
            length += depth * probability
        if used + length > n:
            # Correct for the incomplete last word, which on average is 0.5 - 0.5 / length of a word.
            return n_words + (n - used) / length - 0.5 + 0.5 / length
        n_words, used = n_words + 1, used + length


@kernel()
def count_phrases_1976(bits: Bools) -> int:
    """Count the phrases of the Lempel-Ziv (1976) parsing.

    Each phrase is the longest copy of a substring that starts earlier, plus one more bit. A suffix automaton
    of the bits read so far decides in one step whether the phrase can be extended. The count therefore takes
    linear time, whereas searching the earlier bits would take quadratic time.
    """
    size = 2 * len(bits) + 2
    # State 0 means "no state", and state 1 is the empty string.
    transitions, link, longest = (
        np.zeros((size, 2), np.uint32),
        np.zeros(size, np.uint32),
        np.zeros(size, np.uint32),
    )
    n_states, last, phrase, phrase_length, n_phrases = 2, 1, 1, 0, 0
    for i in range(len(bits)):
        bit = np.uint32(bits[i])
        phrase, phrase_length = transitions[phrase, bit], phrase_length + 1
        if phrase == 0:
            phrase, phrase_length, n_phrases = 1, 0, n_phrases + 1
        state, last, n_states = last, n_states, n_states + 1
        longest[last], link[last] = i + 1, 1
        while state and not transitions[state, bit]:
            transitions[state, bit] = last
            state = link[state]
        if not state:
            continue
        target = link[last] = transitions[state, bit]
        if longest[target] > longest[state] + 1:
            clone, n_states = n_states, n_states + 1
            transitions[clone, 0], transitions[clone, 1] = transitions[target, 0], transitions[target, 1]
            longest[clone], link[clone] = longest[state] + 1, link[target]
            link[target] = link[last] = clone
            if phrase == target and phrase_length <= longest[clone]:
                phrase = clone
            while state and transitions[state, bit] == target:
                transitions[state, bit] = clone
                state = link[state]
    return n_phrases + (phrase_length > 0)


@kernel()
def count_words(bits: Bools) -> Ints:
    """Return the number of words that `dictionary_word_ends` finds in each row."""
    counts = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        counts[row] = len(dictionary_word_ends(bits[row]))
    return counts


@kernel()
def count_phrases(bits: Bools) -> Ints:
    """Return `count_phrases_1976` of each row."""
    counts = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        counts[row] = count_phrases_1976(bits[row])
    return counts
