"""Whole sessions on the simulated subject, from the command line and from Python."""

import json

import numpy as np
import pytest
import pyxdf

import rtcx
from rtcx import Config, Model, read_recording
from rtcx.sessions.folder import PersonFolder
from rtcx.sessions.protocol import Protocol
from rtcx.study.core.run_engine import run_engine
from tests.commands import wait_until
from tests.lab import LABELS


@pytest.mark.filterwarnings("ignore:.*cut short")
def test_a_killed_sitting_goes_on_to_a_tested_model_and_each_block_analyses_as_it_ran(start, name, tmp_path):
    out = tmp_path / "p01"
    command = ["session", "train", "--out", out, "--simulate", "--headless", "--prefix", name]
    command += ["--speed", 40, "--blocks", 1, "--seed", 1]
    first = start(*command)
    wait_until(lambda: first.output.count("Now:") >= 5 or first.poll() is not None)
    first.suspend()
    rival = start(*command)
    assert (rival.wait(100), "Another session is running" in rival.output) == (2, True)
    first.kill()
    first.wait()
    second = start(*command)
    assert second.wait(300) == 0, second.output
    assert "Going on with sitting 1, at block 2 of 3" in second.output
    assert "The switch works (grade: usable)" in second.output
    assert f"rtcx demo --model {out / 'model.json'} --game" in second.output

    blocks = {path.stem.partition("_block")[2]: read_recording(path) for path in sorted(out.glob("*.xdf"))}
    assert list(blocks) == ["1_rest", "2_cued", "2_cued_part2", "3_test"]
    n_trials = [sum(event.label == "rest" for event in block.events) for block in blocks.values()]
    assert (n_trials[1] > 0, n_trials[1] + n_trials[2]) == (True, 15)
    model = Model.load(out / "model.json")
    assert blocks["3_test"].stored["model"] == json.loads(json.dumps(model.to_dict()))
    assert sorted(model.calibration.recordings) == [block.path.name for block in blocks.values()][:-1]
    for block, its_model in [(blocks["2_cued_part2"], None), (blocks["3_test"], model)]:
        (features,), _ = pyxdf.load_xdf(block.path, select_streams=[{"type": "Features"}])
        offline = run_engine(block, Config.checked(block.stored["config"]), model=its_model)
        np.testing.assert_allclose(features["time_series"], offline.table, rtol=1e-9)

    later = PersonFolder(out)
    assert not later.choose_sitting(Protocol.load("train"), {"seed": 1}, None)
    assert (later.number, later.sitting.blocks[1].settings.feedback, later.start_model) == (2, "real", model)


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_an_operator_holds_a_session_rejects_a_trial_and_continues_at_the_break(name, tmp_path):
    options = {"blocks": 2, "cues_per_block": 4, "simulate": True, "speed": 20, "prefix": name}
    with rtcx.Session("cued", tmp_path, wait_at_breaks=True, **options) as session:
        heard = []

        def hears(label, count=1):
            wait_until(
                lambda: heard.extend(each.label for each in session.poll()) or heard.count(label) >= count
            )

        hears("ready")
        session.held = True
        hears("session/hold")
        session.reject_last_trial()
        hops = session.status.hops
        wait_until(lambda: session.status.hops > hops + 30)
        session.held = False
        hears("session/hold", 2)
        assert (session.status.held, heard.count("block/start"), heard.count("beep")) == (True, 1, 5)
        session.held = False
        assert session.wait(200)
    (result,) = session.outcome.results
    assert (session.outcome.ending, result.summary["n_cues"]) == ("finished", 8)
    assert result.summary["left_out_s"] > 35
    assert rtcx.study.calibrate(session.outcome.recordings).scores["n_cues"] == 8


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_a_config_sets_the_timing_of_training_even_to_the_values_of_the_other_protocols(name, tmp_path):
    config = Config(session={"blocks": 3, "cues_per_block": 6, "interval_s": 15}).replace(
        lsl={"prefix": name}
    )
    with rtcx.Session("train", tmp_path, config=config, simulate=True) as session:
        session.mark("note/before any block")
        wait_until(lambda: session.status.stage.startswith("Block 1"))
    (rest,) = session.outcome.recordings
    assert "note/before any block" in [event.label for event in read_recording(rest).events]
    protocol = PersonFolder(tmp_path).sitting.protocol
    assert [block.cues for block in protocol.block] == [0, 6, 6, 6, 8]
    assert (protocol.timing.interval_s, protocol.timing.ready_s) == (15, 1)


@pytest.mark.filterwarnings("ignore::rtcx.InputWarning")
def test_a_blocks_file_stays_open_until_its_last_samples_have_arrived(sender, name, tmp_path):
    latency_s, sfreq = 0.8, 125
    (protocol := tmp_path / "short.toml").write_text(
        'name = "short"\ntiming = { lead_in_s = 0 }\n[[block]]\nkind = "rest"\nduration_s = 0.2\n'
    )
    sender.open(name, LABELS, sfreq)
    with rtcx.Session(protocol, tmp_path / "p01", stream=name, prefix=name) as session:
        sender.wait_for_consumer(name)
        # The signal began a while ago, so that the signal check is over at once.
        began, n_sent, rng = sender.clock() - 4, 0, np.random.default_rng(0)

        def has_ended():
            nonlocal n_sent
            due = np.arange(n_sent, (sender.clock() - latency_s - began) * sfreq)
            sender.push(name, rng.normal(0, 20, (len(LABELS), len(due))), began + due / sfreq)
            n_sent += len(due)
            return not session.running

        wait_until(has_ended)
    (path,) = session.outcome.recordings
    streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    (eeg,) = (each for each in streams if each["info"]["type"] == ["EEG"])
    (block_end,) = {
        stamp
        for each in streams
        if each["info"]["channel_format"] == ["string"]
        for stamp, sample in zip(each["time_stamps"], each["time_series"], strict=True)
        if sample == ["block/end"]
    }
    assert eeg["time_stamps"][-1] > block_end - 1 / sfreq
