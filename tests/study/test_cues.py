"""Which markers count as cues, and what the studies say about their markers, files and channels."""

import mne
import numpy as np
import pytest

from rtcx import Config, InputError, InputWarning, Recording, markers
from rtcx.study import analyze, calibrate
from rtcx.study.scoring.trials import find_trials
from tests.commands import rtcx
from tests.study.recordings import read_tsv, write_noise

BARE = Config(montage=("C3", "Cz", "C4"), measures=(), detector={"test": "none"})
NOTES = [(8 * (at + 1), 4, ("left_hand", "feet", "tongue")[at % 3]) for at in range(12)]
at_chance = pytest.mark.filterwarnings("ignore:.*Do not rely on this model")


@pytest.mark.parametrize(
    ("task", "labels"),
    [
        ("left", ["left_hand", "Left Hand", "LeftHand", "left-fist", "imagine left", "Comment/left_hand"]),
        ("right", ["right hand", "RIGHT_HAND", "hand_right", "MI_right", "right hand imagery", "770"]),
        ("feet", ["foot", "Feet", "both feet", "both_feet", "771"]),
        (None, ["hand/left", "task/feet", "movement/left", "note/left hand", "left foot", "right_hand_end"]),
        (None, ["left_hand_right_foot", "bright", "left click", "hands", "cue", ""]),
    ],
)
def test_the_usual_spellings_of_a_task_are_cues(task, labels):
    assert [markers.cue_task(label) for label in labels] == [task] * len(labels)


def test_a_spelling_keeps_its_marker_code_and_a_users_task_keeps_its_name():
    assert [markers.code(label) for label in ("left_hand", "foot", "hand/left")] == [20999, 20999, 20101]
    recording = Recording.from_array(np.zeros(600), 10, events=[(10, 0, "3")])
    assert find_trials(recording, ["3=foot"]).sides == ("foot",)


def test_a_class_name_at_the_start_of_a_trial_does_not_double_its_cue():
    events = [(10, 0, "feet"), (12, 0, "771"), (20, 0, "left hand"), (23, 0, "769"), (30, 0, "right hand")]
    trials = find_trials(Recording.from_array(np.zeros(600), 10, events=events))
    assert (trials.onsets.tolist(), trials.sides) == ([12, 23, 30], ("feet", "left", "right"))


@at_chance
def test_calibration_accounts_for_every_marker(tmp_path):
    others = [(3, 0, "blink"), (5, 0, "wait"), (12, 0, "T0"), (16.1, 0, "feet")]
    path = write_noise(tmp_path / "a.edf", seconds=110, notes=[*NOTES, *others])
    assert calibrate(path, BARE, idle="wait").markers == (
        ("feet", 4, "cue: feet"),
        ("left_hand", 4, "cue: left"),
        ("wait", 1, "idle cue"),
        ("T0", 1, "rest"),
        ("tongue", 4, "ignored"),
        ("blink", 1, "ignored"),
        ("feet", 1, "ignored"),
    )


def test_the_command_and_its_report_name_the_markers_and_a_mistyped_cue(tmp_path):
    path = write_noise(tmp_path / "a.edf", seconds=110, notes=NOTES)
    result = rtcx("calibrate", path, "--cue", "left_hand=left", "--cue", "fete=feet", "--out", tmp_path / "m")
    assert "--cue 'fete=feet' matches no marker in any recording. Did you mean 'feet'?" in result.stderr
    assert "Used as cue for left: 'left_hand' (4)" in result.stdout
    assert "Ignored markers: 'feet' (4), 'tongue' (4)" in result.stdout
    assert "<td>tongue</td>" in (tmp_path / "m_report.html").read_text("utf-8")


def test_analyze_warns_only_of_a_cue_that_no_recording_has(tmp_path):
    write_noise(tmp_path / "in" / "a.edf", 0, notes=[(15, 4, "go")])
    write_noise(tmp_path / "in" / "b.edf", 1, notes=[(15, 4, "feet")])
    with pytest.warns(InputWarning) as caught:
        analyze(tmp_path / "in", tmp_path / "out", cues=["go", "feet", "fete=feet"], jobs=1)
    assert [
        str(each.message).split(" in any")[0] for each in caught if "matches no" in str(each.message)
    ] == ["--cue 'fete=feet' matches no marker"]


def test_files_of_one_name_are_told_apart_in_warnings_and_errors(tmp_path):
    for run in ("run1", "run2"):
        write_noise(tmp_path / run / "data" / "EEG.edf", notes=[(5, 0, "2")])
    with (
        pytest.warns(InputWarning) as caught,
        pytest.raises(InputError, match=r"^run1/data/EEG.edf has no cues.*; run2/data/EEG.edf has no cues"),
    ):
        calibrate(tmp_path, sfreq=200)
    assert [str(each.message).split()[0] for each in caught] == ["run1/data/EEG.edf", "run2/data/EEG.edf"]


@pytest.mark.parametrize("labels", [("TP9", "AF7", "AF8", "TP10"), ("Fz", "Cz", "C4")])
def test_without_the_detectors_channels_analyze_measures_all_unless_a_config_is_given(tmp_path, labels):
    path = write_noise(tmp_path / "muse.edf", seconds=10, labels=labels)
    with pytest.warns(InputWarning, match="has no C3.*without a detector"):
        (result,) = analyze(path, tmp_path / "out")
    assert (result.summary["channels"], result.summary["verdict"]["headline"]) == (
        [*labels],
        "Measures only.",
    )
    row = read_tsv(tmp_path / "out" / "muse_hops.tsv")[0]
    assert all(float(row[column]) > 0 for column in ("omega_spatial", f"sample_entropy_{labels[0]}"))
    with pytest.warns(InputWarning):
        assert analyze(path, tmp_path / "strict", Config())[0].error


def test_a_surface_laplacian_is_measured(tmp_path):
    info = mne.create_info(["C3", "Cz", "C4"], 125, "csd")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 5e-3, (3, 1250)), info, verbose="error")
    with pytest.warns(InputWarning) as caught:
        (result,) = analyze(raw, tmp_path)
    assert "type csd" in str(caught[0].message)
    assert result.summary["valid_share"] == 1
