import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcx.kernels.jit import kernel
from rtcx.kernels.pointers import flat
from rtcx.kernels.sampen import by_sets
from rtcx.kernels.sampen.deviation import deviation, summing_plan
from rtcx.measures import sampen, sample_entropy
from rtcx.measures.sampen import Parameters, SampleEntropy
from rtcx.measures.streaming import Window
from tests.kernels.oracles import eeg, layout, naive_counts, noise, windows

SIGNALS = {
    "noise": lambda rng, shape: rng.normal(size=shape),
    "few values": lambda rng, shape: rng.integers(-2, 3, shape) * rng.choice([-1.0, 1.0], shape),
    "tenths": lambda rng, shape: rng.integers(-9, 9, shape) / 10,
    "walk": lambda rng, shape: rng.integers(-1, 2, shape).cumsum(axis=1) * 1.0,
    "last bits": lambda rng, shape: 1 + rng.integers(0, 300, shape) * 2.0**-52,
    "heavy tails": lambda rng, shape: rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, shape),
}


def both_ways(windows_layout, parameters):
    """Streams that count by runs, and by sets of bits if the window fits, whatever this processor prefers."""
    streams = []
    for longest in (0, by_sets.MAX_SAMPLES)[: 1 + (windows_layout.window <= by_sets.MAX_SAMPLES)]:
        with mock.patch.object(sampen, "MAX_SAMPLES_BY_SETS", longest):
            streams.append(SampleEntropy(windows_layout, parameters))
    return streams


def assert_counts_are_naive(x, window, hop, m=2, r=0.2):
    streams = both_ways(layout(x, window, hop), Parameters(m=m, r=r))
    for cut in windows(x, window, hop):
        expected = [naive_counts(row, m, r) if np.ptp(row) else [0, 0] for row in cut.data]
        for stream in streams:
            entropies = stream.update(cut)
            assert stream.counts.tolist() == expected
            np.testing.assert_allclose(entropies, [math.log(b / a) if a else math.nan for b, a in expected])


@pytest.mark.parametrize("kind", ["raw", "band"])
def test_counts_equal_a_naive_loops_on_eeg(data_or_none, kind):
    assert_counts_are_naive(eeg(data_or_none, kind)[:9, :1125], 500, 125)


def test_counts_are_exact_during_and_after_a_spike(data_or_none):
    x = eeg(data_or_none, "band")[:2, :1375].copy()
    x[0, 600] = 1e6
    assert_counts_are_naive(x, 500, 125)


@settings(max_examples=120)
@given(st.data())
def test_counts_equal_a_naive_loops_for_any_window_hop_and_m(data):
    m = data.draw(st.integers(1, 4))
    window = data.draw(st.integers(m + 2, 70))
    hop = data.draw(st.integers(1, window))
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    shape = (data.draw(st.sampled_from([1, 2, 9])), window + 3 * hop)
    x = SIGNALS[data.draw(st.sampled_from(list(SIGNALS)))](rng, shape)
    assert_counts_are_naive(x, window, hop, m, data.draw(st.sampled_from([1e-9, 0.2, 0.5, 1.0, 50.0])))


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize(("n", "m"), [(257, 2), (511, 1), (512, 2), (512, 100), (513, 2), (900, 5)])
def test_counts_are_exact_at_and_past_the_most_that_a_set_of_bits_holds(signal, n, m):
    x = SIGNALS[signal](np.random.default_rng(n), (1, n))
    assert_counts_are_naive(x, n, n, m, r=0.2 if m < 100 else 3.5)


@pytest.mark.parametrize("n", [60, 512, 700])
def test_differences_that_are_all_but_the_tolerance_fall_on_the_right_side(n):
    # Jitters from the last bits up to several steps of a key, about a lattice that is one tolerance wide.
    rng = np.random.default_rng(0)
    x = rng.integers(0, 6, (1, n)) + rng.normal(size=n) * 10.0 ** rng.integers(-15, -3, n)
    assert_counts_are_naive(x, n, n, 2, 1 / x.std())


def test_a_difference_of_exactly_the_tolerance_matches_and_one_bit_more_does_not():
    # Tenths differ by 0.3 in several roundings, so that the tolerance falls among them.
    x = SIGNALS["tenths"](np.random.default_rng(1), (1, 300))
    shares = 0.3 / x.std() * (1 + np.arange(-6, 7) * 2.0**-52)
    assert len({tuple(naive_counts(x[0], 2, r)) for r in shares}) > 2
    for r in shares:
        assert_counts_are_naive(x, 300, 300, 2, r)


