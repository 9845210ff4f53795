"""The score and the verdict of a live run, against `analyze` of the same signal."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import rtcx
from rtcx.engine.controls import Controls
from rtcx.engine.engine import ControlledEngine
from rtcx.engine.hop import Hop
from rtcx.files.recording import Event
from rtcx.live import scoreboard
from rtcx.live.outputs.engine_client import EngineClient
from rtcx.live.run_plan import RunPlan
from rtcx.study.analysis.summary import summarise
from rtcx.study.core.run_engine import feed, run_engine
from rtcx.study.scoring.sentences import NextCommands
from tests.commands import wait_until

CONFIG = rtcx.Config(measures=("omega_laplacian",))
SENSITIVE = Controls(false_alarms=10)
SPEED = 4


@pytest.fixture(scope="module")
def recording(data):
    return rtcx.read_recording(data / "eegmmidb" / "S001R04.edf")


def play(recording, controls=((0, SENSITIVE),), until_s=np.inf):
    """Return the score of a sped-up run, as it stands at `until_s`."""
    board = scoreboard.Scoreboard(RunPlan(CONFIG), recording.sfreq)
    board.controls += controls
    for event in recording.events:
        if event.onset < until_s:
            board.add_marker(event.label, 500 + event.onset / SPEED)
    for each in feed(ControlledEngine(CONFIG, recording.sfreq, recording.channels), recording, controls):
        if each.time > until_s:
            return board.score(each.sample, SPEED)
        (board.add_hop if isinstance(each, Hop) else board.add_detection)(each, 500 + each.time / SPEED)
    return board.score(recording.n_samples, SPEED, is_final=True)


def with_markers(recording, *more):
    events = [*recording.events, *(Event(onset, 0.0, label) for onset, label in more)]
    return replace(recording, events=tuple(sorted(events)))


def cues_of(recording):
    return [event.onset for event in recording.events if event.label != "T0"]


def test_a_rejected_trial_a_hold_and_disarmed_time_are_left_out_as_analyze_does(recording):
    cues = cues_of(recording)
    marked = with_markers(
        recording,
        (cues[3], "trial/rejected"),
        (cues[5] + 5.5, "session/hold"),
        (cues[6] - 0.1, "session/continue"),
    )
    controls = ((0, SENSITIVE), (160 * 80, SENSITIVE.replace(armed=False)), (160 * 95, SENSITIVE))
    steered = replace(marked, controls=controls, stored={"config": CONFIG.model_dump(mode="json")})
    expected = summarise(run_engine(steered, CONFIG), (), None, (), False, NextCommands())[0]["scores"]
    score = play(marked, controls)
    assert 0 < expected["n_hits"] < expected["n_cues"] < 14
    for key in ("n_cues", "n_hits", "n_false_alarms", "chance_rate"):
        assert score[key] == pytest.approx(expected[key], abs=0.002), key
    outcomes = [outcome for _, outcome in score["detections"]]
    assert outcomes.count("false alarm") == expected["n_false_alarms"]
    assert score["tasks"][0] == pytest.approx(500 + np.array([cues[0], cues[0] + 4.1]) / SPEED, abs=0.01)
    assert score["cue_locked"]["n_trials"] == expected["n_cues"]


def test_a_cue_counts_only_once_its_time_is_up(recording):
    third = cues_of(recording)[2]
    assert [play(recording, until_s=third + after_s)["n_cues"] for after_s in (3, 6.5)] == [2, 3]


def test_a_control_block_has_no_hits(recording):
    score = play(with_markers(recording, (0, "session/control")))
    assert (score["n_hits"], score["tasks"]) == (0, [])
    assert [outcome for _, outcome in score["detections"]] == ["false alarm"] * score["n_false_alarms"] != []


def test_of_a_long_run_only_the_latest_part_is_scored(recording, monkeypatch):
    monkeypatch.setattr(scoreboard, "MAX_SCORED_S", 60.0)
    score = play(recording)
    assert score["is_partial"]
    assert score["n_cues"] == sum(cue > recording.duration - 60 for cue in cues_of(recording))


def test_a_replay_keeps_its_window_and_gives_every_view_the_verdict_of_analyze(
    start, recording, name, tmp_path
):
    options = ["--speed", 40, "--false-alarms", 10, "--bad", "FC3", "--prefix", name]
    run = start("run", "--file", recording.path, *options, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})
    (result,) = rtcx.study.analyze(recording.path, tmp_path, false_alarms=10, bad=["FC3"], jobs=1)
    summary = result.summary
    run.says("The window stays open")
    assert "\n".join(summary["sentences"]) in run.output
    with EngineClient(name, with_samples=False) as latecomer:
        status = wait_until(lambda: [each for each in latecomer.poll().statuses if each.verdict])[0]
    assert status.verdict["sentences"] == summary["sentences"] + summary["cautions"]
    for key in ("n_cues", "n_hits", "n_false_alarms", "chance_rate"):
        assert status.score[key] == pytest.approx(summary["scores"][key], abs=0.002), key
    run.send_signal(signal.SIGINT)
    assert run.wait(60) == 0


def test_the_raw_outlet_sends_the_montage_unfiltered(recording, name):
    with rtcx.Live(file=recording.path, speed=2, prefix=name), EngineClient(name) as client:
        client.want_raw(True)
        (samples, *_) = wait_until(lambda: client.poll().raw)
    names = [name.strip(".").upper() for name in recording.channels]
    rows = recording.data[[names.index(label.upper()) for label in samples.labels]]
    first = np.abs(rows.T - samples.values[0]).max(axis=1).argmin()
    np.testing.assert_allclose(samples.values, rows.T[first : first + len(samples.values)], atol=1e-3)
