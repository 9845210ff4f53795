"""Play the cue's beep and the alarm through the operating system's audio player.

Qt's multimedia module is not used: PySide6-Essentials lacks it, and PyQt5's needs PulseAudio's libraries.
"""

import array
import io
import math
import shutil
import subprocess
import sys
import tempfile
import threading
import wave
from collections.abc import Callable
from pathlib import Path

from rtcx._utils.limits import MAX_SOUND_S

BEEP_HZ = 1000
BEEP_S = 0.2
LOUDNESS = 0.5
_RATE_HZ = 44_100
_RAMP_S = 0.01
_TIMEOUT_S = 3.0
# The players of macOS, PipeWire, PulseAudio and ALSA. Each takes the path of a WAV file.
_PLAYERS = ("afplay", "pw-play", "paplay", "aplay")


class NoSoundError(Exception):
    """No sound can be played. The message names the cause and the remedy."""


def sound_problem() -> str | None:
    """Test the audio with a moment of silence. Return None if it works, or else the cause and the remedy."""
    try:
        _find_working_player()
    except NoSoundError as error:
        return str(error)
    return None


def alarm_sound() -> bytes:
    """Return the WAV data of a long, low tone, which cannot be mistaken for a cue's beep."""
    return _make_tone(duration_s=0.8, loudness=LOUDNESS, pitch_hz=440)


class Beeper:
    """A player of beeps. If it finds no working audio player, it calls `warn` and stays silent."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._tone = _make_tone(BEEP_S, LOUDNESS)
        self._warn = warn
        self._player: str | None = None
        try:
            self._player = _find_working_player()
        except NoSoundError as error:
            warn(str(error))

    def beep(self, sound: bytes | None = None) -> None:
        """Start to play the beep, or the WAV data in `sound`, and return at once."""
        if self._player:
            threading.Thread(target=self._play_or_warn, args=(self._player, sound), daemon=True).start()

    def _play_or_warn(self, player: str, sound: bytes | None) -> None:
        if failure := _play(player, sound or self._tone, _TIMEOUT_S + (MAX_SOUND_S if sound else 0)):
            self._warn(f"A beep was not played ({failure}). Check the speakers.")


def _find_working_player() -> str:
    """Return the name of the first audio player that can play a sound, or raise NoSoundError."""
    players = ["winsound"] if sys.platform == "win32" else [name for name in _PLAYERS if shutil.which(name)]
    if not players:
        raise NoSoundError(
            "No sound: no audio player was found, so prompts will be silent. Install pw-play, paplay or "
            "aplay (on Debian or Ubuntu: sudo apt-get install alsa-utils)."
        )
    failures = []
    for player in players:
        if not (failure := _play(player, _make_tone(duration_s=0.02, loudness=0.0))):
            return player
        failures.append(failure)
    raise NoSoundError(
        f"No sound device answers ({'; '.join(failures)}), so prompts will be silent. "
        "Connect speakers or headphones, and choose them in the system's sound settings."
    )


def _play(player: str, sound: bytes, timeout_s: float = _TIMEOUT_S) -> str | None:
    """Play WAV data to its end. Return None, or the reason for a failure."""
    if sys.platform == "win32":
        import winsound

        try:
            winsound.PlaySound(sound, winsound.SND_MEMORY | winsound.SND_NODEFAULT)
        except RuntimeError as error:
            return f"{player}: {error}"
        return None
    try:
        with tempfile.TemporaryDirectory(prefix="rtcx-") as folder:
            path = Path(folder) / "beep.wav"
            path.write_bytes(sound)
            done = subprocess.run(
                [player, str(path)], stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout_s
            )
    except subprocess.TimeoutExpired:
        return f"{player}: no answer in {timeout_s:g} s"
    except OSError as error:
        return f"{player}: {error.strerror}"
    last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return f"{player}: {last_line.removeprefix(player + ': ') or 'failed'}" if done.returncode else None


def _make_tone(duration_s: float, loudness: float, pitch_hz: float = BEEP_HZ) -> bytes:
    """Return the WAV data of a sine tone, faded in and out so that it does not click."""
    samples = array.array("h")
    for index in range(round(duration_s * _RATE_HZ)):
        time_s = index / _RATE_HZ
        ramp = min(1.0, time_s / _RAMP_S, (duration_s - time_s) / _RAMP_S)
        samples.append(round(32_767 * loudness * ramp * math.sin(math.tau * pitch_hz * time_s)))
    sound = io.BytesIO()
    with wave.open(sound, "wb") as file:
        file.setparams((1, samples.itemsize, _RATE_HZ, len(samples), "NONE", ""))
        file.writeframes(samples.tobytes())
    return sound.getvalue()
