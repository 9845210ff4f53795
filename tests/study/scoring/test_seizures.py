from types import SimpleNamespace

import numpy as np
import pytest

from rtcx import Config, InputWarning, Recording
from rtcx.study.core.run_engine import Analysis, run_engine
from rtcx.study.scoring.seizures import score_alarms


def scored(alarms, events, preset="seizure"):
    """An hour, of which the first ten seconds are warm-up."""
    times = np.arange(10.0, 3600, 2)
    analysis = Analysis(
        recording=Recording.from_array(np.zeros(3600), 1.0, events=events),
        config=Config.load(preset),
        channels=("ch1",),
        columns=("p",),
        times=times,
        table=np.full((len(times), 1), 0.5),
        detections=[SimpleNamespace(time=time) for time in alarms],
        quality=np.empty((len(times), 1), object),
    )
    return score_alarms(analysis)


def test_sensitivity_false_alarms_and_chance():
    scores = scored(
        [500, 1012, 1050, 3000], [(1000, 80, "Seizure"), (2000, 40, "seizure"), (2990, 50, "chewing")]
    )
    assert (scores["n_seizures"], scores["n_detected"], scores["sensitivity"]) == (2, 1, 0.5)
    assert [each["latency_s"] for each in scores["seizures"]] == [12, None]
    assert scores["false_alarms_per_hour"] == pytest.approx(2 * 3600 / (3590 - 120 - 2 * 10.24))
    assert scores["chance_sensitivity"] == pytest.approx(0.07, abs=0.02)
    assert scores["p"] > 0.05


def test_alarms_that_never_stop_do_no_better_than_chance():
    scores = scored(np.arange(20, 3600, 30), [(1000, 80, "seizure"), (2000, 40, "seizure")])
    assert scores["sensitivity"] == scores["chance_sensitivity"] == scores["p"] == 1


@pytest.mark.parametrize(
    "events",
    [
        [(100, 90, "sz_foc_ia")],
        [(100, 90, "ICTAL"), (400, 90, "interictal"), (600, 9, "Post-ictal"), (800, 9, "non-seizure")],
        [(100, 0, "Seizure onset"), (190, 0, "Seizure offset")],
        [(100, 0, "SeizureStart"), (130, 0, "seizure spreads"), (190, 0, "SeizureEnd")],
        [(100, 70, "fnsz"), (105, 85, "fnsz"), (5000, 10, "fnsz")],
    ],
)
def test_one_seizure_however_it_is_marked(events):
    assert scored([], events)["seizures"] == [{"onset": 100, "duration": 90, "latency_s": None}]


def test_a_bare_onset_is_given_a_length_and_says_so():
    with pytest.warns(InputWarning, match="assumed to last 60 s"):
        assert scored([150], [(100, 0, "seizure")])["n_detected"] == 1


def test_without_seizures_every_alarm_is_false_and_other_tests_are_not_scored():
    scores = scored([500, 900], [])
    assert scores["sensitivity"] is None
    assert scores["false_alarms_per_hour"] == pytest.approx(2 * 3600 / 3590)
    assert scored([500], [], preset="dense") is None


def test_the_preset_alarms_when_a_real_seizure_follows_rest(data):
    names = ["F001", "F002", "F003", "F004", "F005", "S001"]
    x = np.concatenate([np.loadtxt(data / "bonn" / f"{name}.txt") for name in names])
    recording = Recording.from_array(x, 173.61, events=[(5 * 23.6, 23.6, "seizure")])
    analysis = run_engine(recording, Config.load("seizure").replace(measures=()))
    scores = score_alarms(analysis)
    assert [hop.event for hop in analysis.detections] == ["alarm"]
    assert (scores["n_detected"], scores["n_false_alarms"]) == (1, 0)
