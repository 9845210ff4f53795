"""`score`: the same figures as `analyze`, from every form of detections."""

import dataclasses
import json

import numpy as np
import pytest

import rtcx
from rtcx import Config, InputError, InputWarning, Recording
from rtcx.files.xdf import writer
from rtcx.study.core.run_engine import run_engine
from tests import commands

ONSETS = 70 + np.cumsum(np.random.default_rng(0).uniform(9, 15, 20)).round(1)
TIMES = np.array([20.0, 40.0, *(ONSETS[:16] + 1.5)])
EEG = np.random.default_rng(0).normal(0, 20, (2, 125 * 400))


def cued(*events):
    cues = [(onset, 0, "left") for onset in ONSETS]
    return Recording.from_array(EEG, 125, ["C3", "C4"], events=[*cues, *events])


@pytest.fixture(scope="module")
def expected():
    return rtcx.study.score(cued(), detections=TIMES).scores


def test_times_are_counted_as_hits_and_as_false_alarms_at_rest(expected):
    assert (expected["n_hits"], expected["n_cues"], expected["n_false_alarms_at_rest"]) == (16, 20, 2)
    assert expected["median_latency_s"] == 1.5
    # Rest ends 3 s before the first cue, and begins again 10 s after the last task.
    assert 60 * expected["minutes_at_rest"] == pytest.approx(ONSETS[0] - 3 + 400 - ONSETS[-1] - 14)
    assert rtcx.study.score(cued(), TIMES[::-1].tolist()).sentences.works.startswith("The switch works")
    assert rtcx.study.score(cued(), []).grade == "none"


def test_the_detections_of_analyze_get_the_figures_of_analyze(data, tmp_path):
    run, rest = (data / "eegmmidb" / f"S002R{number}.edf" for number in ("03", "01"))
    config = Config(measures=())
    rtcx.study.analyze(run, tmp_path, config, rest=rest, jobs=1)
    pooled = json.loads((tmp_path / "pooled.json").read_text())
    analysis = run_engine(rtcx.read_recording(rest), config)
    start_s = analysis.times[~np.isnan(analysis.column("p"))][0]
    scored = rtcx.study.score(run, tmp_path, rest=rest, start_s=start_s)
    assert scored.scores["n_hits"] > 0 < scored.scores["minutes_at_rest"]
    for key, value in scored.scores.items():
        assert key.startswith("auc") or value == pooled["scores"][key], key
    assert [*scored.sentences[:2], scored.grade] == [*pooled["sentences"][:2], pooled["grade"]]


def test_the_markers_of_detections_remove_no_rest(expected):
    marked = cued(*((time, 0, "Click") for time in TIMES))
    assert rtcx.study.score(marked, "click").scores == expected
    assert rtcx.study.score(marked, TIMES).scores == expected
    with pytest.raises(InputError, match="Did you mean 'Click'"):
        rtcx.study.score(marked, "Clik")
    with pytest.raises(InputError, match="include its cues"):
        rtcx.study.score(marked, "left")


def test_a_table_gives_the_rows_of_its_label(expected, tmp_path):
    rows = [*(f"{time}\t0\thit" for time in TIMES), *(f"{onset}\t4\tleft" for onset in ONSETS)]
    (table := tmp_path / "a.tsv").write_text("\n".join(["onset\tduration\ttrial_type", *rows]))
    assert rtcx.study.score(cued(), table, labels=["hit"]).scores == expected
    with pytest.raises(InputError, match="include its cues"), pytest.warns(InputWarning, match="hit, left"):
        rtcx.study.score(cued(), table)
    for text in ("onset\tduration\n1\t0\nn/a\t0\n", "1.5\n2.5\n"):
        table.write_text(text)
        with pytest.raises(InputError, match=r"no onset.*a time in seconds in every row") as error:
            rtcx.study.score(cued(), table)
        assert "ignored" not in str(error.value)


def test_the_command_scores_a_stream_whose_labels_are_those_of_the_cues(expected, tmp_path):
    def header(number, name, kind, n_channels, sfreq, value_type):
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{n_channels}</channel_count>"
            f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{value_type}</channel_format></info>"
        )
        return writer.stream_header(number, xml)

    chunks = [writer.file_header(), header(1, "amp", "EEG", 2, 125, "double64")]
    chunks.append(writer.numeric_samples(1, EEG.T, 5000 + np.arange(EEG.shape[1]) / 125))
    for number, name, times in ((2, "cues", ONSETS), (3, "classifier", TIMES)):
        chunks.append(header(number, name, "Markers", 1, 0, "string"))
        chunks += [writer.text_sample(number, "left", 5000 + time) for time in times]
    (path := tmp_path / "a.xdf").write_bytes(b"".join(chunks))
    done = commands.rtcx("score", path, "--detections", "classifier", "--out", tmp_path / "a.json")
    assert "it hit 16 of 20 cues" in done.stdout, done.stderr
    scores = json.loads((tmp_path / "a.json").read_text())["scores"]
    assert scores["false_alarms_at_rest"] == pytest.approx(expected["false_alarms_at_rest"])


def test_what_the_operator_disarmed_is_left_out():
    recording = cued((10, 0, "operator/disarmed"), (ONSETS[1] + 6, 0, "operator/armed"))
    scores = rtcx.study.score(recording, TIMES).scores
    assert (scores["n_hits"], scores["n_cues"], scores["n_false_alarms_at_rest"]) == (14, 18, 0)


@pytest.mark.parametrize(
    ("times", "remedy"),
    [
        ([*TIMES, np.nan], "1 time of NaN"),
        (TIMES * 1000, "milliseconds"),
        (TIMES * 125, "sample numbers, divide them by 125"),
        (TIMES / 60, "minutes"),
        (TIMES + 1.7e9, "another clock"),
        (TIMES - 200, "another clock"),
        (np.arange(500) % 2, "zeros and ones"),
        (np.ones((5, 3)), "flat list"),
        (None, "flat list"),
        ([TIMES, TIMES], "2 sets of detections for 1 recording"),
        ({"other.edf": TIMES}, "no detections for array"),
        ("missing.tsv", "no table"),
    ],
)
def test_times_that_are_no_seconds_are_refused_with_the_remedy(times, remedy):
    with pytest.raises(InputError, match=remedy):
        rtcx.study.score(cued(), times)


def test_a_detection_just_after_the_end_is_left_out_with_a_warning(expected):
    with pytest.warns(InputWarning, match="1 detection outside"):
        assert rtcx.study.score(cued(), [*TIMES, 402]).scores == expected


def test_disarming_late_in_a_protocols_longer_hit_window_drops_the_trial():
    recording = cued((ONSETS[0] + 5.5, 0, "operator/disarmed"), (ONSETS[0] + 7, 0, "operator/armed"))
    recording = dataclasses.replace(recording, stored={"session": {"protocol": {"hit_window_s": [1, 7]}}})
    scores = rtcx.study.score(recording, ONSETS + 6).scores
    assert (scores["n_hits"], scores["n_cues"]) == (19, 19)
