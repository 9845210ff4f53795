"""The simulated subject."""

import pytest

from rtcx.simulation.subject import CHANNELS, Subject


@pytest.mark.parametrize(("task", "site"), [("left", "C4"), ("right", "C3"), ("feet", "Cz"), ("idle", None)])
def test_the_simulated_subject_loses_power_over_the_task_unless_it_has_no_rhythm(task, site):
    def power_kept(**kind):
        acting, resting = Subject(feet=True, **kind), Subject(feet=True, **kind)
        acting.imagine(task)
        return acting.read(1000).var(axis=1) / resting.read(1000).var(axis=1)

    assert (power_kept(rhythm=False) == 1).all()
    assert (CHANNELS[power_kept().argmin()] if power_kept().min() < 0.7 else None) == site
