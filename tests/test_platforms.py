"""What differs between operating systems: the LSL library, consoles, encodings and open files."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
import threading
import uuid
from pathlib import Path

import pytest

from rtcx import read_recording
from rtcx._utils.console import is_terminal
from rtcx._utils.storage import write_atomically, write_remedy
from rtcx._utils.text import quoted
from rtcx.live.outputs.keys import KeyPresser
from tests import windows_console
from tests.commands import RTCX, rtcx, wait_until

windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


@pytest.mark.parametrize("command", [["run", "--headless"], ["demo", "--headless"], ["streams"]])
def test_an_unloadable_liblsl_gets_one_message(tmp_path, command):
    (tmp_path / "broken.so").write_text("not a library")
    done = rtcx(*command, env=os.environ | {"PYLSL_LIB": str(tmp_path / "broken.so")}, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("broken.so, which is not a liblsl library that works here. Unset it.") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.lsl
@pytest.mark.skipif(sys.platform != "linux", reason="only on Linux does rtcx depend on mne-lsl")
def test_a_pylsl_without_liblsl_uses_the_one_in_mne_lsl(tmp_path):
    pylsl = Path(importlib.util.find_spec("pylsl").origin).parent
    shutil.copytree(pylsl, tmp_path / "pylsl", ignore=shutil.ignore_patterns("liblsl*"))
    script = "from rtcx.live import lsl; lsl.stay_local(); lsl.now(); print(lsl.library().lib.libpath)"
    variables = {name: value for name, value in os.environ.items() if name != "PYLSL_LIB"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=variables, capture_output=True)
    assert b"mne_lsl" in done.stdout, done.stderr


def test_the_null_device_is_not_a_terminal():
    with Path(os.devnull).open(encoding="utf-8") as null:
        assert not is_terminal(null)


def test_piped_output_keeps_greek_letters():
    assert "Ω" in rtcx("measures").stdout


def test_a_quoted_path_reaches_a_program_through_this_systems_shell():
    path = Path("Ann&Bo(2)", "run.xdf")
    command = f'{quoted(sys.executable)} -S -c "import sys; print(sys.argv[1])" {quoted(path)}'
    assert subprocess.check_output(command, shell=True, text=True).strip() == str(path)


@windows
def test_a_file_is_replaced_once_another_program_has_closed_it(tmp_path):
    path = tmp_path / "model.json"
    path.write_text("old")
    with path.open() as held:
        with pytest.raises(PermissionError) as refusal:
            write_atomically(path, "new")
        assert "has the file open" in write_remedy(refusal.value, "")
        assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
        threading.Timer(0.2, held.close).start()
        write_atomically(path, "new")
    assert path.read_text() == "new"


@windows
@pytest.mark.lsl
def test_keys_in_a_real_console_control_the_run_and_ctrl_c_leaves_a_whole_recording(tmp_path):
    path = tmp_path / "run.xdf"
    command = [*RTCX, "demo", "--headless", "--prefix", uuid.uuid4().hex, "--record", path]
    with subprocess.Popen(command, creationflags=subprocess.CREATE_NEW_CONSOLE) as run:
        try:
            wait_until(lambda: path.exists() and path.stat().st_size > 50_000)
            windows_console.type_text(run.pid, "\x04\x05fc5\r\x0evoilà ←Ωx\b\r")
            wait_until(lambda: b"note/" in path.read_bytes())
            windows_console.press_ctrl_c(run.pid)
            assert run.wait(60) == 0
        finally:
            run.kill()
    # A recording that was cut short would give a warning, which fails the test.
    labels = {event.label for event in read_recording(path).events}
    assert {"operator/disarmed", "operator/exclude/FC5", "note/voilà Ω"} <= labels


@windows
@pytest.mark.parametrize("key", ["space", "a"])
def test_a_detection_presses_and_releases_a_key_on_the_windows_desktop(key):
    from pynput import keyboard

    events = []
    expected = keyboard.Key.space if key == "space" else keyboard.KeyCode.from_char(key)
    listener = keyboard.Listener(
        lambda pressed: events.append(("down", pressed)),
        lambda released: events.append(("up", released)),
        suppress=True,
    )
    with listener, contextlib.closing(KeyPresser({"left": key}, pytest.fail)) as presser:
        presser.press_for("movement/left")
        wait_until(lambda: len(events) >= 2)
    assert events == [("down", expected), ("up", expected)]
