import os
import sys

import pytest

from rtcx.live.outputs.engine_client import Update
from rtcx.live.status import Status
from rtcx.ui.dashboard.window import Dashboard
from tests.commands import wait_until

BAD = Status("bad signal", alpha=0.05, quality={"C3": "noisy", "C4": "good"})


@pytest.mark.skipif(sys.platform == "win32", reason="Windows plays sound without a player")
def test_a_lasting_fault_is_red_and_sounds_an_alarm_until_it_is_muted(qt, tmp_path, monkeypatch):
    player, log = tmp_path / "afplay", tmp_path / "played"
    player.write_text(f'#!/bin/sh\nwc -c < "$1" >> {log}\n')
    player.chmod(0o755)
    log.touch()
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    window = Dashboard("test")
    window.show()
    window.receive(Update((BAD,)))
    bar = window.outage
    assert bar.isVisible()
    assert "CANNOT WORK" in bar.text.text()
    assert "C3 noisy" in bar.text.text()

    def n_alarms():
        return sum(int(size) > 50_000 for size in log.read_text().split())

    running = Status("running", alpha=0.05)
    for now, status in ((0, running), (1, BAD), (5, BAD), (6, running), (7, BAD), (12, BAD), (13, BAD)):
        bar.follow(status, now)
    wait_until(n_alarms)
    bar.mute.click()
    for now in range(14, 60):
        bar.follow(BAD, now)
    bar.mute.click()
    bar.follow(BAD, 60)
    wait_until(lambda: n_alarms() >= 2)
    bar.follow(running, 61)
    assert (n_alarms(), bar.isVisible()) == (2, False)


def test_a_run_without_a_detector_has_no_outage(qt):
    window = Dashboard("test")
    window.show()
    window.receive(Update((Status("bad signal", alpha=0.0),)))
    assert not window.outage.isVisible()
