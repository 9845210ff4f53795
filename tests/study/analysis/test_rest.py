"""Rest, idle cues and copies, from the files that a user names to the verdict."""

import json

import numpy as np
import pytest
from scipy import signal

from rtcx import Config, InputWarning, Recording, study
from tests.commands import rtcx
from tests.study.recordings import write_noise

PAIR = Config(montage=("C3", "C4"), measures=("omega",))


def test_the_command_counts_false_alarms_in_rest_and_in_idle_trials(tmp_path):
    notes = [(onset, None, "2.000" if onset % 20 else "1.000") for onset in range(20, 100, 10)]
    cued = write_noise(tmp_path / "cued.edf", 1, 100, notes=notes)
    rest = write_noise(tmp_path / "rest.edf", 2, 73)
    result = rtcx(
        "analyze", cued, "--rest", rest, "--cue", 2, "--cue", "1=idle", "--out", tmp_path, "--jobs", 1
    )
    assert result.returncode == 0, result.stderr
    scores = json.loads((tmp_path / "pooled.json").read_text())["scores"]
    # After 13 s of warm-up: a minute of rest, the wait before the first task, and three idle trials.
    assert (scores["n_cues"], 60 * scores["minutes_at_rest"]) == (4, pytest.approx(60 + 14 + 15, abs=0.1))
    assert scores["n_idle"] == 4
    assert f"by mistake about {scores['false_alarms_at_rest']:.1f} times per minute" in result.stdout


def test_a_model_is_not_tested_on_a_filtered_copy_and_calibration_leaves_one_out(tmp_path):
    samples = np.random.default_rng(0).normal(0, 20, (2, 250 * 90))
    events = [(onset, 4, "left") for onset in range(8, 85, 9)]
    original = Recording.from_array(samples, 250, PAIR.montage, events=events, path="original")
    filtered = signal.decimate(samples, 2)[:, 40:]
    copy = Recording.from_array(filtered, 125, PAIR.montage, events=events, path="copy")
    with pytest.warns(InputWarning) as caught:
        calibrated = study.calibrate([original, copy], PAIR)
    assert "copy is the same recording as original" in str(caught[0].message)
    assert not calibrated.model.calibration.better_than_chance
    (result,) = study.analyze(copy, tmp_path, model=calibrated.model)
    assert result.summary["verdict"]["headline"].startswith("Not a fair test")
    assert result.summary["config"]["montage"] == ["C3", "C4"]
