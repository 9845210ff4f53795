"""The monitor, `rtcx view` and the dashboard's process, against the engine's real outlets."""

import subprocess
import sys
import uuid

import numpy as np
import psutil
import pytest

from rtcx._utils.children import Child
from rtcx.live import lsl
from rtcx.live.outputs import engine_client
from rtcx.live.outputs.engine_client import EngineClient
from rtcx.live.outputs.outlets import Outlets, open_marker_outlet
from rtcx.live.status import Status
from tests.commands import RTCX, wait_until


@pytest.fixture
def prefix():
    return f"it's-{uuid.uuid4().hex}"


def engine_outlets(prefix, channels):
    outlets = Outlets(prefix)
    outlets.open_data(["omega", "p"], 1.0, channels, 125.0, simulated=False)
    return outlets


def exchange(outlets, client, n_channels, stamp):
    """Send on every outlet until the client has had something of each."""
    latest = {}

    def has_all():
        outlets.send_status(Status("running", hops=n_channels))
        outlets.send_marker("movement", stamp)
        outlets.send_features(np.array([7.0, 0.5]), stamp)
        outlets.send_signal(np.ones((n_channels, 2)), np.array([stamp - 0.008, stamp]))
        latest.update((name, items[-1]) for name, items in client.poll()._asdict().items() if items)
        return len(latest) == 4 and latest["statuses"].state == "running"

    wait_until(has_all)
    return latest


def test_the_client_gets_every_outlet_says_when_the_engine_goes_and_follows_a_restart(prefix, monkeypatch):
    stamp = lsl.now()
    with EngineClient(prefix) as client:
        outlets = engine_outlets(prefix, ["C3"])
        got = exchange(outlets, client, 1, stamp)
        assert (got["features"].labels, got["features"].values[-1].tolist()) == (("omega", "p"), [7, 0.5])
        times = [got["markers"].stamp, got["features"].times[-1], got["signal"].times[-1]]
        assert times == pytest.approx([stamp] * 3, abs=0.02)

        monkeypatch.setattr(engine_client, "SILENT_S", 0.3)
        wait_until(lambda: any(status.state == "engine busy" for status in client.poll().statuses))
        del outlets
        wait_until(lambda: any(status.state == "no engine" for status in client.poll().statuses))

        got = exchange(engine_outlets(prefix, ["C3", "C4"]), client, 2, stamp)
        assert (got["statuses"].hops, got["signal"].labels) == (2, ("C3", "C4"))


def test_a_status_that_is_not_ours_is_ignored(prefix):
    outlet = open_marker_outlet(f"{prefix}-status")
    with EngineClient(prefix, with_samples=False) as client:
        wait_until(outlet.have_consumers)
        for text in ("hello", "12", "[1]", "{}", '{"state": "running", "hops": 3, "of_a_later_release": 1}'):
            outlet.push_sample([text])
        got = []
        wait_until(lambda: got.extend(client.poll().statuses) or Status("running", hops=3) in got)
    assert [status for status in got if status.state not in ("no engine", "engine busy")] == [
        Status("running", hops=3)
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_view_names_the_remedy_and_shows_the_engine_in_the_terminal(
    prefix, no_display, tmp_path
):
    outlets, log = Outlets(prefix), tmp_path / "stderr"

    def shown():
        outlets.send_status(Status("running", "amp"))
        outlets.send_marker("movement", lsl.now())
        return all(text in log.read_text() for text in ("DISPLAY is not set", "running (amp)", "movement"))

    with (
        log.open("w") as stderr,
        subprocess.Popen([*RTCX, "view", "--prefix", prefix], stderr=stderr) as view,
    ):
        try:
            wait_until(shown)
        finally:
            view.send_signal(2)
    assert view.returncode == 0


def test_view_opens_a_window_for_its_duration(prefix, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    arguments = ["view", "--prefix", prefix, "--local", "--duration", "0.1"]
    done = subprocess.run([*RTCX, *arguments], capture_output=True, text=True, timeout=100)
    assert (done.returncode, "terminal view" in done.stderr) == (0, False)


def test_the_dashboard_opens_in_its_own_process_at_a_lower_priority(prefix, x_display):
    outlets = engine_outlets(prefix, ["C3"])
    search = ["xdotool", "search", "--onlyvisible", "--sync", "--name", prefix]
    with Child("rtcx.ui.dashboard.process", {"prefix": prefix, "local": True, "pressed_keys": []}) as child:
        subprocess.run(search, check=True, capture_output=True, timeout=100)
        wait_until(outlets.features.have_consumers)
        assert psutil.Process(child.pid).nice() == min(psutil.Process().nice() + 10, 19)
    assert child.exit_status == 0
