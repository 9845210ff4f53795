import math

import numpy as np
import pytest
from scipy import stats

from rtcx.config import DetectorSettings
from rtcx.detect.sustained import SustainedTest

CALM = np.tile([-1.0, 0.0, 1.0], 10).tolist()


def open_test(**settings):
    return SustainedTest(
        DetectorSettings(**{"test": "sustained", "direction": "rise", "alpha": 0.001} | settings)
    )


def alarms(test, values):
    return [index for index, value in enumerate(values) if test.update(value)[0] < 0.001]


def test_there_is_no_p_until_the_baseline_and_one_run_are_in():
    test = open_test(min_history=8, sustain=3)
    assert [math.isnan(test.update(value)[0]) for value in CALM[:12]] == [True] * 10 + [False] * 2


@pytest.mark.parametrize(("direction", "level"), [("rise", 20), ("dip", -20)])
def test_only_a_sustained_change_in_the_chosen_direction_alarms(direction, level):
    assert alarms(open_test(direction=direction), CALM + [level] * 4) == [32, 33]
    assert alarms(open_test(direction=direction), CALM + [level] * 2 + CALM) == []
    assert alarms(open_test(direction=direction), CALM + [-level] * 4) == []


def test_p_is_uniform_on_gaussian_noise():
    test = open_test(sustain=1, alpha=1e-9)
    p = np.array([test.update(value)[0] for value in np.random.default_rng(0).normal(size=6000)])
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.008)


def test_t_and_p_are_students_for_one_new_observation():
    test, values = open_test(sustain=1), np.random.default_rng(0).normal(size=9)
    p, t = [test.update(value) for value in values][-1]
    expected = stats.ttest_ind(values[-1:], values[:-1], alternative="greater")
    assert (p, t) == pytest.approx((expected.pvalue, expected.statistic))


def test_one_seizure_does_not_hide_the_next():
    assert alarms(open_test(), CALM + [20] * 10 + CALM[:6] + [20] * 3)[-1] == 48


def test_a_lasting_shift_becomes_the_new_baseline():
    shifted = [value + 20 for value in CALM * 3]
    assert alarms(open_test(), CALM + shifted + [40] * 3) == [*range(32, 62), 122]


def test_an_invalid_hop_breaks_the_run_and_a_gap_forgets_the_baseline():
    test = open_test(history=1000)
    alarms(test, CALM * 20 + [20, 20])
    test.skip()
    assert alarms(test, [20] * 3) == [2]
    test.reset()
    assert math.isnan(test.update(20)[0])


def test_a_constant_baseline_gives_no_p():
    assert alarms(open_test(), [0.1] * 30 + [5] * 3) == []
