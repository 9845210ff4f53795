"""The start window, from the simulated subject to a trained folder and a running switch."""

import shlex
import uuid

import pytest

from rtcx import Model
from rtcx._utils.text import quoted
from rtcx.live.setup import Setup
from rtcx.sessions import jobs
from rtcx.ui import theme
from rtcx.ui.start import window as start
from tests import commands
from tests.commands import wait_until
from tests.sender import Sender

pytestmark = pytest.mark.filterwarnings("ignore::rtcx.InputWarning")


@pytest.fixture
def window(qt, tmp_path, no_display):
    quick = f'version = 2\n[session]\nblocks = 1\n[lsl]\nprefix = "test-{uuid.uuid4().hex[:8]}"'
    (tmp_path / "quick.toml").write_text(quick)
    window = start.StartWindow(tmp_path / "people", {"config": str(tmp_path / "quick.toml")})
    window.show()
    yield window
    if window.worker:
        window.worker.stop()
        window.worker.join()


def until(window, condition):
    return wait_until(lambda: window.tick() or theme.application().processEvents() or condition(), 300, 0.05)


def dismiss(window):
    text = until(window, lambda: window.dialog and window.dialog.isVisible() and window.dialog.text())
    window.dialog.accept()
    return text


@pytest.mark.timeout(500)
def test_a_new_person_trains_checks_and_uses_the_switch(window, monkeypatch):
    window.buttons["train"].click()
    assert "No person is chosen" in dismiss(window)
    window.add_person("Ann & Bo")
    folder = window.root / "Ann & Bo"
    window.buttons["switch"].click()
    assert "has no model yet" in dismiss(window)

    window.source.setCurrentIndex(window.source.count() - 1)
    window.speed.setCurrentIndex(window.speed.findData(40))
    window.tick()
    window.buttons["train"].click()
    assert window.command.text().startswith(f"rtcx session train --out {quoted(folder)} ")
    assert "simulated" in dismiss(window).lower()
    model = Model.load(folder / "model.json")
    assert model.calibration.better_than_chance

    window.buttons["check"].click()
    assert "still works" in dismiss(window)
    assert Setup.load(folder).for_today(model).alpha != model.alpha
    assert Model.load(folder / "model.json") == model

    opened = []
    monkeypatch.setattr(start.QtGui.QDesktopServices, "openUrl", opened.append)
    window.report.click()
    assert opened[0].toLocalFile().endswith("sitting2_block2_test_report.html")

    window.buttons["switch"].click()
    until(window, lambda: window.worker.live and window.worker.live.status.detections)
    assert (window.worker.live.status.detector, window.buttons["train"].isEnabled()) == (
        "calibrated model",
        False,
    )
    window.stop.click()
    until(window, lambda: not window.worker)
    same = commands.rtcx(
        *shlex.split(window.command.text().replace("\\", "/"))[1:], "--headless", "--duration", 0.1
    )
    assert same.returncode == 0, same.stderr


def test_the_recording_chosen_last_is_the_source(window, monkeypatch):
    for file in ("a/one.edf", "a/two.edf", "b/two.edf"):
        monkeypatch.setattr(start.QtWidgets.QFileDialog, "getOpenFileName", lambda *_, file=file: (file, ""))
        window._ask_for_file()
        assert window.job("signal").options.get("file") == file


def test_a_person_of_the_same_name_in_another_folder_is_another_person(window, tmp_path, monkeypatch):
    window.add_person("P01")
    other = jobs.add_person(tmp_path / "other", "P01")
    monkeypatch.setattr(start.QtWidgets.QFileDialog, "getExistingDirectory", lambda *_: str(other.parent))
    window._ask_for_root()
    window.tick()
    assert window.job("train").folder == other


def test_an_open_message_does_not_hide_the_error_of_a_job(window):
    window.add_person("P01")
    window.buttons["switch"].click()
    window.report.click()
    until(window, lambda: not window.worker)
    text = dismiss(window)
    assert "has no report yet" in text
    assert "has no model yet" in text


def test_a_folder_that_stays_unreadable_is_reported_once(window, monkeypatch):
    def refuse(root):
        raise PermissionError("No access")

    monkeypatch.setattr(jobs, "find_people", refuse)
    monkeypatch.setattr(start, "REFRESH_EVERY_S", -1)
    assert dismiss(window) == "No access"
    window.tick()
    assert not window.dialog.isVisible()


def test_streams_and_serial_ports_are_offered_as_they_appear(window, monkeypatch):
    port = type("Port", (), {"device": "/dev/ttyUSB7", "description": "FT231X", "is_usb": True})
    monkeypatch.setattr(jobs, "list_serial_ports", lambda: [port])
    name, sender = f"<i>{uuid.uuid4().hex[:8]}", Sender()
    try:
        sender.open(name, ["C3", "C4"])
        offered = lambda: [window.source.itemData(at) for at in range(window.source.count())]  # noqa: E731
        until(window, lambda: {"stream": name} in offered())
    finally:
        sender.kill()
    window.source.setCurrentIndex(offered().index({"board": "cyton", "port": "/dev/ttyUSB7"}))
    assert window.job("signal").command.endswith("--board cyton --port /dev/ttyUSB7 --signal-check")
