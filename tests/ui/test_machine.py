"""What is said of a machine that cannot show a window or play a sound."""

import importlib.util
import os
import sys
import wave
from pathlib import Path

import numpy as np
import pytest

from rtcx._utils.display import qt_problem
from rtcx.ui.sound import Beeper, sound_problem
from tests.commands import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="X11, ldd and shell scripts")


def test_no_display_names_the_remedy(no_display):
    assert "DISPLAY is not set" in qt_problem()


def test_qt_giving_up_is_a_message_and_no_abort(no_display, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "no-such-platform")
    assert "Unset QT_QPA_PLATFORM" in qt_problem()


def test_no_binding_names_the_package(no_display, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("PYQTGRAPH_QT_LIB", "NoSuchQt")
    assert "pip install pyqtgraph PyQt5" in qt_problem()


def test_every_missing_library_is_named_with_its_apt_package(no_display, monkeypatch, tmp_path):
    """A binding that fails as it does without libGL, and a real xcb plugin that needs an absent library."""
    installed = Path((importlib.util.find_spec("PyQt5") or importlib.util.find_spec("PySide6")).origin).parent
    plugin = next(installed.glob("Qt*/plugins/platforms/libqxcb.so")).read_bytes()
    folder = tmp_path / "PyQt6" / "Qt6" / "plugins" / "platforms"
    folder.mkdir(parents=True)
    (folder / "libqxcb.so").write_bytes(plugin.replace(b"libxcb-icccm.so.4", b"libxcb-no-x1.so.4"))
    failure = "raise ImportError('libGL.so.1: cannot open shared object file: No such file or directory')"
    (tmp_path / "PyQt6" / "__init__.py").write_text(failure)
    monkeypatch.syspath_prepend(tmp_path)
    for name, value in {"DISPLAY": ":0", "PYQTGRAPH_QT_LIB": "PyQt6", "PYTHONPATH": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    assert {"libgl1", "libxcb-no-x1-4"} <= set(
        qt_problem().partition("apt-get install ")[2].strip("`.").split()
    )


@pytest.fixture
def install_player(monkeypatch, tmp_path):
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(name, script):
        (tmp_path / name).write_text(f'#!/bin/sh\nPATH="{path}"\n{script}\n')
        (tmp_path / name).chmod(0o755)

    return install


def test_no_player_or_no_device_is_a_message_and_a_beep_does_not_fail(install_player):
    assert "apt-get install alsa-utils" in sound_problem()
    install_player("aplay", "echo 'aplay: audio open error' >&2; exit 1")
    assert "No sound device answers (aplay: audio open error)" in sound_problem()
    Beeper(print).beep()


def test_the_beep_is_a_1_khz_tone_sent_to_the_first_player_that_works(install_player, tmp_path):
    played = tmp_path / "played.wav"
    install_player("paplay", "exit 1")
    install_player("aplay", f'cp "$1" "{played}.part" && mv "{played}.part" "{played}"')
    assert sound_problem() is None
    beeper = Beeper(print)
    played.unlink()
    beeper.beep()
    wait_until(played.exists)
    with wave.open(str(played)) as file:
        tone, rate = np.frombuffer(file.readframes(file.getnframes()), "<i2"), file.getframerate()
    assert np.abs(np.fft.rfft(tone)).argmax() * rate / len(tone) == 1000
    assert tone.max() > 10_000
