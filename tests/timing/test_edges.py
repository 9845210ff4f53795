"""Timing where it is hardest: at the end of a stream, on slow or noisy ones, and in what it reports."""

import numpy as np
import pytest

from rtcx.timing.hindsight import read_timing
from rtcx.timing.shortfall import is_patchy, shortfall
from rtcx.timing.tracker import LossTracker
from tests.timing.test_lateness import LATENESS, SFREQ, SINCE, TIMES, hindsight, live, misplacement_s

BURSTS = LATENESS["bursts"]


def unsettled(times):
    """A backlog that keeps coming and going, so that the link is never seen to be level."""
    return 0.6 * np.abs(times % 6 - 3) / 3


def test_with_exact_stamps_a_loss_is_its_pause_whatever_the_drift():
    ((_, lost_s),) = hindsight(TIMES * 1.001 + 1.0 * (SINCE >= 0))
    assert lost_s == pytest.approx(1 + 0.001 / SFREQ, abs=2e-5)


def test_the_samples_on_either_side_of_a_loss_keep_their_own_times():
    stamps = TIMES + 2.0 * (SINCE >= 0)
    timing = read_timing(stamps, SFREQ)
    np.testing.assert_allclose(np.interp(range(len(stamps)), timing.samples, timing.taken), stamps, atol=1e-6)


def test_a_backlog_that_the_end_cuts_off_is_not_a_loss():
    stamps = TIMES + np.clip((TIMES - 55) / 3, 0, None)
    # Its first 0.2 s still count as a level link.
    assert sum(loss.duration_s for loss in hindsight(stamps)) < 0.2
    assert misplacement_s(stamps, TIMES) < 0.2


def test_a_sender_that_waits_between_bursts_has_caught_up_so_a_rise_near_the_end_is_a_loss():
    losses = hindsight(TIMES + BURSTS + 0.2 * np.clip((TIMES - 45) // 1, 0, 5))
    assert sum(loss.duration_s for loss in losses) == pytest.approx(1, abs=0.25)


def test_no_backlog_lasts_a_minute():
    times = np.arange(120 * SFREQ) / SFREQ
    losses = live(times + unsettled(times) + np.clip((times - 20) / 5, 0, 2))
    assert sum(loss.duration_s for loss in losses) == pytest.approx(2, abs=0.6)


def test_no_backlog_is_deeper_than_ten_seconds():
    losses = hindsight(TIMES + np.clip(TIMES - 30, 0, None))
    assert sum(loss.duration_s for loss in losses) == pytest.approx(20, abs=1)


def test_the_latency_that_is_reported_is_that_of_the_latest_stamp():
    assert read_timing(TIMES + BURSTS, SFREQ).behind_s == pytest.approx(0.5, abs=0.02)
    tracker = LossTracker(SFREQ, 0.5)
    tracker.push(1000 + TIMES + np.clip((TIMES - 50) / 4, 0, 1))
    assert tracker.late_s == pytest.approx(1, abs=0.2)


def test_at_a_low_rate_a_stamp_may_be_off_by_a_sample():
    assert read_timing(np.arange(1000) / 10 + 0.12 * (np.arange(1000) >= 200), 10).losses == []


def test_a_noisy_minimum_latency_is_not_a_loss():
    for seed in range(10):
        late_s = np.interp(TIMES, TIMES[::50], np.random.default_rng(seed).uniform(0, 0.15, 150))
        assert hindsight(TIMES + late_s) == []


def test_a_sender_paced_by_software_loses_nothing_by_wandering():
    times = np.arange(200 * SFREQ) / SFREQ
    assert hindsight(1.2 * times + np.clip((times - 50) * 0.05, 0, 1)) == []


def test_cues_land_on_their_samples_where_the_link_is_seldom_at_its_best():
    times = np.arange(120 * SFREQ) / SFREQ
    bursts = np.ceil(times * 2 + 1e-6) / 2 - times
    assert misplacement_s(times + bursts + np.clip(0.005 * (times - 10), 0, 0.3) * (times < 110), times) < 0.1


def test_a_stamp_that_falls_back_at_the_start_of_a_chunk_is_read_as_within_one():
    stamps = TIMES.copy()
    stamps[2500:2510] -= 5
    assert live(stamps, [2500, 2505]) == live(stamps)


def test_a_loss_just_before_the_end_is_not_forgotten():
    np.testing.assert_allclose(live(TIMES + 2.0 * (TIMES >= 59)), [(59 * SFREQ, 2)])


def test_a_short_loss_holds_the_samples_back_only_briefly():
    tracker = LossTracker(SFREQ, 0.5)
    assert len(tracker.push((TIMES + 0.2 * (SINCE >= 0))[:2540])) == 1
    assert tracker.released == 2540


def test_a_link_is_patchy_if_it_loses_over_a_tenth_in_ten_places_or_more():
    assert is_patchy(10, 10.5, 89.5)
    assert not is_patchy(9, 50, 50)
    assert not is_patchy(10, 9.5, 90.5)


def test_too_many_samples_are_never_called_missing():
    assert "--sfreq 141." in shortfall(125, 141)
    assert "missing" not in shortfall(125, 141)
