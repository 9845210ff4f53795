from itertools import combinations, pairwise

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore, QtGui, QtTest, QtWidgets

from rtcx.channels.montage import MOTOR22
from rtcx.live.inputs.electrodes import ElectrodeMonitor
from rtcx.live.inputs.marker_inlet import Marker
from rtcx.live.outputs.engine_client import OutletSamples, Update
from rtcx.live.status import Status
from rtcx.ui import theme
from rtcx.ui.dashboard.window import Dashboard
from tests.commands import wait_until
from tests.ui.pictures import count_pixels, pixels, where_coloured

CHANNELS = ("C3", "Cz", "C4", "<b>own</b>")


def columns_for(channels):
    per_channel = [f"{name}_{channel}" for name in ("sample_entropy", "focus_map") for channel in channels]
    return ("omega", "p", "valid", "evidence", "omega_spatial", *per_channel, "sample_entropy_frontal")


def news(start_s, stop_s, *, channels=CHANNELS, markers=(), **status):
    """Column k holds k + time / 1000, and every channel a 2 Hz wave of 20 µV on a large offset."""
    times = np.arange(round(start_s * 125), round(stop_s * 125)) / 125
    wave = np.tile(5000 + 20 * np.sin(2 * np.pi * 2 * times)[:, None], len(channels))
    columns = columns_for(channels)
    hops = np.arange(np.ceil(start_s), stop_s)
    table = np.arange(len(columns)) + hops[:, None] / 1000
    table[:, 1] = 0.01
    return Update(
        (Status(**{"state": "running", **status}),),
        tuple(markers),
        (OutletSamples(columns, 1.0, hops, table),) if len(hops) else (),
        (OutletSamples(channels, 125.0, times, wave),),
    )


@pytest.fixture
def window(qt):
    window = Dashboard("test")
    window.resize(1100, 800)
    window.show()
    return window


def show(window, update, now):
    window.receive(update)
    window.draw(now)
    QtWidgets.QApplication.processEvents()


def texts(plot):
    return [text for _, text in plot.heading.entries]


def lanes(window):
    area = window.plots.eeg.sceneBoundingRect().toRect().adjusted(60, 0, 0, 0)
    return window.plots.grab(area)


def test_the_link_has_one_line_that_says_when_it_is_poor(window):
    show(window, news(0, 5, lost_share=0.004, behind_s=0.3), 5)
    assert window.side.link.text() == "Link: 0.4% lost, 0.3 s behind"
    show(window, news(5, 6, lost_share=0.004, behind_s=4.0), 6)
    assert window.side.link.text() == "Link: 0.4% lost, 4.0 s behind (poor)"


def test_every_measure_has_a_trace_with_its_channels_and_regions(window):
    show(window, news(0, 21), 21)
    plots = window.plots.measures
    assert list(plots) == ["omega", "omega_spatial", "sample_entropy", "focus_map"]
    assert texts(plots["sample_entropy"]) == ["C3 5.020", "C4 7.020", "frontal 13.02"]
    assert texts(plots["focus_map"])[-1] == "mean 10.52"
    curve = plots["omega_spatial"].hop_curves[0]
    assert (curve.xData[-1] + curve.pos().x(), curve.yData[-1]) == (-1, 4.02)
    window.controls.trace_actions["evidence"].trigger()
    window.draw(21)
    assert window.plots.measures["evidence"].isVisible()
    window.controls.trace_actions["omega"].trigger()
    window.draw(21)
    assert ("omega" in window.plots.measures, plots["omega"].isVisible()) == (False, False)


def test_an_omega_that_is_not_computed_takes_no_room(window):
    update = news(0, 5, measure="sample_entropy")
    update.features[0].values[:, 0] = np.nan
    show(window, update, 5)
    assert list(window.plots.measures) == ["sample_entropy", "omega_spatial", "focus_map"]


def test_omega_keeps_its_plot_when_a_channel_is_bad_from_the_start(window):
    window.resize(1100, 860)  # The red bar takes some of the height.
    update = news(0, 5, state="bad signal")
    update.features[0].values[:, 0] = np.nan
    show(window, update, 5)
    assert list(window.plots.measures) == ["omega", "omega_spatial", "sample_entropy", "focus_map"]


