"""Late against lost, for a live stream and in hindsight."""

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from rtcx.simulation import wireless
from rtcx.timing.hindsight import read_timing
from rtcx.timing.shortfall import shortfall
from rtcx.timing.tracker import LossTracker

SFREQ = 125
TIMES = np.arange(60 * SFREQ) / SFREQ
SINCE = TIMES - 20
LATENESS = {
    "bursts": np.ceil(TIMES * 2 + 1e-6) / 2 - TIMES,
    "chunks of 3 s": np.ceil(TIMES / 3 + 1e-6) * 3 - TIMES,
    "sawtooth": 0.3 * (1 - TIMES * 2 % 1),
    "late chunks": np.random.default_rng(0).uniform(0, 0.04, 150).repeat(50)
    + 0.1 * (np.abs(SINCE - 0.199) < 0.2),
    "short stall": np.where(SINCE >= 0, np.maximum(0.3 - SINCE, 0), 0),
    "long stall": np.where(SINCE >= 0, np.maximum(5 - SINCE, 0), 0),
    "slow catch-up": np.where(SINCE >= 0, np.maximum(2 - SINCE / 5, 0), 0),
    "backlog that stays a while": np.where(SINCE >= 0, np.clip(4 - SINCE, 0, 2), 0),
    "backlog that builds": np.maximum(4 - np.abs(SINCE) / 3, 0),
    "slow clock": 0.008 * TIMES,
    "fast clock": -0.008 * TIMES,
}


def live(stamps, cuts=()):
    tracker, losses = LossTracker(SFREQ, 0.5), []
    for chunk in np.split(stamps, sorted(cuts)):
        released = tracker.released
        losses += (found := tracker.push(chunk))
        assert all(loss.sample >= released for loss in found)
    return losses + tracker.push(np.empty(0), last=True)


def hindsight(stamps):
    return read_timing(np.maximum.accumulate(stamps), SFREQ).losses


def misplacement_s(stamps, true_times):
    """The furthest that a cue, given when a sample was taken, lands from that sample."""
    timing = read_timing(np.maximum.accumulate(stamps), SFREQ)
    cued = np.arange(SFREQ, len(stamps) - SFREQ, 31)
    return np.abs(np.interp(true_times[cued], timing.taken, timing.samples) - cued).max() / SFREQ


@pytest.mark.parametrize("kind", LATENESS)
def test_late_is_not_lost(kind):
    stamps = TIMES + LATENESS[kind]
    assert live(stamps) == hindsight(stamps) == []
    assert misplacement_s(stamps, stamps if "clock" in kind else TIMES) < 0.04


@pytest.mark.parametrize("kind", ["bursts", "sawtooth", "late chunks", "backlog that builds", "slow clock"])
def test_late_samples_are_not_held_back(kind):
    tracker = LossTracker(SFREQ, 0.5)
    for count, chunk in enumerate(np.split(TIMES + LATENESS[kind], len(TIMES) // 5), 1):
        tracker.push(chunk)
        assert tracker.released == 5 * count


@pytest.mark.parametrize("find", [live, hindsight])
@pytest.mark.parametrize("lost_s", [0.08, 0.4, 2.0, 300.0])
def test_on_a_steady_link_each_loss_is_found_at_its_sample(find, lost_s):
    jitter = np.random.default_rng(0).uniform(0, 0.01, len(TIMES) // 5).repeat(5)
    losses = find(TIMES + jitter + lost_s * (TIMES // 5))
    assert [loss.sample for loss in losses] == list(range(625, len(TIMES), 625))
    np.testing.assert_allclose([loss.duration_s for loss in losses], lost_s, atol=0.012)


@pytest.mark.parametrize("find", [live, hindsight])
@pytest.mark.parametrize("kind", ["bursts", "sawtooth"])
def test_a_long_loss_among_bursts_is_found_at_its_sample(find, kind):
    np.testing.assert_allclose(find(TIMES + LATENESS[kind] + 2 * (SINCE >= 0)), [(2500, 2)], atol=0.02)


@pytest.mark.parametrize("n_early", [1, 12, 25])
def test_a_few_stamps_that_fall_backwards_are_no_loss(n_early):
    stamps = TIMES.copy()
    stamps[2510 : 2510 + n_early] -= 0.3
    assert live(stamps) == hindsight(stamps) == []


def test_a_buffer_flushed_after_a_loss_does_not_hide_it():
    stamps = TIMES + np.where(SINCE >= 0, np.maximum(3 - SINCE, 2.6), 0)
    np.testing.assert_allclose(live(stamps), [(2500, 2.6)], atol=0.01)


def test_a_loss_hidden_in_the_bursts_is_entered_once_the_link_has_settled():
    ((sample, lost_s),) = live(TIMES + LATENESS["sawtooth"] + np.clip(SINCE / 10, 0, 0.45))
    assert 24 < sample / SFREQ < 41
    assert lost_s == pytest.approx(0.45, abs=0.15)


@given(seed=st.integers(0, 1000), cuts=st.lists(st.integers(0, 7000), max_size=30))
def test_any_chunking_finds_the_same_losses(seed, cuts):
    _, stamps = wireless.deliver(len(TIMES), SFREQ, seed, loss_every_s=4)
    stamps[3000:] += 15
    assert live(stamps, cuts) == live(stamps) != []


def test_cues_land_on_their_samples_under_real_latency(data):
    for path in sorted((data / "openbci").glob("day*.xdf")):
        (eeg,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}], dejitter_timestamps=False)
        counted = np.arange(len(eeg["time_stamps"])) / SFREQ
        # This amplifier's clock is fast by 0.065%. Whether that is left in the lateness must not matter.
        for true_times in (counted, counted * (1 - 0.00065)):
            lateness = eeg["time_stamps"] - true_times
            lateness -= np.minimum.accumulate(lateness[::-1])[::-1]
            assert misplacement_s(true_times + lateness, true_times) < 0.15, path.name
            assert hindsight(true_times + lateness) == [], path.name


def test_a_shortfall_is_put_down_to_the_rate_only_where_that_is_an_amplifiers():
    assert "--sfreq 125." in shortfall(250, 124.6)
    assert shortfall(125, 94).startswith("About 25% of the signal is missing")