def test_samples_that_differ_only_in_their_last_bits_are_sorted_exactly():
    assert_counts_are_naive(1e5 + noise(2, 1300) * 1e-8, 1000, 300)


def test_the_sd_is_numpys_to_the_last_bit():
    @kernel()
    def sd(x, plan):
        return deviation(flat(x), len(x), flat(plan))

    for n in [*range(2, 300), 500, 4097, 8193, 65_535, 65_536]:
        x = noise(n, seed=n) + 3
        assert sd(x, np.array(summing_plan(n))) == x.std()


def test_the_kept_sort_order_is_exact_after_24_hours():
    period = noise(1, 125 * 997)
    looped = np.hstack([period, period[:, :500]])
    stream, good = both_ways(layout(period, 500, 125), Parameters())[0], np.ones(1, bool)
    for hop in range(86_400):
        window = looped[:, hop % 997 * 125 :][:, :500]
        stream.update(Window(window, good, continues=hop > 0))
    assert stream.counts.tolist() == [naive_counts(window[0])]


@pytest.mark.parametrize("m", [1, 2])
def test_the_longest_window_is_exact_in_little_memory(m):
    n = 65_536
    x = np.random.default_rng(0).integers(0, 12, (1, n + 1000)) * 1.0
    tracemalloc.start()
    stream = SampleEntropy(layout(x, n, 1000), Parameters(m=m))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 40e6
    for cut in windows(x, n, 1000):
        stream.update(cut)
        # The tolerance is under 1, so only equal templates match, and a histogram counts them.
        templates = np.lib.stride_tricks.sliding_window_view(cut.data[0].astype(int), m + 1)
        sizes = [np.bincount(templates[:, :k] @ 12 ** np.arange(k)) for k in (m, m + 1)]
        assert stream.counts[0].tolist() == [(size * (size - 1) // 2).sum() for size in sizes]


def test_no_counter_overflows_when_every_pair_of_the_longest_window_matches():
    x = noise(1, 65_536)
    stream = SampleEntropy(layout(x, 65_536, 1), Parameters(r=100))
    assert stream.update(next(windows(x, 65_536, 1))) == 0
    assert stream.counts.tolist() == [[math.comb(65_534, 2)] * 2]


@pytest.mark.parametrize("way", [0, 1], ids=["runs", "sets"])
def test_a_gap_a_late_start_and_a_bad_channel_leave_no_trace(way):
    x = noise(3, 700)
    stream, cuts = both_ways(layout(x, 100, 30), Parameters())[way], list(windows(x, 100, 30))
    cuts[3].good[1] = False
    cuts[9].continues = False
    for number in (2, 3, 4, 9, 10):
        entropies, cut = stream.update(cuts[number]), cuts[number]
        assert np.isnan(entropies[~cut.good]).all()
        assert stream.counts[cut.good].tolist() == [naive_counts(row) for row in cut.data[cut.good]]


@pytest.mark.parametrize("broken", [math.inf, -math.inf, math.nan])
@pytest.mark.parametrize("way", [0, 1], ids=["runs", "sets"])
def test_a_sample_that_is_not_finite_spoils_only_its_own_windows(broken, way):
    x = noise(2, 300)
    x[0, 120] = broken
    stream = both_ways(layout(x, 100, 50), Parameters())[way]
    for cut in windows(x, 100, 50):
        stream.update(cut)
        expected = [naive_counts(row) if np.isfinite(row).all() else [0, 0] for row in cut.data]
        assert stream.counts.tolist() == expected


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**-520, 2.0**520, 2.0**1000, 2.0**1017])
def test_a_scale_whose_squares_overflow_or_vanish_changes_nothing(scale):
    x = noise(1, 300)
    for stream in both_ways(layout(x, 300, 300), Parameters()):
        assert stream.update(next(windows(x * scale, 300, 300))) == sample_entropy(x[0])


def test_white_noise_gives_its_theoretical_value():
    # Two Gaussian samples lie within 0.2 SD of each other with probability erf(0.1).
    assert sample_entropy(noise(20_000)) == pytest.approx(-math.log(math.erf(0.1)), abs=0.02)


def test_no_match_is_nan():
    assert math.isnan(sample_entropy([1, 2, 4, 8, 16, 32], r=0.01))
    assert naive_counts(np.array([0.0, 0, 0, 5])) == [1, 0]
    assert math.isnan(sample_entropy([0, 0, 0, 5]))
