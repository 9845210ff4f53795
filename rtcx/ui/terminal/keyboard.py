"""Read single key presses from the terminal, and restore its settings afterwards."""

import codecs
import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator

POLL_S = 0.05


@contextlib.contextmanager
def reading_keys(on_text: Callable[[str], None]) -> Iterator[None]:
    """Pass what is typed to `on_text`, on a separate thread. Standard input must be a terminal."""
    closing = threading.Event()

    def read() -> None:
        # If the terminal closes, stop reading keys but let the run continue.
        with contextlib.suppress(OSError):
            _read_until(closing, on_text)

    thread = threading.Thread(target=read, name="keyboard", daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        thread.join()


if sys.platform == "win32":
    import ctypes
    import msvcrt
    import struct

    # Of an INPUT_RECORD: the kind of event, whether the key went down, and its UTF-16 code unit.
    _INPUT_RECORD = struct.Struct("<H2xi6x2s4x")
    _KEY_EVENT = 1
    _ENABLE_VIRTUAL_TERMINAL_INPUT = 0x200
    _kernel32 = ctypes.windll.kernel32

    def _read_until(closing: threading.Event, on_text: Callable[[str], None]) -> None:
        console, original = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno())), ctypes.c_ulong()
        if not _kernel32.GetConsoleMode(console, ctypes.byref(original)):
            return
        decode = codecs.getincrementaldecoder("utf-16-le")("ignore").decode
        # Without this mode, the classic console window takes Ctrl+A for "select all".
        _kernel32.SetConsoleMode(console, original.value | _ENABLE_VIRTUAL_TERMINAL_INPUT)
        try:
            while not closing.wait(POLL_S):
                if typed := b"".join(_waiting_characters(console)):
                    on_text(decode(typed))
        finally:
            _kernel32.SetConsoleMode(console, original)

    def _waiting_characters(console: ctypes.c_void_p) -> Iterator[bytes]:
        """Yield the characters typed so far. `msvcrt.getwch` cannot tell the letter à from an arrow key."""
        record, count = ctypes.create_string_buffer(_INPUT_RECORD.size), ctypes.c_ulong()
        while _kernel32.PeekConsoleInputW(console, record, 1, ctypes.byref(count)) and count.value:
            _kernel32.ReadConsoleInputW(console, record, 1, ctypes.byref(count))
            kind, is_down, code_unit = _INPUT_RECORD.unpack(record.raw)
            if kind == _KEY_EVENT and is_down and any(code_unit):
                yield code_unit

else:
    import select
    import signal
    import termios

    # Positions in the list that `termios.tcgetattr` returns.
    _LOCAL_FLAGS, _CONTROL_CHARACTERS = 3, 6

    def _read_until(closing: threading.Event, on_text: Callable[[str], None]) -> None:
        # These signals would suspend the run if it used the terminal just as it went to the background.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN, signal.SIGTTOU})
        terminal, original = sys.stdin.fileno(), None
        decode = codecs.getincrementaldecoder(sys.stdin.encoding)("ignore").decode
        try:
            while not closing.is_set():
                if not _is_foreground(terminal):
                    closing.wait(POLL_S)
                    continue
                # Check the settings each time, because the shell restores its own after Ctrl-Z.
                if (settings := termios.tcgetattr(terminal))[_LOCAL_FLAGS] & termios.ICANON:
                    original = original or termios.tcgetattr(terminal)
                    settings[_LOCAL_FLAGS] &= ~(termios.ICANON | termios.ECHO)
                    settings[_CONTROL_CHARACTERS][termios.VMIN] = settings[_CONTROL_CHARACTERS][
                        termios.VTIME
                    ] = 0
                    termios.tcsetattr(terminal, termios.TCSANOW, settings)
                    termios.tcflush(terminal, termios.TCIFLUSH)
                if select.select([terminal], [], [], POLL_S)[0] and _is_foreground(terminal):
                    if typed := os.read(terminal, 1024):
                        on_text(decode(typed))
                    else:
                        closing.wait(POLL_S)
        except termios.error:
            pass
        finally:
            with contextlib.suppress(termios.error):
                if original and _is_foreground(terminal):
                    termios.tcsetattr(terminal, termios.TCSANOW, original)

    def _is_foreground(terminal: int) -> bool:
        try:
            return os.tcgetpgrp(terminal) == os.getpgrp()
        except OSError:
            # It is not this process's controlling terminal, so there is no job control on it.
            return True
