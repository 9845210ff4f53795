import math

import numpy as np
import pytest

from rtcx.detect.evidence import Baselines, RunningQuantile, Trigger

ALL, BUT_ONE = np.ones(6, bool), np.arange(6) > 0


def long_rises(baselines, scores, good=ALL, **options):
    """Above the long baseline, at the quick smoothing."""
    contrasts = [baselines.update(np.array([score]), good, **options) for score in scores]
    return np.array([each.baseline_contrasts[2] if each else math.nan for each in contrasts])


def test_the_running_quantile_is_that_of_the_last_values():
    values, running = np.random.default_rng(0).normal(size=200), RunningQuantile(0.1, 5.0, 0.1)
    expected = [np.quantile(values[max(end - 50, 0) : end], 0.1, method="lower") for end in range(1, 201)]
    assert [running.update(value) for value in values] == expected


def test_using_the_switch_half_the_time_does_not_raise_its_baseline():
    rises = long_rises(Baselines(0.1), 7.0 + np.tile(np.repeat([0, 1], 40), 30))
    assert rises[79::80] == pytest.approx(1, abs=0.02)


def test_a_low_first_second_does_not_become_the_baseline():
    assert np.nanmax(long_rises(Baselines(0.1), [-5.0] * 5 + [0.0] * 200)) < 0.05


def test_a_burst_and_a_briefly_bad_channel_leave_the_baseline_alone_but_a_long_fault_does_not():
    baselines = Baselines(0.1)
    long_rises(baselines, [0.0] * 100)
    assert not long_rises(baselines, [-50.0] * 30, is_burst=True).any()
    assert np.nanmax(long_rises(baselines, [9.0] * 50, BUT_ONE)) == pytest.approx(0)
    assert long_rises(baselines, [1.0] * 20)[-1] == pytest.approx(1, abs=0.01)
    long_rises(baselines, [9.0] * 110, BUT_ONE)
    assert np.isnan(long_rises(baselines, [1.0] * 20)).all()


def test_a_trigger_fires_once_a_rise_and_not_on_evidence_that_begins_high():
    trigger, evidence = (
        Trigger(refractory_s=4),
        [3, 0, 3, 3, 3, 3, 3, 0, 3, 0, 3, 3, 3, math.nan, 3, 3, 3],
    )
    assert [time for time, value in enumerate(evidence) if trigger.update(time, value, 2.0)] == [2, 8, 12]


def test_lowering_the_threshold_below_the_evidence_is_no_detection():
    trigger, steps = Trigger(refractory_s=0), [(1.5, 2.0), (1.5, 1.0), (0.5, 1.0), (1.5, 1.0)]
    assert [trigger.update(time, *step) for time, step in enumerate(steps)] == [False, False, False, True]
