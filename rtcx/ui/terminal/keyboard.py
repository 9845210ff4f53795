"""Read single key presses from the terminal, and leave it as it was."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator

POLL_S = 0.05


def has_keyboard() -> bool:
    return bool(sys.stdin and not sys.stdin.closed and sys.stdin.isatty())


@contextlib.contextmanager
def reading_keys(on_text: Callable[[str], None]) -> Iterator[None]:
    """Pass what is typed to `on_text`, on a thread of its own. Use it only if `has_keyboard()`."""
    closing = threading.Event()

    def read() -> None:
        # A terminal that has gone ends the keys, and nothing else.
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
                # An arrow or a function key comes as a prefix and a code, which may equal a Ctrl key's.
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
        # Otherwise, touching the terminal just as the job goes to the background would suspend the run.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN, signal.SIGTTOU})
        terminal, usual = sys.stdin.fileno(), None
        decode = codecs.getincrementaldecoder(sys.stdin.encoding)("ignore").decode
        try:
            while not closing.is_set():
                if not _is_foreground(terminal):
                    closing.wait(POLL_S)
                    continue
                # Checked each time, since the shell restores its own settings at Ctrl-Z.
                if (settings := termios.tcgetattr(terminal))[3] & termios.ICANON:
                    usual = usual or termios.tcgetattr(terminal)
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
                if usual and _is_foreground(terminal):
                    termios.tcsetattr(terminal, termios.TCSANOW, usual)

    def _is_foreground(terminal: int) -> bool:
        try:
            return os.tcgetpgrp(terminal) == os.getpgrp()
        except OSError:
            # It is not this process's controlling terminal, so there is no job control on it.
            return True
