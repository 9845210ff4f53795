"""Each kernel against its definition, on short inputs that are full of ties."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx import measures
from rtcx.kernels.symbols import count_phrases_1976, expected_dictionary_words
from tests.measures import naive_measures as naive

tied = (
    st.lists(st.integers(-4, 4), min_size=24, max_size=90)
    .filter(lambda values: len(set(values)) > 1)
    .map(lambda values: np.array(values, float))
)
bit_strings = st.text("01", min_size=1, max_size=200)
seeds, dimensions, lags = st.integers(0, 10_000), st.integers(1, 4), st.integers(1, 3)


def close(value, tolerance=1e-9):
    return pytest.approx(value, rel=tolerance, abs=1e-11, nan_ok=True)


def rhythm(seed, n=160):
    return np.sin(0.37 * np.arange(n)) + 0.15 * np.random.default_rng(seed).normal(size=n)


@given(tied)
def test_petrosian_counts_strict_turns_only(x):
    steps = np.diff(x)
    n, turns = len(x), np.sum(steps[1:] * steps[:-1] < 0)
    assert measures.petrosian_fd(x) == close(np.log10(n) / (np.log10(n) + np.log10(n / (n + 0.4 * turns))))


@given(tied, st.integers(2, 12))
def test_higuchi_equals_the_mean_of_every_curve(x, k_max):
    assert measures.higuchi_fd(x, k_max=k_max) == close(naive.higuchi(x, k_max))


@given(tied, st.booleans())
def test_hurst_by_convex_hull_equals_a_scan_of_every_prefix(x, as_walk):
    x = np.cumsum(x) if as_walk else x
    assert measures.hurst_exponent(x) == close(naive.hurst(x))


@given(tied, st.integers(2, 7), lags)
def test_permutation_entropy_ranks_ties_by_time(x, m, lag):
    assert measures.permutation_entropy(x, m=m, lag=lag) == close(naive.permutation_entropy(x, m, lag))


@given(bit_strings)
def test_dictionary_words_are_the_shortest_new_ones(bits):
    assert measures.lempel_ziv_words(bits) == naive.dictionary_words(bits)


@given(bit_strings, st.integers(1, 4))
def test_the_automaton_counts_as_a_search_of_the_past_does(bits, repeats):
    bits *= repeats
    assert count_phrases_1976(np.array([bit == "1" for bit in bits])) == naive.phrases_1976(bits)


@pytest.mark.parametrize("n", [16, 100, 500])
def test_expected_words_match_coin_tosses(n):
    tosses = np.random.default_rng(0).integers(2, size=(1500, n)).astype(np.uint8) + ord("0")
    counts = [len(measures.lempel_ziv_words(row.tobytes().decode())) for row in tosses]
    assert expected_dictionary_words(n) == pytest.approx(np.mean(counts), abs=0.1)


@given(tied)
def test_lempel_ziv_runs_from_equal_bits_to_coin_tosses(x):
    def cost(bits):
        count = len(naive.dictionary_words(bits)) if isinstance(bits, str) else bits
        return count * (math.log2(count) + 1)

    own = cost("".join("01"[int(above)] for above in x > np.median(x)))
    low, high = cost("0" * len(x)), cost(expected_dictionary_words(len(x)))
    assert measures.lempel_ziv(x) == close((own - low) / (high - low))


@given(tied, dimensions, lags, st.sampled_from([0.2, 0.5, 1.0]))
def test_approximate_entropy_equals_the_double_loop(x, m, lag, r):
    assert measures.approximate_entropy(x, m=m, lag=lag, r=r) == close(
        naive.approximate_entropy(x, m, lag, r)
    )


@pytest.mark.parametrize(("n", "m", "r"), [(511, 1, 0.2), (512, 2, 9.0), (512, 5, 1.0), (513, 2, 0.2)])
def test_approximate_entropy_is_exact_on_both_sides_of_the_longest_bit_set(n, m, r):
    x = np.array([rhythm(seed, n).round(1) for seed in range(9)])
    assert measures.approximate_entropy(x, m=m, r=r)[[0, 8]] == close(
        [naive.approximate_entropy(row, m, 1, r) for row in x[[0, 8]]]
    )


@given(seeds, dimensions, lags, st.integers(1, 9))
def test_d2_and_k2_follow_from_the_correlation_sums(seed, m, lag, separation):
    x, options = rhythm(seed), {"m": m, "lag": lag, "separation": separation}
    radii = np.geomspace(0.1, 0.5, 8)
    counts, shares = np.array([naive.correlation_sum(x, m, lag, separation, r) for r in radii]).T
    slope = np.polyfit(np.log(radii[counts >= 5]), np.log(shares[counts >= 5]), 1)[0]
    assert measures.correlation_dimension(x, **options) == close(slope)
    longer = naive.correlation_sum(x, m + 1, lag, separation, 0.5)[1]
    assert measures.correlation_entropy(x, **options) == close(math.log(shares[-1] / longer) / lag)


@given(seeds, dimensions, lags)
def test_wolf_equals_a_search_of_every_point(seed, m, lag):
    x = rhythm(seed, 100)
    expected = naive.wolf(x, m, lag, max((m - 1) * lag, 1), 0.001, 0.5, 0.3)
    assert measures.lyapunov_exponent(x, m=m, lag=lag) == close(expected)


@pytest.mark.parametrize(("m", "lag", "decimals"), [(1, 1, 1), (2, 3, 1), (4, 1, 9), (4, 2, 9)])
def test_the_curve_follows_the_first_shell_with_twenty_pairs(m, lag, decimals):
    x, outer = rhythm(m).round(decimals), 2**-8
    while len(paths := naive.shell_curve(x, m, lag, 5, outer * np.ptp(x), 8)) < 20:
        outer *= math.sqrt(2)
    log_scales = paths.mean(axis=0) - math.log(np.ptp(x))
    options = {"m": m, "lag": lag, "separation": 5, "shell": 2**-8, "n_steps": 8}
    scales, exponents = measures.scale_dependent_lyapunov(x, **options)
    assert scales == close(np.exp(log_scales[:-1]))
    assert exponents == close(np.diff(log_scales))
    between = math.sqrt(scales[0] * scales[1])
    assert measures.lyapunov_small_scale(x, scale=between, **options) == close(exponents[:2].mean())
    assert measures.lyapunov_large_scale(x, scale=1.0, **options) == 0
    assert math.isnan(measures.lyapunov_small_scale(x, scale=scales[0] / 2, **options))


def test_a_fixed_range_puts_the_scales_in_microvolts():
    x = rhythm(0, 500)
    own, fixed = (
        measures.scale_dependent_lyapunov(x, **each)
        for each in ({}, {"range_uv": 2 * np.ptp(x), "shell": 2**-7})
    )
    assert fixed[0] == close(own[0] / 2)


@pytest.mark.parametrize(("m", "lag"), [(150, 1), (30, 3)])
def test_marzios_measures_follow_his_equations(m, lag):
    x, options = 30 * rhythm(1, 700), {"m": m, "lag": lag}
    points = naive.vectors(x, m, lag)
    values = np.linalg.svd(points / math.sqrt(len(points)), compute_uv=False)
    s, leading = values / values.sum(), values[:20] / values[:20].sum()
    assert measures.count_above_level(x, level_uv=4.5, **options) == np.sum(values >= 4.5)
    assert measures.count_to_sum(x, sum_uv=250, **options) == 1 + np.searchsorted(values.cumsum(), 250)
    assert math.isnan(measures.count_to_sum(x, sum_uv=1.01 * values.sum(), **options))
    assert measures.count_above_share(x, share=0.005, **options) == np.sum(s >= 0.005)
    assert measures.count_to_share(x, share=0.7, **options) == 1 + np.searchsorted(s.cumsum(), 0.7)
    assert measures.restricted_entropy(x, **options) == close(-leading @ np.log2(leading))
    assert measures.fisher_measure(x, **options) == close(np.sum((np.diff(s) / s[:-1]) ** 2) / (m - 1))
    restricted = sum((s[i - 1] - s[i]) ** 2 / s[i - 1] for i in range(5, m)) / (m - 6)
    assert measures.restricted_fisher_measure(x, **options) == close(restricted)


@pytest.mark.parametrize("rank", [1, 3])
def test_the_angle_is_that_between_singular_vectors(rank):
    x, previous = rhythm(1), rhythm(2)
    new, old = (np.linalg.svd(naive.vectors(each, 12, 2))[2][rank - 1] for each in (x, previous))
    angle = measures.singular_vector_angle(x, previous, m=12, lag=2, rank=rank)
    assert angle == close(math.degrees(math.acos(abs(new @ old))), 1e-6)


@pytest.mark.parametrize("n", [500, 333])
def test_intensities_sum_magnitudes_between_floored_bins(n):
    x, edges = rhythm(0, n), (0.5, 4, 7, 12, 30, 100)
    magnitudes = np.abs(np.fft.fft(x))[: n // 2 + 1]
    sums = np.array(
        [magnitudes[int(n * edges[k] // 125) : int(n * edges[k + 1] // 125)].sum() for k in range(5)]
    )
    ratios = sums / sums.sum()
    assert measures.power_spectral_intensity(x, sfreq=125) == close(sums)
    assert measures.relative_intensity_ratio(x, sfreq=125) == close(ratios)
    assert measures.spectral_entropy(x, sfreq=125) == close(-ratios @ np.log(ratios) / math.log(5))
    for k, band in enumerate(["delta", "theta", "alpha", "beta", "gamma"]):
        assert getattr(measures, f"{band}_intensity")(x, sfreq=125) == close(sums[k])
        assert getattr(measures, f"{band}_intensity_ratio")(x, sfreq=125) == close(ratios[k])


def test_embedding_and_differences():
    x = np.array([1, 4, 9, 16, 25, 20], np.uint8)
    assert measures.delay_embedding(x, m=3, lag=2).tolist() == [[1, 9, 25], [4, 16, 20]]
    assert measures.first_differences(x).tolist() == [3, 5, 7, 9, -5]