def test_p_is_on_a_log_axis_with_alpha_drawn_and_nan_as_a_gap(window):
    update = news(0, 4, alpha=0.001)
    update.features[0].values[:, 1] = [1, np.nan, 0.01, 0]
    show(window, update, 4)
    show(window, news(10, 11, alpha=0.001), 11)
    plot = window.plots.p_value
    np.testing.assert_array_equal(plot.hop_curves[0].yData, [0, np.nan, -2, -4, np.nan, -2])
    assert plot.alpha_line.value() == -3


def test_cues_and_detections_are_labelled_lines_at_their_times(window):
    show(window, news(0, 30, markers=[Marker("T1", 10), Marker("movement", 15), Marker("old", -5)]), 30)
    marks = window.plots.marks
    assert [look.text for _, look in marks.shown] == ["T1 (left)", "▼ movement"]
    view = window.plots.p_value.vb
    at_15_s = view.mapViewToScene(QtCore.QPointF(-15, 0)).x()
    yellow = where_coloured(window.plots.grab(), theme.YELLOW, tolerance=45).sum(axis=0)
    assert yellow.argmax() == pytest.approx(at_15_s, abs=2)
    assert yellow.max() > window.plots.height() / 2


def test_a_protocols_own_task_is_a_cue_once_it_has_been_announced(window):
    show(
        window, news(0, 30, markers=[Marker("task/tongue", 5), Marker("tongue", 10), Marker("other", 15)]), 30
    )
    assert [look.text for _, look in window.plots.marks.shown if look.colour == theme.GREEN] == ["tongue"]


def test_the_eeg_scrolled_a_frame_at_a_time_is_the_eeg_drawn_at_once(window):
    window.controls.scale.setCurrentIndex(window.controls.scale.findData(50))
    show(window, news(0, 30), 30)
    for frame in range(20):
        show(window, news(30 + frame * 0.2, 30.2 + frame * 0.2), 30.2 + frame * 0.2)
    scrolled = pixels(lanes(window))
    window.draw(100)
    window.draw(34)
    at_once = pixels(lanes(window))
    assert (at_once.max(axis=2) > 90).mean() > 0.05
    assert (np.abs(scrolled - at_once).max(axis=2) > 60).mean() < 0.002


@pytest.mark.parametrize("span_s", [30, 300])
def test_missing_samples_are_a_gap_in_the_eeg(window, span_s):
    window.controls.span.setCurrentIndex(window.controls.span.findData(span_s))
    window.receive(news(0, span_s / 3))
    show(window, news(span_s * 2 / 3, span_s), span_s)
    first, middle, last = np.array_split((pixels(lanes(window)).max(axis=2) > 70).sum(axis=0), 3)
    assert (first[5:-5].min() > 0, middle[5:-5].max(), last[5:-5].min() > 0) == (True, 0, True)


def test_the_topomap_shows_any_per_channel_measure_and_quality_and_picks_the_traces(window):
    show(window, news(0, 5, quality={"Cz": "flat"}), 5)
    head, choice = window.side.topomap, window.side.map_measure
    choice.setCurrentIndex(choice.findData("focus_map"))
    wait_until(lambda: show(window, Update(), 5) or len(head.discs) == 4)
    assert list(head.values.values()) == [9.004, 10.004, 11.004, 12.004]
    left, middle, right, unplaced = (head.discs[name].center() for name in CHANNELS)
    assert (left.x() < middle.x() < right.x(), unplaced.y() > middle.y()) == (True, True)
    assert count_pixels(head.grab(head.discs["Cz"].toRect()), theme.ALERT) > 200
    assert count_pixels(head.grab(head.discs["C3"].toRect()), theme.ALERT) == 0
    QtTest.QTest.mouseClick(head, theme.Qt.MouseButton.LeftButton, pos=unplaced.toPoint())
    window.draw(5)
    assert texts(window.plots.measures["focus_map"])[:2] == ["C4 11.00", "<b>own</b> 12.00"]


