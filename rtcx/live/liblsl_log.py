"""Keep liblsl's log of routine events off the operator's screen.

liblsl writes directly to standard error, and logs every closed connection as an error. Its log level can be
set only by replacing the user's whole LSL configuration, so the lines are filtered instead.
"""

import atexit
import contextlib
import os
import re
import sys
import threading

from rtcx.live import lsl

DRAIN_TIMEOUT_S = 0.2
_LOG_LINE = re.compile(rb"\.(?:cpp|h|hpp):\d+ +(?:INFO|WARN|ERR)\| ")
_ABOUT_SETTINGS = re.compile(rb"(?:WARN|ERR)\| .*(?:config|LSLAPICFG)")
_VERBOSE_LEVEL = re.compile(rb"^\s*level\s*=\s*(?:-1|\d)", re.MULTILINE)


def filter_standard_error() -> None:
    """Remove liblsl's routine lines from the standard error of this process and its children, until exit.

    Nothing is removed if the user's LSL configuration asks for a more detailed log.
    """
    try:
        if (path := lsl.config_file()) and _VERBOSE_LEVEL.search(path.read_bytes()):
            return
        screen = os.dup(2)
    except OSError:
        return
    read_end, write_end = os.pipe()
    # Python's own lines go straight to the screen, and are never delayed or lost.
    sys.stderr = os.fdopen(
        screen, "w", buffering=1, encoding=sys.stderr.encoding, errors=sys.stderr.errors, closefd=False
    )
    os.dup2(write_end, 2)
    os.close(write_end)
    thread = threading.Thread(
        target=_copy_other_lines, args=(read_end, screen), name="liblsl log", daemon=True
    )
    thread.start()

    @atexit.register
    def drain() -> None:
        # Discard what liblsl logs about the streams that close while Python shuts down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        thread.join(DRAIN_TIMEOUT_S)


def is_routine(line: bytes) -> bool:
    """Return whether a line comes from liblsl's log and is not a warning about its configuration."""
    return bool(_LOG_LINE.search(line)) and not _ABOUT_SETTINGS.search(line)


def _copy_other_lines(read_end: int, screen: int) -> None:
    """Copy every line that is not routine from the pipe to the screen."""
    unfinished = b""
    while text := os.read(read_end, 2**16):
        *lines, unfinished = (unfinished + text).split(b"\n")
        with contextlib.suppress(OSError):
            os.write(screen, b"".join(line + b"\n" for line in lines if not is_routine(line)))
