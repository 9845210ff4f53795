import json
import shutil

import numpy as np
import pandas as pd
import pytest

import rtcx
from rtcx import Config, InputError, InputWarning, Recording, read_recording
from rtcx.files.find import find_recordings
from rtcx.files.study_folder import find_session_files
from rtcx.measures import omega_temporal, sample_entropy
from rtcx.study.scoring.trials import find_trials
from rtcx.study.tabulation.curves import group_curve, learning_curves
from rtcx.study.tabulation.trial_changes import COLUMNS, trial_changes
from tests import commands
from tests.session_files import CUED, REST, SECOND_CUED, TEST, TRAINING, add_marker, copy_block, stamps_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Running on 2 of")
SCORES = ("n_cues", "n_hits", "chance_rate", "median_latency_s", "auc", "false_alarms_at_rest", "n_idle_hits")


def summarise(folder):
    return rtcx.study.summary(folder, folder / "results", jobs=1)


def test_a_folder_of_the_last_release_gets_the_scores_and_grades_of_analyze(tmp_path):
    result = rtcx.study.summary(TRAINING, tmp_path / "out", jobs=1)
    assert [(row["person"], row["sitting"], row["block"], row["kind"]) for row in result.blocks] == [
        ("training", 1, at, kind) for at, kind in enumerate(("rest", "cued", "cued", "test"), 1)
    ]
    assert {(row["date"], row["feedback"]) for row in result.blocks} == {("2026-12-24", "none")}
    assert [row["detector"].split()[0] for row in result.blocks] == [*["untrained:"] * 3, "calibrated"]
    for row, analysed in zip(result.blocks, rtcx.study.analyze(TRAINING, tmp_path, jobs=1), strict=True):
        scores = analysed.summary["scores"] or analysed.summary["at_rest"] | {"n_cues": 0}
        assert [row[key] for key in SCORES] == [scores.get(key) for key in SCORES]
        assert (row["p"], row["grade"]) == (scores.get("p_by_cue"), analysed.grade)
        assert row["valid_share"] == analysed.summary["valid_share"]
        hits = [each for each in result.trials if each["block"] == row["block"] and each["hit"]]
        assert [each["latency_s"] for each in hits] == scores.get("latencies_s", [])
    assert result.blocks[-1]["n_hits"] > 3


def test_parts_make_one_row_and_a_rejected_trial_is_listed_but_not_scored(tmp_path):
    first = copy_block(CUED, tmp_path / "p01" / "sitting2_block3_feedback.xdf")
    copy_block(SECOND_CUED, first.with_name("sitting2_block3_feedback_part2.xdf"))
    add_marker(first, "trial/rejected", stamps_of(first, "left", "right")[0])
    result = summarise(tmp_path)
    (row,) = result.blocks
    assert [row[key] for key in ("kind", "feedback", "n_cues", "n_rejected")] == ["cued", "real", 11, 1]
    assert [(each["trial"], each["rejected"]) for each in result.trials] == [
        (at, at == 1) for at in range(1, 13)
    ]
    assert (result.trials[0]["hit"], result.trials[0]["mu_change_C3"] is None) == (None, False)
    rtcx.study.analyze(first.parent, tmp_path / "analysed", jobs=1)
    pooled = json.loads((tmp_path / "analysed" / "pooled.json").read_text("utf-8"))["scores"]
    assert [row[key] for key in SCORES] == pytest.approx([pooled[key] for key in SCORES])
    assert sum(each["hit"] for each in result.trials[1:]) == row["n_hits"]


def test_unlike_blocks_never_share_a_curve_and_every_person_counts_the_same():
    usual = {"simulated": 0, "protocol": "train", "kind": "cued", "feedback": "real", "detector": "model"}
    usual |= {"person": "a", "sitting": 1, "model": "x1", "n_cues": 10, "n_hits": 2, "hit_rate": 0.2}
    usual |= {"chance_rate": 0.1, "minutes_at_rest": 1, "n_false_alarms_at_rest": 3}
    changes = {"simulated": 1, "protocol": "check", "kind": "control", "feedback": "sham", "detector": "own"}
    unlike = [usual | {key: value, "n_hits": 10} for key, value in changes.items()]
    like = [usual, usual | {"n_hits": 4, "model": "x2"}, usual | {"person": "b", "n_cues": 2, "n_hits": 1}]
    arms = learning_curves([*unlike, *like])
    (people,) = (people for people in arms.values() if len(people) == 2)
    assert len(arms) == 6
    assert group_curve(people)[1][:4] == pytest.approx((22, (0.3 + 0.5) / 2, 0.1, 3))


