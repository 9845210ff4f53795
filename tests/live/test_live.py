"""`rtcx.Live`: the manual's examples, the operator's controls, and late detections."""

import re
import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
import pyxdf

import rtcx
from rtcx import Config, InputError, InputWarning, read_recording
from rtcx.live.outputs.plan import OutputPlan
from rtcx.study.core.run_engine import run_engine
from tests.commands import wait_until
from tests.lab import LABELS, noise
from tests.receivers import UdpReceiver
from tests.release.interface import FILES

MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "python.md"
OPENBCI = "C3=1,C4=2,Cz=3,FC1=4,FC2=5,FC5=6,FC6=7,CP1=8,CP2=9,CP5=10,CP6=11"
pytestmark = pytest.mark.filterwarnings("ignore::rtcx.InputWarning")


def labels(messages):
    return [message["label"] for message in messages]


@pytest.fixture(scope="module")
def physionet_model(data):
    return rtcx.study.calibrate([next(data.rglob(f"S002R{run}.edf")) for run in ("04", "08")]).model


@pytest.mark.parametrize("number", [0, 1])
def test_the_manuals_examples_run_on_a_real_recording(
    number, data, physionet_model, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    physionet_model.save("model.json")
    shutil.copyfile(next(data.rglob("S002R12.edf")), "S002R12.edf")
    example = re.findall(r"(?s)```python\n(.*?)```", MANUAL.read_text("utf-8"))[number]
    threads, handler = set(threading.enumerate()), signal.getsignal(signal.SIGINT)
    children = set(psutil.Process().children(recursive=True))
    exec(example, {})
    assert "Switch pressed" in capsys.readouterr().out
    (path,) = tmp_path.glob("*.xdf")
    assert "movement" in [each.label for each in read_recording(path).events]
    assert set(threading.enumerate()) <= threads
    assert set(psutil.Process().children(recursive=True)) <= children
    assert signal.getsignal(signal.SIGINT) == handler


@pytest.mark.parametrize("has_model", [True, False])
def test_an_analysis_repeats_what_the_operator_did_and_gives_the_live_detections(
    data, name, tmp_path, has_model
):
    runs = [next(data.glob(f"openbci/day2_run{number}*")) for number in (1, 2, 5)]
    cues = {"cues": ["2=left", "3=right"], "idle": ["1"]}
    model = rtcx.study.calibrate(runs[:2], channels=OPENBCI, **cues).model if has_model else None
    path, heard = tmp_path / "steered.xdf", []
    source = {"file": runs[2], "raw_timing": True, "speed": 25, "channels": OPENBCI}
    with rtcx.Live(**source, model=model, record=path, prefix=name, bad=["cp6"]) as live:

        def reach(n_hops):
            wait_until(lambda: live.status.hops >= n_hops)
            heard.extend(each.label.removeprefix("late/") for each in live.poll())

        reach(30)
        live.armed = False
        n_before = live.status.detections
        reach(80)
        assert live.status.detections == n_before
        live.include("CP6")
        live.armed, live.false_alarms = True, 6
        reach(140)
        live.exclude("fc5")
        live.mark("note/sneezed")
        reach(170)
        assert (live.status.quality["FC5"], live.status.excluded, live.false_alarms) == (
            "excluded",
            ["FC5"],
            6,
        )
        assert live.wait(200)
        reach(0)
    recording = read_recording(path)
    sent = [event for event in recording.events if event.label == "movement"]
    (result,) = rtcx.study.analyze(path, tmp_path / "out", jobs=1, **cues)
    found = np.loadtxt(tmp_path / "out" / "steered_events.tsv", skiprows=1, usecols=0)
    assert len(found) == len(sent) == heard.count("movement") == live.status.detections > 5
    # A marker carries its sample's timestamp, which this wireless link gives up to a second late.
    np.testing.assert_allclose(found, [event.onset for event in sent], atol=1.5)
    assert result.summary["left_out_s"] > 45
    assert "note/sneezed" in [event.label for event in recording.events]

    (features,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "Features"}])
    config = Config.checked(recording.stored["config"])
    steered = run_engine(recording, config, model=model)
    np.testing.assert_allclose(features["time_series"], steered.table, rtol=1e-9)
    strict = run_engine(recording, config, model=model, false_alarms=0.1)
    assert len(strict.detections) < len(steered.detections)


def test_a_bad_command_is_refused_and_the_run_goes_on(name):
    with rtcx.Live(simulate=True, prefix=name, config="roberts") as live:
        with pytest.raises(InputError, match=r"no channel 'FC9'.*FC5"):
            live.exclude("FC9")
        for rate in (0, 31, float("nan"), 2):
            with pytest.raises(InputError, match="--false-alarms"):
                live.false_alarms = rate
        live.mark("movement")
        assert "external/movement" in [message.label for message in live.poll()]
        assert live.running
    assert not live.running


def test_a_start_that_fails_leaves_nothing_behind(name, tmp_path):
    threads = set(threading.enumerate())
    with pytest.raises(InputError, match="No numeric stream"):
        rtcx.Live(stream=name, prefix=name, timeout=0.2, record=tmp_path / "a.xdf").start()
    assert (set(threading.enumerate()) <= threads, list(tmp_path.iterdir())) == (True, [])


def test_an_alpha_that_a_model_ignores_gets_a_warning():
    model = rtcx.Model.load(FILES / "model.json")
    with pytest.warns(InputWarning, match="alpha = 0.4 has no effect.*--false-alarms"):
        rtcx.Engine(Config(detector={"alpha": 0.4}), 125, model.channels, model=model)


@pytest.mark.parametrize(("age_s", "late_s", "label"), [(100, 2, "late/movement"), (100, 200, "movement")])
def test_an_old_detection_triggers_nothing_but_lsl_keeps_it(lab, sender, name, age_s, late_s, label):
    sender.open(name, LABELS)
    with UdpReceiver() as udp:
        config = Config(version=1, outputs={"late_s": late_s}, detector={"alpha": 0.3})
        run = lab(config=config, outputs=OutputPlan.parse([udp.url], ())).connect()
        pressed = []
        run.run.publisher.outputs.press_for = pressed.append
        # The stream begins on time, and then the engine is away while the samples gather.
        samples, start = noise(40), run.clock
        run.send(samples[:, :125], stamps=start + np.arange(125) / 125)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("rtcx.live.run.lsl", type("Later", (), {"now": lambda: sender.clock() + age_s}))
            run.send(samples[:, 125:])
        count = run.markers.count("movement")
        assert count > 2
        assert wait_until(lambda: labels(udp.messages("marker")).count(label) == count)
        assert len(pressed) == (0 if label.startswith("late/") else count)
        assert run.said("triggered nothing") == label.startswith("late/")


def test_a_backlog_that_its_sender_stamps_as_new_is_late_too(lab, sender, name):
    sender.open(name, LABELS)
    with UdpReceiver() as udp:
        run = lab(
            config=Config(version=1, detector={"alpha": 0.5}), outputs=OutputPlan.parse([udp.url], ())
        ).connect()
        run.send(noise(20))
        n_prompt = run.markers.count("movement")
        # The sender was frozen for 20 s, and now sends what it held within half a second.
        run.send(noise(16, seed=1), stamps=run.clock + 20 + np.linspace(0, 0.5, 2000))
        n_late = run.markers.count("movement") - n_prompt
        assert n_late > 1
        expected = ["movement"] * n_prompt + ["late/movement"] * n_late
        assert wait_until(lambda: labels(udp.messages("marker")) == expected, timeout=10)
