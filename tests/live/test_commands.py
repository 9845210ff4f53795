"""The live commands as users run them, each in a process of its own."""

import contextlib
import json
import os
import signal
import sys

import numpy as np
import psutil
import pylsl
import pytest

from rtcx import Config, read_recording
from rtcx.live.lsl import LOOPBACK_CONFIG
from rtcx.study.core.run_engine import run_engine
from tests.commands import rtcx, wait_until
from tests.lab import LABELS, gather, noise, subscribe

OFFSCREEN = {"QT_QPA_PLATFORM": "offscreen"}


def dashboard_of(run):
    def find():
        # On Windows, the command line of a process that is starting or ending cannot be read.
        with contextlib.suppress(psutil.Error, OSError):
            return [child for child in run.children() if "rtcx.ui.dashboard.process" in child.cmdline()]

    return wait_until(find, pause_s=0.2)[0]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_replay_gives_the_omega_and_markers_of_analyze_whatever_befalls_the_dashboard(start, data, name):
    path = data / "eegmmidb" / "S001R04.edf"
    offline = run_engine(read_recording(path), Config())
    run = start("run", "--stream", name, "--prefix", name, "--timeout", 0, env=os.environ | OFFSCREEN)
    markers, dashboard = subscribe(f"{name}-markers"), dashboard_of(run)
    replay = start("replay", path, "--name", name, "--speed", 12, "--wait")
    features = subscribe(f"{name}-features")
    rows, _ = gather(features, lambda got: len(got) >= 10)
    dashboard.suspend()
    rows += gather(features, lambda got: len(got) >= 30)[0]
    dashboard.kill()
    rows += gather(features, lambda got: np.array_equal(got[-1:], offline.table[-1:], equal_nan=True))[0]
    # A client that subscribes late misses the first hops.
    np.testing.assert_allclose(rows, offline.table[-len(rows) :], rtol=1e-9)
    assert features.info().get_channel_labels() == list(offline.columns)

    heard, stamps = gather(markers, lambda got: ["signal/lost"] in got)
    labels = np.array(heard)[:, 0]
    times_s = (stamps - stamps[labels == "T0"][0]) * 12
    np.testing.assert_allclose(
        times_s[labels == "movement"], [hop.time for hop in offline.detections], atol=0.1
    )
    cues = [event.onset for event in offline.recording.events if event.label == "T1"]
    np.testing.assert_allclose(times_s[labels == "T1"], cues, atol=0.1)
    assert replay.wait(60) == 0
    run.send_signal(signal.SIGINT)
    assert run.wait(60) == 0
    assert f"{len(offline.times)} hops" in run.output


def test_run_file_gives_the_same_hops_at_any_speed(data, name, tmp_path):
    path = data / "eegmmidb" / "S002R04.edf"
    done = rtcx(
        "run", "--file", path, "--speed", 5000, "--headless", "--prefix", name, "--record", tmp_path / "x.xdf"
    )
    assert done.returncode == 0, done.stderr
    original, again = (run_engine(read_recording(each), Config()) for each in (path, tmp_path / "x.xdf"))
    assert f"{len(original.times)} hops, {len(original.detections)} detection" in done.stdout
    np.testing.assert_array_equal(again.table, original.table)