def test_the_command_keeps_text_as_text_and_a_bad_file_costs_only_its_rows(tmp_path):
    person = "=1+1 $a$ & 李"
    copy_block(TEST, tmp_path / person / TEST.name, is_real=True)
    copy_block(CUED, tmp_path / "rehearsal" / CUED.name)
    copy_block(CUED, tmp_path / "rehearsal copy" / CUED.name)
    (tmp_path / person / CUED.name).write_bytes(b"XDF:broken")
    before = find_recordings(tmp_path)
    done = commands.rtcx("summary", tmp_path, "--out", tmp_path / "out", "--jobs", 1)
    assert (done.returncode, "2 people, 2 sittings, 2 blocks" in done.stdout) == (0, True), done.stderr
    assert f"Warning: {person}/{CUED.name}" in done.stderr
    assert "is a copy of rehearsal/" in done.stderr
    assert done.stderr.count("Running on 2 of") == 1
    for name in ("blocks", "trials"):
        table = pd.read_csv(tmp_path / "out" / f"{name}.tsv", sep="\t")
        assert dict(zip(table.person, table.simulated, strict=True)) == {f"'{person}": 0, "rehearsal": 1}
        assert list(table) == list(json.loads((tmp_path / "out" / f"{name}.json").read_text("utf-8")))
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<h2>=1+1 $a$ &amp; 李</h2>" in report
    assert "Simulated, and shown separately: rehearsal." in report
    assert find_recordings(tmp_path) == before


def test_a_second_run_scores_only_what_has_changed(tmp_path):
    paths = [copy_block(block, tmp_path / "p01" / block.name) for block in (REST, CUED)]
    first, second = summarise(tmp_path), summarise(tmp_path)
    assert (first.n_reused, second.n_reused) == (0, 2)
    assert (first.blocks, first.trials) == (second.blocks, second.trials)
    add_marker(paths[1], "trial/rejected", stamps_of(paths[1], "left")[0])
    paths[0].parent.rename(tmp_path / "p02")
    third = summarise(tmp_path)
    assert (third.n_reused, third.blocks[0]["person"], third.blocks[1]["n_cues"]) == (1, "p02", 5)
    for entry in (tmp_path / "results").glob(".*/*.json"):
        entry.write_text("{")
    assert summarise(tmp_path).blocks == third.blocks


def test_mistakes_are_refused_and_nothing_of_the_users_is_replaced(tmp_path):
    with pytest.raises(InputError, match="There is no folder"):
        summarise(tmp_path / "missing")
    shutil.copy(TRAINING.with_name("gaps.xdf"), tmp_path)
    with pytest.raises(InputError, match="use `rtcx analyze`"):
        summarise(tmp_path)
    (tmp_path / "trials.tsv").write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        rtcx.study.summary(TRAINING, tmp_path)
    copy_block(REST, tmp_path / REST.name)
    with pytest.warns(InputWarning, match="Left out.*gaps.xdf"):
        assert len(summarise(tmp_path).blocks) == 1


def test_sessions_in_one_recording_follow_the_numbered_sittings_by_day_and_protocol(tmp_path):
    stems = {
        "sitting2_block1_rest": 2,
        "sitting10_block2_cued": 10,
        "sitting10_block10_test": 10,
        "cued_2026-01-05_10-00-00": 11,
        "control_2026-01-05_10-20-00": 11,
        "cued_2026-01-05_15-00-00": 12,
        "control_2026-01-06_09-00-00": 13,
    }
    for stem in stems:
        (tmp_path / f"{stem}.xdf").touch()
    copy_block(CUED, tmp_path / "renamed.xdf")
    files, others = find_session_files(tmp_path)
    assert ([(file.path.stem, file.sitting) for file in files], others) == (
        [*stems.items(), ("renamed", 14)],
        [],
    )


def test_a_trials_changes_compare_the_middle_of_its_task_with_the_time_before_its_cue():
    seconds = np.arange(250 * 40) / 250
    mu, beta = (20 * np.sin(2 * np.pi * hz * seconds) for hz in (10.5, 20))
    in_task = (seconds % 10 >= 5) & (seconds % 10 < 9)
    c3, c4 = np.where(in_task, 0.5, 1) * mu + beta, mu + np.where(in_task, 2, 1) * beta
    c4[(seconds > 24) & (seconds < 24.5)] = np.nan
    events = [(onset, 4, "right") for onset in (1, 15, 25, 35)]
    recording = Recording.from_array([c4, c3], 250, ["C4", "C3"], events=events)
    changes = pd.DataFrame(trial_changes(recording, Config(), find_trials(recording)), columns=COLUMNS)
    assert changes.iloc[1, :4].tolist() == pytest.approx([-75, 0, 0, 300], abs=0.5)
    assert changes.isna().sum(axis=1).tolist() == [8, 0, 4, 0]


def test_the_complexity_of_a_trial_is_that_of_the_band_passed_signal():
    from scipy import signal

    recording = read_recording(TEST)
    trials = find_trials(recording)
    changes = pd.DataFrame(trial_changes(recording, Config(), trials), columns=COLUMNS)
    c4 = signal.sosfilt(signal.butter(4, (8, 30), "bandpass", fs=125, output="sos"), recording.data[1])
    # Windows end on a grid of 25 samples.
    before, during = (
        np.array(
            [c4[end - 250 : end] for end in (((trials.onsets + delay_s) * 125 + 1) // 25 * 25).astype(int)]
        )
        for delay_s in (0, (trials.ends - trials.onsets) / 2 + 1)
    )
    for name, measure in (("omega", omega_temporal), ("sample_entropy", sample_entropy)):
        np.testing.assert_allclose(changes[f"{name}_change_C4"], measure(during) - measure(before), atol=0.01)
