"""The operator's controls, in the real window and on a real terminal."""

import os
import subprocess
import sys
import threading
import uuid

import pytest
from pyqtgraph.Qt import QtTest, QtWidgets

import rtcx
from rtcx.live.commands import Command, Steering
from rtcx.live.outputs.engine_client import Update
from rtcx.live.status import Status
from rtcx.ui import theme
from rtcx.ui.dashboard.window import Dashboard
from rtcx.ui.terminal.key_controls import KeyControls
from tests.commands import RTCX, wait_until

IN_SESSION = {"stage": "Block 1", "false_alarms": 1.5, "quality": {"C3": "good", "C4": "good"}}


def open_window(steering, **status):
    window = Dashboard("test", steering)
    window.show()
    window.activateWindow()
    assert QtTest.QTest.qWaitForWindowActive(window)
    window.receive(Update((Status("running", "amp", **IN_SESSION | status),)))
    wait_until(lambda: window.draw(0) or QtWidgets.QApplication.processEvents() or window.side.topomap.discs)
    return window


def click_everything(window):
    for button in window.control_bar.buttons.values():
        if button.isVisible():
            QtTest.QTest.mouseClick(button, theme.Qt.MouseButton.LeftButton)
    for disc in window.side.topomap.discs.values():
        QtTest.QTest.mouseClick(
            window.side.topomap, theme.Qt.MouseButton.LeftButton, pos=disc.center().toPoint()
        )
    window.draw(0)


def test_each_control_sends_its_command_and_the_window_shows_only_the_runs_state(qt):
    sent = []
    window = open_window(Steering(sent.append), excluded=["C4"])
    window.control_bar.note.setText(" sneezed ")
    click_everything(window)
    assert sent == [
        *(("armed", False), ("false_alarms", 1), ("false_alarms", 2), ("held", True), ("reject", None)),
        *(("note", "sneezed"), ("exclude", "C3"), ("include", "C4")),
    ]
    assert window.control_bar.armed.text() == "ARMED"


def test_a_read_only_window_shows_the_state_and_has_no_controls(qt):
    window = open_window(None, armed=False)
    bar = window.control_bar
    assert (bar.armed.text(), "Read-only" in bar.message.text()) == ("DISARMED", True)
    assert not any(each.isVisible() for each in (*bar.buttons.values(), bar.note))


def test_no_key_that_a_detection_presses_operates_the_window(qt):
    sent, keys = [], theme.Qt.Key
    window = open_window(Steering(sent.append, ("enter",)))
    click_everything(window)
    window.control_bar.note.clearFocus()
    sent.clear()
    for key in (keys.Key_Tab, keys.Key_Space, keys.Key_Return, keys.Key_Down, keys.Key_D, keys.Key_R) * 12:
        QtTest.QTest.keyClick(window.focusWidget() or window, key)
    options = window.controls
    assert (sent, options.freeze.isChecked(), options.span.currentData()) == ([], False, 30)
    window.control_bar.note.setText("half a no")
    QtTest.QTest.keyClick(window.control_bar.note, keys.Key_Return)
    assert sent == []


@pytest.mark.parametrize(
    ("typed", "pressed_keys", "commands"),
    [
        ("\n", (), [("held", False)]),
        ("\n\x07", ("enter",), [("held", False)]),
        ("adlugr \t\x7f\x1b[A\x1bOP\x1b[15~\x1b", (), []),
        (
            "\x04\x15\x0c\x12",
            (),
            [("armed", False), ("false_alarms", 2), ("false_alarms", 1), ("reject", None)],
        ),
        ("\x0esné\x1b[Dx\x7f\x04ez\r", (), [("armed", False), ("note", "snéez")]),
        ("\x0ea\nb\x0e", ("enter",), [("note", "ab")]),
        ("\x0enever mind\x1b\x05c4\n\x05C3\n", (), [("include", "c4"), ("exclude", "C3")]),
    ],
)
def test_what_is_typed_in_the_terminal(typed, pressed_keys, commands):
    sent = []
    status = Status("running", held=True, excluded=["C4"], **IN_SESSION)
    KeyControls(Steering(sent.append, pressed_keys)).type(typed, status)
    assert sent == [Command(*each) for each in commands]


def test_a_key_in_the_real_window_disarms_the_run_and_closing_the_run_closes_it(x_display):
    prefix = uuid.uuid4().hex
    search = ["xdotool", "search", "--onlyvisible", "--sync", "--name", prefix]
    with rtcx.Live(simulate=True, headless=False, prefix=prefix) as live:
        press = [*search, "windowfocus", "key", "--window", "0", "ctrl+d"]
        wait_until(lambda: subprocess.run(press, timeout=100) and not live.armed, pause_s=0.2)
    assert subprocess.run([word for word in search if word != "--sync"]).returncode == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_keys_on_a_real_terminal_steer_the_run_and_the_terminal_is_restored(tmp_path):
    import termios

    screen, device = os.openpty()
    usual, shown = termios.tcgetattr(device), bytearray()

    def read_screen():
        while not shown.endswith(b"the end"):
            shown.extend(os.read(screen, 65_536))

    reader = threading.Thread(target=read_screen, daemon=True)
    reader.start()
    command = [*RTCX, "demo", "--headless", "--prefix", uuid.uuid4().hex, "--record", tmp_path / "run.xdf"]
    with subprocess.Popen(command, stdin=device, stderr=device, env=os.environ | {"TERM": "xterm"}) as run:
        try:
            wait_until(lambda: b"more sensitive" in shown)
            os.write(screen, b"\x04\x05fc5\n\x0esneezed\n")
            wait_until(lambda: b"DISARMED" in shown and b"Noted: sneezed" in shown)
        finally:
            run.terminate()
    assert termios.tcgetattr(device) == usual
    os.write(device, b"the end")
    reader.join()
    os.close(screen)
    os.close(device)
    labels = {event.label for event in rtcx.read_recording(tmp_path / "run.xdf").events}
    assert {"operator/disarmed", "operator/exclude/FC5", "note/sneezed"} <= labels