@pytest.mark.parametrize("stop", ["Ctrl-C", "kill"])
def test_the_demo_is_labelled_simulated_and_leaves_no_child(start, name, stop):
    demo = start("demo", "--prefix", name, env=os.environ | OFFSCREEN)
    status, dashboard = subscribe(f"{name}-status"), dashboard_of(demo)
    heard, _ = gather(status, lambda got: any(json.loads(text)["source"] for (text,) in got))
    assert json.loads(heard[-1][0])["simulated"]
    if stop == "kill":
        demo.kill()
    else:
        demo.send_signal(signal.SIGINT)
    assert (demo.wait(60) == 0) == (stop == "Ctrl-C")
    wait_until(lambda: is_gone(dashboard), 20)
    assert "Traceback" not in demo.output


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
def test_without_a_display_the_run_goes_on_in_the_terminal(name):
    blind = {
        k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    done = rtcx("demo", "--prefix", name, "--duration", 0.5, env=blind)
    assert done.returncode == 0
    assert "terminal view" in done.stderr
    assert "ERR" not in done.stderr


def test_a_users_lsl_config_is_obeyed_unless_local_is_asked(sender, name, tmp_path):
    sender.open(name, LABELS)
    (tmp_path / "lsl_api.cfg").write_text(LOOPBACK_CONFIG.replace("[lab]", "[lab]\nSessionID = elsewhere"))
    theirs = os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}
    assert name not in rtcx("streams", env=theirs).stdout
    assert name in rtcx("streams", "--local", "--timeout", 3, env=theirs).stdout


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["run", "--headless", "--stream", "nothing-has-this-name", "--timeout", 0.1], "KnownPeers"),
        (["run", "--headless", "--config", "typo.toml"], "length_s"),
        (["run", "--headless", "--config", "short.toml"], "window"),
        (["run", "--headless", "--sfreq", 0], "above 0"),
        (["replay", "missing.edf"], "missing.edf"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(tmp_path, arguments, remedy):
    (tmp_path / "typo.toml").write_text("[window]\nlenght_s = 4")
    (tmp_path / "short.toml").write_text("[window]\nlength_s = 0.1\nhop_s = 0.1")
    done = rtcx(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("Error:") == 1
    assert remedy in done.stderr.partition("Error:")[2]
    assert "Traceback" not in done.stderr


def test_a_session_checks_the_signal_records_its_cues_and_reports(start, sender, name, tmp_path):
    quick = "[session]\nlead_in_s = 0\ninterval_s = 0.6\nready_s = 0.1\nhand_s = 0.1\nimagine_s = 0.2"
    (tmp_path / "quick.toml").write_text(quick)
    sender.open(name, LABELS)
    session = start(
        *("session", "cued", "--out", tmp_path / "out", "--config", tmp_path / "quick.toml", "--headless"),
        *("--stream", name, "--prefix", name, "--blocks", 1, "--cues-per-block", 4),
    )
    sender.wait_for_consumer(name)
    samples = noise(40)
    samples[1] = 0
    sender.play(name, samples, 125)
    assert session.wait(150) == 0, session.output
    assert ["Cz", "flat"] in [line.split()[:2] for line in session.output.splitlines()]
    (path,) = (tmp_path / "out").glob("*.xdf")
    assert "rtcx calibrate" not in session.output, "four cues are too few to calibrate on"
    assert list((tmp_path / "out").glob("*_report.html"))
    recording = read_recording(path)
    prompts = [event for event in recording.events if event.label in ("left", "right")]
    assert sorted(event.label for event in prompts) == ["left", "left", "right", "right"]
    assert "session/end" in [event.label for event in recording.events]
    assert recording.stored["protocol"] == "cued"
    assert recording.stored["config"]["session"]["seed"] is not None


def test_doctor_reaches_its_own_outlet_and_names_the_lsl_config():
    done = rtcx("doctor")
    assert done.returncode == 0, done.stdout
    assert os.environ["LSLAPICFG"] in done.stdout
    assert "a marker came through" in done.stdout
    assert "takes 0.0 ms" not in done.stdout


def test_replay_is_paced_by_absolute_time_and_describes_its_channels(start, name, tmp_path):
    np.save(tmp_path / "short.npy", noise(0.4))
    start(
        "replay",
        tmp_path / "short.npy",
        "--name",
        name,
        "--sfreq",
        125,
        "--channels",
        "C3,Cz,C4",
        "--loop",
        "--wait",
    )
    inlet = subscribe(name)
    samples, stamps = gather(inlet, lambda got: len(got) >= 200)
    assert stamps[-1] <= pylsl.local_clock()
    np.testing.assert_array_equal(np.array(samples)[:200].T, np.tile(noise(0.4), 4))
    np.testing.assert_allclose(
        stamps[:200] - stamps[0], np.arange(200) / 125 + np.arange(200) // 50, atol=1e-6
    )
    assert inlet.info().get_channel_labels() == LABELS
    assert set(inlet.info().get_channel_units()) == {"microvolts"}
