"""Find the images and sounds of a protocol's tasks, and check that they can be shown and played."""

import warnings
import wave
from collections.abc import Callable
from pathlib import Path

from rtcx._utils.limits import MAX_SOUND_S
from rtcx.errors import InputError
from rtcx.sessions.protocol import Protocol

MAX_PIXELS = 30_000_000
MAX_FILE_BYTES = 50_000_000


def find_media(protocol: Protocol, folder: Path) -> tuple[dict[str, str], dict[str, str]]:
    """Check the protocol's images and sounds. Return, for each kind, the file of every name it uses."""
    return _find(protocol, folder, "image", _image_problem), _find(protocol, folder, "sound", _sound_problem)


def named_file(folder: Path, name: str) -> Path:
    """Resolve a path in a protocol against the protocol's `folder`. Either kind of slash is accepted."""
    path = folder / name.replace("\\", "/")
    try:
        if path.is_file():
            return path
    except OSError:
        pass
    raise InputError(f"there is no file {path}. Put it there, or give its path from the protocol's folder.")


def _find(protocol: Protocol, folder: Path, key: str, find_problem: Callable[[Path], str]) -> dict[str, str]:
    """Check the file that each task names under `key`, and return the paths by name."""
    files = {}
    for task, settings in protocol.task.items():
        if name := getattr(settings, key):
            try:
                path = named_file(folder, name)
                if path.stat().st_size > MAX_FILE_BYTES:
                    raise InputError(f"{path} is over {MAX_FILE_BYTES // 10**6} MB. Use a smaller file.")
                if problem := find_problem(path):
                    raise InputError(f"{path} {problem}")
            except InputError as error:
                raise InputError(f"task.{task}.{key}: {error}") from None
            files[name] = str(path)
    return files


def _image_problem(path: Path) -> str:
    """Return why an image cannot be shown, as the rest of a sentence, or "" if it can."""
    from PIL import Image

    too_large = f"has over {MAX_PIXELS // 10**6} million pixels. Scale it down."
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=("PNG", "JPEG", "BMP")) as image,
        ):
            if image.width * image.height > MAX_PIXELS:
                return too_large
            image.load()
    except Image.DecompressionBombError:
        return too_large
    except (OSError, ValueError, SyntaxError):
        return "cannot be read as an image. Save it as PNG, JPEG or BMP."
    return ""


def _sound_problem(path: Path) -> str:
    """Return why a sound cannot be played, as the rest of a sentence, or "" if it can."""
    unreadable = "cannot be read as a sound. Save it as WAV with 16-bit PCM samples."
    try:
        with wave.open(str(path)) as sound:
            n_frames = len(sound.readframes(sound.getnframes())) / sound.getsampwidth() / sound.getnchannels()
            duration_s = n_frames / sound.getframerate()
    except (OSError, EOFError, RuntimeError, ZeroDivisionError, wave.Error):
        return unreadable
    if duration_s > MAX_SOUND_S:
        return f"lasts {duration_s:.0f} s. Cut it to {MAX_SOUND_S:g} s or less."
    return "" if duration_s else unreadable
