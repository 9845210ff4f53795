"""Find out whether a standard stream is a terminal. On Windows, `isatty` alone is not enough."""

import os
import sys
from typing import TextIO


def is_terminal(stream: TextIO | None) -> bool:
    """Return whether the stream is an open terminal. On Windows, `isatty` is true for NUL as well."""
    if not stream or stream.closed or not stream.isatty():
        return False
    return _is_console(stream)


def enable_redrawing(stream: TextIO) -> bool:
    """Prepare a terminal for the escape sequences that redraw text. Return False if it cannot show them."""
    return is_terminal(stream) and os.environ.get("TERM") != "dumb" and _enable_escape_sequences(stream)


if sys.platform == "win32":
    import ctypes
    import io
    import msvcrt

    _ENABLE_VIRTUAL_TERMINAL_PROCESSING = 0x4

    def _change_console_mode(stream: TextIO, flags: int) -> bool:
        """Add `flags` to the mode of the stream's console. Return False if that fails or there is none."""
        try:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        except io.UnsupportedOperation:
            # An editor's shell, such as IDLE's, calls itself a terminal but is not a file.
            return True
        kernel32, mode = ctypes.windll.kernel32, ctypes.c_ulong()
        if not kernel32.GetConsoleMode(handle, ctypes.byref(mode)):
            return False
        return not flags or bool(kernel32.SetConsoleMode(handle, mode.value | flags))

    def _is_console(stream: TextIO) -> bool:
        return _change_console_mode(stream, 0)

    def _enable_escape_sequences(stream: TextIO) -> bool:
        # The classic console window prints them as text unless the program asks otherwise.
        return _change_console_mode(stream, _ENABLE_VIRTUAL_TERMINAL_PROCESSING)

else:

    def _is_console(stream: TextIO) -> bool:
        return True

    def _enable_escape_sequences(stream: TextIO) -> bool:
        return True
