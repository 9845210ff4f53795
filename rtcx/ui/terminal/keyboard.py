"""Read single key presses from the terminal, and restore its settings afterwards."""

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
    import msvcrt

    def _read_until(closing: threading.Event, on_text: Callable[[str], None]) -> None:
        while not closing.wait(POLL_S):
            while msvcrt.kbhit():
                character = msvcrt.getwch()
                # Skip arrow and function keys. Each sends a prefix, then a code that may equal a Ctrl key's.
                if character == "\0" or (character == "\xe0" and msvcrt.kbhit()):
                    msvcrt.getwch()
                else:
                    on_text(character)

else:
    import codecs
    import select
    import signal
    import termios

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
                if (settings := termios.tcgetattr(terminal))[3] & termios.ICANON:
                    original = original or termios.tcgetattr(terminal)
                    settings[3] &= ~(termios.ICANON | termios.ECHO)
                    settings[6][termios.VMIN] = settings[6][termios.VTIME] = 0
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
