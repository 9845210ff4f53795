from types import SimpleNamespace

import numpy as np
import pytest

from rtcx import Recording
from rtcx.study import calibrate
from rtcx.study.calibration import erd, report
from rtcx.study.scoring.trials import Trials
from tests.study.analysis.test_summary import texts_in_figures
from tests.study.cued import QUICK, altered, simulated_session


@pytest.mark.parametrize("gaps", [[], [(1000, 7.0), (2500, 0.1)]])
def test_a_rhythm_of_half_the_amplitude_is_an_erd_of_75_percent_in_its_band_and_at_its_time(gaps):
    times = np.arange(6000) / 200
    mu, beta = (np.sin(2 * np.pi * hz * times) for hz in (10, 20))
    samples = [mu * np.where((times >= 10) & (times < 14), 0.5, 1) + beta, mu + beta]
    recording = Recording.from_array(samples, 200, ["C3..", "C4.."], gaps=gaps)
    (change,) = erd.log_power_changes(recording, ["C3", "C4"], np.array([17.0 if gaps else 10.0]))
    percent = erd.as_percent(change)
    np.testing.assert_allclose(percent[..., erd.TASK].mean(axis=2), [[-75, 0], [0, 0]], atol=1)
    np.testing.assert_allclose(percent[0, 0, (erd.LAGS_S <= -0.5) | (erd.LAGS_S >= 4.75)], 0, atol=1)


def test_tasks_whose_long_names_begin_alike_are_all_plotted():
    tasks = ("imagine a squeeze of the left", "imagine a squeeze of the right")
    trace = SimpleNamespace(trials=Trials(np.array([0.0, 9.0]), np.array([4.0, 13.0]), tasks, tasks))
    groups = report._by_task([trace], [np.array([[1.0], [2.0]])])
    assert [rows.item() for rows in groups.values()] == [1, 2]


def test_windows_in_a_gap_or_beyond_the_ends_have_no_value():
    recording = Recording.from_array(
        np.random.default_rng(0).normal(size=2000), 100, ["C3"], gaps=[(1000, 3.0)]
    )
    known = ~np.isnan(erd.log_power_changes(recording, ["C3"], np.array([0.0, 8.0, 20.0]))[:, 0, 0])
    assert not known[0].any()
    assert known[1].tolist() == ((erd.LAGS_S <= 1.75) | (erd.LAGS_S >= 5.25)).tolist()
    assert known[2].tolist() == (erd.LAGS_S <= 2.5).tolist()


def test_the_report_has_the_verdict_the_trade_and_each_tasks_maps_and_time_courses(tmp_path):
    session = altered(simulated_session(1, n_cues=10), path="<b>$x{.xdf")
    calibrate(session, QUICK.replace(montage=("C3", "Cz", "C4"))).write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("The switch works (grade: usable)") < page.index("<table")
    assert "&lt;b&gt;$x{" in page
    trade, patterns, maps, courses = texts_in_figures(page)
    assert "muscle, 30–45 Hz" in patterns
    assert "False alarms per minute" in trade
    for task in ("left (5)", "right (5)"):
        assert all(f"{task}: {band}" in maps for band in erd.BANDS_HZ)
        assert task in courses