def test_simulated_and_a_problem_are_said_plainly_and_as_text(window):
    show(window, news(0, 2), 2)
    assert (window.simulated.isVisible(), window.problem.isVisible()) == (False, False)
    show(window, news(2, 3, simulated=True, problem="<h1>disk full", source="<i>amp", latency_ms=1.5), 3)
    assert window.simulated.isVisible()
    assert count_pixels(window.grab(), theme.ALERT) > 20_000
    assert window.problem.text() == "PROBLEM: <h1>disk full"
    assert all(fact in window.status_line.text() for fact in ("<i>amp", "1.5 ms"))
    formats = {label.textFormat() for label in window.findChildren(QtWidgets.QLabel)}
    assert formats == {theme.Qt.TextFormat.PlainText}


def test_frozen_plots_leave_the_state_and_the_counts_live_and_lose_nothing(window):
    show(window, news(0, 10), 10)
    window.controls.freeze.click()
    # The red bar changes the plots' size, so it appears before their picture is taken.
    show(window, Update((Status("bad signal"),)), 11)
    show(window, Update(), 11)
    before = pixels(window.plots.grab())
    show(window, news(10, 20, state="signal lost", detections=3, armed=False), 20)
    np.testing.assert_array_equal(pixels(window.plots.grab()), before)
    assert window.state.text() == "SIGNAL LOST"
    assert (window.side.detections.text(), window.control_bar.armed.text()) == ("3", "DISARMED")
    window.controls.freeze.click()
    window.draw(20)
    assert len(window.plots.measures["omega"].hop_curves[0].yData) == 20


def test_save_png_writes_the_window(window, tmp_path):
    show(window, news(0, 10), 10)
    window.controls.save.click()
    dialog = window.findChild(QtWidgets.QFileDialog)
    dialog.findChild(QtWidgets.QLineEdit).setText(str(tmp_path / "shot"))
    dialog.accept()
    assert QtGui.QImage(str(tmp_path / "shot.png")).size() == window.size()


@pytest.mark.parametrize("n_channels", [1, 1024])
def test_a_restart_with_any_number_of_unplaced_channels_is_drawn(window, n_channels):
    show(window, news(0, 5), 5)
    channels = tuple(f"E{number}" for number in range(n_channels))
    show(window, news(5, 10, channels=channels), 10)
    window.controls.page.setCurrentIndex(window.controls.page.count() - 1)
    head = window.side.topomap
    wait_until(lambda: show(window, Update(), 10) or tuple(head.discs) == channels)
    assert all(QtCore.QRectF(head.rect()).contains(disc) for disc in head.discs.values())
    assert (pixels(lanes(window)).max(axis=2) > 70).any()


def test_timestamps_that_run_ahead_of_the_clock_stay_in_view(window):
    show(window, news(500, 530), 100)
    assert (pixels(lanes(window)).max(axis=2) > 70).any(axis=0).mean() > 0.95


def test_no_reading_outlives_the_signal(window):
    show(window, news(0, 5, quality={"C3": "good"}), 5)
    side = window.side
    assert (side.value.text(), side.p.text(), side.health.text()) == (
        "0.004000",
        "0.010",
        "Channels: all 1 good",
    )
    show(window, Update((Status("signal lost", quality={"C3": "good"}, value=1, p=0.01),)), 9)
    assert (side.value.text(), side.p.text(), side.health.text()) == ("–", "–", "Channels: –")
    assert np.isnan(list(side.topomap.values.values())).all()


def test_dense_hops_are_thinned_without_losing_a_peak(window):
    show(window, news(0, 1), 1)
    columns = columns_for(CHANNELS)
    table = np.full((50_000, len(columns)), 0.5)
    table[31_234, 0] = 99
    show(window, Update(features=(OutletSamples(columns, 125.0, np.linspace(1, 30, len(table)), table),)), 30)
    drawn = window.plots.measures["omega"].hop_curves[0].yData
    assert (len(drawn) < 2000, np.nanmax(drawn)) == (True, 99)


