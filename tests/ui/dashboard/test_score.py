"""What the window shows of the score, the verdict and the raw signal."""

import numpy as np
from pyqtgraph.Qt import QtWidgets
from scipy.signal import welch

from rtcx.live.inputs.marker_inlet import Marker
from rtcx.live.outputs.engine_client import OutletSamples, Update, _parse
from rtcx.live.status import Status
from rtcx.ui.dashboard.raw_view import power_spectrum
from rtcx.ui.dashboard.window import Dashboard
from tests.ui.pictures import pixels

LOCKED = {"measure": "omega", "n_trials": 3, "task_s": 4, "lags_s": [-3, 0, 4, 8]}
LOCKED |= {"mean": [-1, -1, 2, None], "low": [-2, -2, 1, None], "high": [0, 0, 3, None]}
SCORE = {"n_cues": 4, "n_hits": 1, "chance_rate": 0.2, "n_false_alarms": 1, "cue_locked": LOCKED}
SCORE |= {"is_control": False, "is_partial": False, "hit_span_s": [0.0, 5.0]}
SCORE |= {"tasks": [[1010, 1014]], "detections": [[1012, "hit"], [1020, "false alarm"]]}


def shown(update, now, *, raw=False):
    window = Dashboard("test")
    window.resize(1280, 720)
    window.show()
    window.controls.raw.setChecked(raw)
    window.receive(update)
    for _ in range(2):
        window.draw(now)
        QtWidgets.QApplication.processEvents()
    return window


def test_the_score_of_an_engine_with_another_clock_is_drawn_at_this_machines_times(qt):
    verdict = {"sentences": ["<b>No better", "than chance."], "tone": "bad"}
    status = _parse(Status("running", score=SCORE, verdict=verdict).to_json(sent_at=1030), 30)
    markers = (Marker("movement", 12.001), Marker("movement", 20), Marker("movement", 25))
    window = shown(Update((status,), markers), 30)
    marks = window.plots.marks
    assert [look.text for _, look in marks.shown] == ["▼ hit", "× false alarm", "▼ movement"]
    np.testing.assert_allclose(marks.tasks, np.array([[10, 14]]) / 30 * marks.size().width())
    greens = pixels(window.plots.grab())[-40, :, 1]
    in_task, after = (int(marks.x() + marks.size().width() * time / 30) for time in (11, 16))
    assert greens[in_task] > greens[after] + 10
    assert window.side.score.hits.text() == "Hits 1 of 4 (25%), chance 20%"
    assert (window.verdict.text(), window.height()) == ("<b>No better\nthan chance.", 720)
    curve = pixels(window.side.score.curve.grab())[:-17, :, 0]
    before, peak = (curve[:, int(46 + (curve.shape[1] - 46) * share)].argmax() for share in (0.1, 0.6))
    assert 0 < peak < before


def test_the_spectrum_is_welchs():
    values = np.random.default_rng(0).normal(4000, 20, (1000, 3))
    hz, power = power_spectrum(values, 250)
    expected_hz, expected = welch(values, 250, nperseg=250, axis=0)
    np.testing.assert_allclose(hz, expected_hz[1:-1])
    np.testing.assert_allclose(power, expected[1:-1])


def test_the_raw_view_shows_mains_hum_beside_flat_and_missing_channels(qt):
    times = np.arange(2500) / 250
    values = np.column_stack([9000 + 50 * np.sin(2 * np.pi * 50 * times), 0 * times, np.nan * times])
    update = Update((Status("running"),), raw=(OutletSamples(("C3", "Cz", "C4"), 250.0, times, values),))
    window = shown(update, 10, raw=True)
    humming = window.raw.spectrum.hop_curves[0]
    assert (window.raw.isVisible(), 70 + humming.xData[humming.yData.argmax()]) == (True, 50)
