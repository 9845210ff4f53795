import base64
import html
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from rtcx import Config, InputWarning, Recording, read_recording
from rtcx.study.analysis.report import write_summary_and_report
from rtcx.study.analysis.summary import describe, pool
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import Analysis, run_engine
from rtcx.study.html.page import Page, new_figure, plot_text
from rtcx.study.scoring.baselines import focus_around
from rtcx.study.scoring.verdict import judge_control
from tests.study.cued import QUICK, altered, flattened, simulated_session

HOSTILE = "<script>$\\x{$</script>脳\x1b[2J"


def summarise(recording, folder, config=QUICK, model=None, **options):
    analysis = run_engine(recording, config, model=model)
    summary = write_summary_and_report(analysis, folder, "x", model=model, **options)
    assert json.loads((folder / "x_summary.json").read_text("utf-8")) == summary
    return summary, (folder / "x_report.html").read_text("utf-8")


def texts_in_figures(page):
    images = re.findall(r"svg\+xml;base64,([^\"]+)", page)
    return ["".join(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]


def noise(duration_s, channels=("C3", "C4"), **options):
    data = np.random.default_rng(0).normal(0, 10, (len(channels), duration_s * 125))
    return Recording.from_array(data, 125, channels, **options)


PAIR = QUICK.replace(montage=("C3", "C4"))


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    """Summaries and pages under one model: of its own session, a new one, and a control block."""
    fitted = simulated_session(1, n_cues=12)
    model = calibrate(fitted, PAIR, false_alarms=0.2).model
    recordings = fitted, simulated_session(2, n_cues=8), simulated_session(3, "control", n_cues=8)
    return [summarise(each, tmp_path_factory.mktemp("report"), PAIR, model) for each in recordings]


def test_a_real_run_gets_every_score_and_figure_and_opens_with_no_better_than_chance(data, tmp_path):
    summary, page = summarise(read_recording(data / "eegmmidb" / "S003R04.edf"), tmp_path)
    assert Config.checked(summary["config"]) == QUICK
    assert [summary[key]["n_cues"] for key in ("scores", "roberts_rule", "mu_power")] == [15] * 3
    assert page.index("no better than chance") < page.index("<table")
    assert "no better than chance" in describe(summary)[0]
    labels = ("left cue", "Time from the cue", "False alarms per minute", "railed", "|v*|")
    assert all(label in text for label, text in zip(labels, texts_in_figures(page), strict=True))
    assert not re.search(r"<script|<link|https?://", page)


def test_a_model_is_praised_only_on_a_recording_that_it_was_not_fitted_on(sessions):
    (fitted, _), (new, page), _ = sessions
    assert fitted["verdict"]["headline"].startswith("Not a fair test")
    assert new["verdict"]["headline"] == "Detection is better than chance."
    assert "no better than chance" not in page
    assert "Simulated EEG" in page
    assert any("Simulated EEG" in line for line in describe(new))


def test_a_control_block_of_two_cues_does_not_pass(sessions):
    scores = sessions[2][0]["scores"] | {"n_cues": 2}
    assert "too few cues" in judge_control(scores)["headline"]


def test_a_pool_keeps_control_blocks_apart_and_leaves_out_what_was_fitted(sessions):
    fitted, new, control = (summary for summary, _ in sessions)
    assert control["verdict"]["headline"].startswith("The control block passes")
    pooled = pool([fitted, new, new, control])
    assert (pooled["scores"]["n_cues"], pooled["control"]["n_cues"]) == (8, 8)
    assert "copies of another recording (cued2.xdf)" in describe(pooled)[4]
    assert pooled["scores"]["minutes_at_rest"] == sum(
        each["at_rest"]["minutes_at_rest"] for each in (new, control)
    )
    assert "The control block passes" in describe(pooled)[6]
    assert "fitted on (1 of 4)" in describe(pooled)[3]
    assert pool([new]) is None


def test_a_control_block_that_follows_the_cues_fails_the_pool(sessions):
    new = sessions[1][0]
    verdict = pool(
        [new, new | {"recording": new["recording"] | {"protocol": "control", "fingerprint": None}}]
    )["verdict"]
    assert "The control block fails" in verdict["headline"]
    assert verdict["tone"] == "bad"


def test_only_a_fair_test_is_graded_and_a_control_block_counts_as_idle_cues(sessions):
    fitted, new, control = (summary for summary, _ in sessions)
    assert [each["grade"] for each in (fitted, new, control)] == ["unknown", "usable", "unknown"]
    pooled = pool([new, control])
    assert (pooled["grade"], pooled["scores"]["n_idle"]) == ("usable", 8)
    follows_cues = control | {"at_rest": control["at_rest"] | {"n_idle_hits": 8}}
    assert pool([new, follows_cues])["grade"] == "none"


CUES = [(onset, 0, "left") for onset in (1, 20, 35)]


@pytest.mark.parametrize(
    ("recording", "config", "headline"),
    [
        (noise(2, events=CUES), PAIR, "Too short"),
        (noise(4, events=CUES), PAIR, "No decision"),
        (flattened(noise(40, events=CUES), ["C3", "C4"]), PAIR, "No decision"),
        (noise(40, events=CUES, gaps=[(2400, 3.0)]), PAIR, "Too few cues"),
        (noise(40, events=[(20, 0, "movement/left")]), PAIR, "Not scored: no cues"),
        (noise(40, events=[(20, 0, "attempt")]), PAIR, "Too few marked attempts"),
        (noise(40, events=[(0, 40, "T0")]), PAIR, "Rest: "),
        (noise(60, events=CUES), PAIR.replace(window={"hop_s": 1.5}, signal={"sfreq": 100}), "Too few cues"),
        (noise(60, events=[(50, 5, "seizure")]), PAIR.replace(detector={"test": "sustained"}), "The alarms"),
    ],
)
def test_any_recording_gets_a_verdict_that_fits_it(recording, config, headline, tmp_path):
    summary, page = summarise(recording, tmp_path, config)
    assert describe(summary)[0].startswith(headline)
    assert headline in page


def test_names_stay_text_in_a_report_with_no_detector_no_omega_and_no_such_cue(tmp_path):
    config = Config(montage="all", measures=("hjorth_mobility",), detector={"test": "none"})
    recording = noise(10, ("$\\x{$脳", "b"), events=[(5, 0, "go")], path=HOSTILE.replace("/", ""))
    with pytest.warns(InputWarning, match="no marker stop.*one of: go"):
        summary, page = summarise(flattened(recording, ["b"]), tmp_path, config, cue_labels=["stop"])
    assert summary["verdict"]["headline"] == "Measures only."
    assert "<script" not in page
    assert "$\\x{$脳" in texts_in_figures(page)[-1]


def test_every_part_of_a_page_is_escaped():
    page, figure = Page(HOSTILE, HOSTILE), new_figure(1)
    figure.text(0, 0, plot_text(HOSTILE))
    page.figure(figure, HOSTILE)
    page.table([HOSTILE], [[HOSTILE]], HOSTILE)
    page.verdict(HOSTILE, HOSTILE)
    page.folded(HOSTILE, HOSTILE)
    for add in (page.heading, page.paragraph, page.caution):
        add(HOSTILE)
    text, shown = page.html(), HOSTILE.replace("\x1b", "\\x1b")
    assert not re.search("<script|\x1b", text)
    assert html.unescape(text).count(shown) == 15
    assert shown in texts_in_figures(text)[0]


def test_the_report_of_ten_hours_stays_small(tmp_path):
    events = [(onset, 0, "T1") for onset in range(10, 36_000, 15)]
    recording = Recording.from_array(np.zeros(36_000), 1, ["x"], events=events)
    times = np.arange(4.0, 36_000)
    table = np.random.default_rng(0).random((len(times), 4))
    quality = np.where(table[:, :1] < 0.01, "flat", "good").astype(object)
    analysis = Analysis(
        recording, QUICK, ("x",), ("omega", "p", "valid", "evidence"), times, table, [], quality
    )
    assert write_summary_and_report(analysis, tmp_path, "x")["scores"]["n_cues"] == len(events)
    assert (tmp_path / "x_report.html").stat().st_size < 1_000_000


def test_the_maps_show_a_source_where_and_when_it_is_even_after_a_gap():
    recording = simulated_session(0, "control", n_cues=1)
    data = recording.data.copy()
    data[recording.channels.index("CP4")] += 200 * np.sin(np.arange(data.shape[1]) * 2 * np.pi * 15 / 250)
    maps = focus_around(altered(recording, data, gaps=[(2500, 50.0), (5000, 1.0)]), QUICK, 67.5)
    assert list(maps) == ["−2 to −1 s", "−1 to 0 s", "0 to 1 s", "1 to 2 s"]
    assert all(grid[2, 4] > 0.95 for grid in maps.values())


def test_a_self_paced_report_draws_the_key_presses_and_the_spans_that_it_scores(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Page, "figure", lambda page, figure, caption: drawn.append(figure))
    summary, _ = summarise(noise(90, events=[(at, 0, "attempt") for at in (20, 45, 70)]), tmp_path, PAIR)
    parts = {artist.get_label(): artist for artist in drawn[0].axes[-1].get_children()}
    assert [line[0, 0] for line in parts["key press"].get_segments()] == [20, 45, 70]
    first_span = parts["−3 to 5 s from a key press"].get_paths()[0].get_extents()
    assert (first_span.x0, first_span.x1) == (17, 25)
    assert len(parts["false alarm"].get_xdata()) == summary["attempts"]["n_false_alarms"] > 0