def test_the_signal_check_shows_each_electrode_and_why_the_session_waits(window):
    raw = np.random.default_rng(0).normal(0, 20, (4, 500))
    raw[0] += 310 * np.sin(2 * np.pi * 50 * np.arange(500) / 250)
    raw[1] = np.nan
    watch = ElectrodeMonitor({name: row for row, name in enumerate(CHANNELS)}, 250)
    watch.add(raw)
    watch.check(0)
    gate = dict.fromkeys(CHANNELS, "good") | {"C4": "flat"}
    sent = Status("running", quality=gate, electrodes=watch.with_traces(), signal_check="It waits for <b>C3")
    show(window, Update((Status.from_json(sent.to_json()),)), 3)
    assert (window.electrodes.isVisible(), window.plots.isVisible()) == (True, False)
    assert window.check.text() == "Signal check. It waits for <b>C3"
    assert window.side.health.text() == "Channels: 2 of 4 bad: C3 mains hum, Cz nan"
    window.electrodes.grab()
    humming, empty, good, _ = (
        window.electrodes.grab(box.toRect()) for box in window.electrodes.cards.values()
    )
    assert (
        where_coloured(humming, theme.ORANGE, 60).sum() > 5000 > where_coloured(good, theme.ORANGE, 60).sum()
    )
    assert where_coloured(good, theme.SKY, 60).sum() > 200 > where_coloured(empty, theme.SKY, 60).sum()
    show(window, news(3, 5), 5)
    assert (window.check.isVisible(), window.plots.isVisible()) == (False, True)


def test_a_session_shows_its_block_trial_and_time_left_and_a_caution(window):
    show(window, news(0, 2), 2)
    assert (window.progress.isVisible(), window.caution.isVisible()) == (False, False)
    session = {"stage": "Block 2 of 3", "trial": 5, "n_trials": 12, "seconds_left": 421.2}
    show(window, news(2, 3, caution="It is untrained.", **session), 3)
    parts = [part.strip() for part in window.progress.text().split("|")]
    assert parts == ["Block 2 of 3", "Trial 5 of 12", "7:01 left"]
    assert window.progress.isVisible()
    assert (window.caution.isVisible(), window.caution.text()) == (True, "It is untrained.")


def test_a_model_features_its_evidence_and_threshold_with_omega_below(window):
    show(window, news(0, 21, threshold=7.5), 21)
    evidence, omega, *_ = window.plots.measures.values()
    assert (evidence.heading.title, omega.heading.title) == ("Evidence", "Spatio-temporal Ω")
    assert evidence.height() > 2 * omega.height()
    assert not window.plots.p_value.heading.isVisible()
    assert (window.side.value.text(), window.side.p.text()) == ("3.020", "7.50")
    at_threshold = evidence.vb.mapViewToScene(QtCore.QPointF(0, 7.5)).y()
    yellow = where_coloured(window.plots.grab(), theme.YELLOW, tolerance=60).sum(axis=1)
    assert yellow.argmax() == pytest.approx(at_threshold, abs=2)


def test_a_models_status_is_drawn_before_its_first_hop(window):
    show(window, Update((Status(state="warming up", threshold=7.5),), (), (), ()), 1)
    assert not window.plots.measures
    assert window.plots.eeg.height() > window.plots.height() / 2


@pytest.mark.parametrize("tick_all", [False, True])
def test_on_a_laptops_screen_no_label_overprints_and_no_legend_is_cut(window, tick_all):
    window.resize(1297, 700)
    regions = ("frontal", "central", "parietal", "temporal", "occipital")
    sites = [f"measure{n}_{site}" for n in range(9) for site in (*MOTOR22, *regions[: 5 * (n == 0)])]
    values = np.random.default_rng(0).random((30, 1 + len(sites))) / 1000
    features = OutletSamples(("p", *sites), 1.0, np.arange(30.0), values)
    show(window, news(0, 30, channels=MOTOR22, measure="measure0")._replace(features=(features,)), 30)
    for action in window.controls.trace_actions.values() if tick_all else ():
        if not action.isChecked():
            action.trigger()
    show(window, Update(), 30)
    plots = [*window.plots.measures.values(), window.plots.p_value]
    assert window.height() == 700
    assert len(plots) == 10 if tick_all else 2 <= len(plots) < 10
    for plot in plots:
        boxes = plot.heading.boxes(plot.heading.size().width())
        assert len(boxes) == 1 + len(plot.heading.entries)
        assert all(plot.heading.rect().adjusted(0, 0, 2, 0).contains(box) for box in boxes)
        assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
        (ticks,) = plot.getAxis("left")._tickLevels
        heights = sorted(plot.vb.mapViewToScene(QtCore.QPointF(0, value)).y() for value, _ in ticks)
        assert all(below - above >= 11 for above, below in pairwise(heights))
        assert tick_all or len(ticks) >= 2
