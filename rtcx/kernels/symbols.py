"""Kernels for symbolic complexity: permutation entropy, and Lempel-Ziv complexity of a binary sequence."""

from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.kernels.jit import kernel
from rtcx.kernels.lanes import broadcast, count_true, load, store, where
from rtcx.kernels.rows import MAX_VARIATION, MIN_VARIATION

FEW_PATTERNS = 24
"""With at most this many ordinal patterns, each is counted by SIMD comparison.

The caller then passes an 8-bit `padding_code`, so that the patterns are coded as bytes.
"""
# The number of elements in one SIMD operation.
_WIDTH = 64


@kernel(fastmath={"reassoc"})
def pattern_entropy(
    data: Floats, m: int, lag: int, n_patterns: int, terms: Floats, padding_code: Any
) -> Floats:
    """Return the entropy of each row's ordinal patterns.

    `terms[k]` is the term -p log p of a pattern that occurs k times, so `terms[0]` must be 0.

    A pattern is identified by its Lehmer code, which needs no sorting: the i-th digit is the number of later
    samples that are strictly below the i-th sample. Equal samples are thus ranked by time. `padding_code` is
    -1, which matches no pattern. Its integer type is used for all the codes.
    """
    n_rows, n = data.shape
    n_starts, out = n - (m - 1) * lag, np.empty(n_rows)
    # The last SIMD load reads past the end of a row, so each row is copied into a padded buffer.
    x, counts = np.zeros(n + _WIDTH), np.zeros(n_patterns, np.int32)
    zero = broadcast(padding_code, _WIDTH) + 1  # -1 + 1 gives zeros in the integer type of the codes.
    codes, n_below = np.full(n + _WIDTH, padding_code), np.full(n + _WIDTH, padding_code)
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
                is_below, so_far = (
                    load(x, t, _WIDTH) > load(x, t + reach * lag, _WIDTH),
                    load(n_below, t, _WIDTH),
                )
                store(n_below, t, where(is_below, so_far + 1, so_far))
            weight, offset = weight * reach, (m - 1 - reach) * lag
            for t in range(0, n_starts, _WIDTH):
                store(codes, t, load(codes, t, _WIDTH) + load(n_below, t + offset, _WIDTH) * weight)
        store(codes, n_starts, broadcast(padding_code, _WIDTH))
        entropy = 0.0
        if n_patterns <= FEW_PATTERNS:
            for pattern in range(n_patterns):
                count = 0
                for t in range(0, n_starts, _WIDTH):
                    count += count_true(load(codes, t, _WIDTH) == pattern)
                entropy += terms[count]
        else:
            # Unsigned indices save Numba's check for negative ones.
            for t in range(n_starts):
                counts[np.uint32(codes[t])] += 1
            for t in range(n_starts):
                entropy += terms[np.uint32(counts[np.uint32(codes[t])])]
                # This makes the pattern's later occurrences add 0, and clears the counts for the next row.
                counts[np.uint32(codes[t])] = 0
        out[row] = entropy if MIN_VARIATION < variation < MAX_VARIATION else np.nan
    return out


@kernel()
def dictionary_word_ends(bits: Bools) -> Ints:
    """Parse `bits` into words as in LZ78, and return the index just past the end of each word.

    Each word is the shortest string that is not yet in the dictionary, which is stored as a binary trie.
    An incomplete last word is left out.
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
    """Approximate the expected number of complete words in n independent, unbiased bits.

    A new word takes a given free branch of the trie at depth d with probability 2^-d, and creates two free
    branches below it. The loop tracks the expected number of free branches at each depth, which is exact
    because the update is linear. The approximation is to give each word its expected length.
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
            # Correct for the incomplete last word, whose mean share of a word is (0.5 - 0.5 / length).
            return n_words + (n - used) / length - 0.5 + 0.5 / length
        n_words, used = n_words + 1, used + length


@kernel()
def count_phrases_1976(bits: Bools) -> int:
    """Count the phrases of the Lempel-Ziv (1976) parsing.

    Each phrase is the longest copy of a substring that starts earlier, plus one more bit. A suffix automaton
    of the bits read so far decides in one step whether the phrase can be extended. The count therefore takes
    linear time, whereas searching the earlier bits would take quadratic time. An incomplete last phrase is
    counted too.
    """
    size = 2 * len(bits) + 2
    # State 0 means "no state", and state 1 is the empty string. `longest` is the length of each state's
    # longest string. `last` is the state of all the bits so far, and `phrase` is that of the current phrase.
    transitions, suffix_link, longest = (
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
        # Add the bit to the automaton, by the standard online construction.
        state, last, n_states = last, n_states, n_states + 1
        longest[last], suffix_link[last] = i + 1, 1
        while state and not transitions[state, bit]:
            transitions[state, bit] = last
            state = suffix_link[state]
        if not state:
            continue
        target = suffix_link[last] = transitions[state, bit]
        if longest[target] > longest[state] + 1:
            clone, n_states = n_states, n_states + 1
            transitions[clone, 0], transitions[clone, 1] = transitions[target, 0], transitions[target, 1]
            longest[clone], suffix_link[clone] = longest[state] + 1, suffix_link[target]
            suffix_link[target] = suffix_link[last] = clone
            # The clone takes over the shorter strings of `target`, and the current phrase may be one of them.
            if phrase == target and phrase_length <= longest[clone]:
                phrase = clone
            while state and transitions[state, bit] == target:
                transitions[state, bit] = clone
                state = suffix_link[state]
    return n_phrases + (phrase_length > 0)


@kernel()
def lz78_word_counts(bits: Bools) -> Ints:
    """Return the number of words that `dictionary_word_ends` finds in each row."""
    counts = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        counts[row] = len(dictionary_word_ends(bits[row]))
    return counts


@kernel()
def lz76_phrase_counts(bits: Bools) -> Ints:
    """Return `count_phrases_1976` of each row."""
    counts = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        counts[row] = count_phrases_1976(bits[row])
    return counts
