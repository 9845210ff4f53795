"""Give in-memory recordings a path and a checksum, for studies that identify their inputs by path."""

import hashlib
import os
from pathlib import Path

from rtcx.files.recording import Recording

_FOLDER = Path(os.path.abspath("/(in memory)"))  # noqa: PTH100 (this adds the drive on Windows)


def placeholder_path(recording: Recording) -> Path:
    """Return a placeholder path that depends on the recording's content.

    The path of its original file would be misleading, because the samples may have been changed since.
    """
    return _FOLDER / content_digest(recording)[:8] / (recording.path.name or "recording")


def is_placeholder(path: Path) -> bool:
    """Return whether a path is the placeholder of an in-memory recording."""
    return path.is_relative_to(_FOLDER)


def content_digest(recording: Recording) -> str:
    """Return the SHA-256 of a recording's samples, sampling rate, channels, events and gaps."""
    parts = (recording.sfreq, recording.channels, recording.events, recording.gaps)
    checksum = hashlib.sha256(ascii(parts).encode())
    for block in recording.blocks():
        checksum.update(block.data.tobytes())
    return checksum.hexdigest()
