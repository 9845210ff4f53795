import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx.engine.electrodes import check_electrode
from rtcx.engine.gaps import GapFinder
from rtcx.engine.ring import RingBuffer


@given(st.integers(1, 20), st.lists(st.integers(0, 50), min_size=1))
def test_the_ring_holds_the_latest_samples_and_refuses_older_ones(capacity, sizes):
    ring, counter = RingBuffer(1, capacity), np.arange(float(sum(sizes)))[np.newaxis]
    for block in np.split(counter, np.cumsum(sizes)[:-1], axis=1):
        ring.write(block)
    length = min(capacity, sum(sizes))
    np.testing.assert_array_equal(
        ring.read(ring.written, np.empty((1, length))), counter[:, sum(sizes) - length :]
    )
    with pytest.raises(IndexError):
        ring.read(ring.written, np.empty((1, length + 1)))


@given(
    burst=st.sampled_from([1, 10, 50]),
    true_hz=st.floats(248, 252),
    gaps=st.sets(st.sampled_from([500, 1200, 2000, 2900])),
    cuts=st.lists(st.integers(0, 3000), max_size=20),
)
def test_gaps_are_found_among_bursts_and_jitter_in_any_chunking(burst, true_hz, gaps, cuts):
    counts = np.arange(3000)
    stamps = (counts // burst + 1) * burst / true_hz + np.random.default_rng(0).uniform(0, 0.03, 3000)
    for sample in gaps:
        stamps[sample:] += 0.3
    finder, found = GapFinder(250), []
    for chunk in np.split(stamps, sorted(cuts)):
        settled = finder.settled
        found += (news := finder.push(chunk))
        assert all(sample >= settled for sample, _ in news)
    found += finder.push(np.empty(0), last=True)
    assert found == GapFinder(250).push(stamps, last=True)
    assert [sample for sample, _ in found] == sorted(gaps)
    np.testing.assert_allclose([missing_s for _, missing_s in found], 0.3, atol=0.05)


@pytest.mark.parametrize(
    ("verdict", "spoil"),
    [
        ("good", lambda x: x + 40_000 + np.arange(500)),
        ("flat", lambda x: x / 1000),
        ("railed", lambda x: np.minimum(x + 187_500, 187_500)),
        ("noisy", lambda x: 20 * x),
        ("mains hum", lambda x: x + 100 * np.sin(2 * np.pi * 60 * np.arange(500) / 250)),
        ("no values", lambda x: x * np.nan),
    ],
)
def test_the_signal_check_names_each_fault(verdict, spoil):
    assert check_electrode(spoil(np.random.default_rng(0).normal(0, 20, 500)), 250).verdict == verdict
