"""The terminal view, logging and Ctrl-C handling that `run`, `demo` and `session` share."""

import contextlib
import logging
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from typer import Exit

from rtcx._utils.text import counted, printable, quoted
from rtcx.cli.output import say

if TYPE_CHECKING:
    from rtcx.live.live import Live
    from rtcx.live.status import Status
    from rtcx.ui.terminal.view import TerminalView

AnyLive = TypeVar("AnyLive", bound="Live")


def run_in_terminal(
    make_live: "Callable[[TerminalView], AnyLive]", *, ends_with_window: bool = False
) -> AnyLive:
    """Create a run that shows its status in the terminal, and wait until it ends or is interrupted.

    With `ends_with_window`, closing the dashboard also ends the run.
    """
    from rtcx.ui.terminal.view import TerminalView

    view = TerminalView(has_controls=True)
    live = None
    is_interrupted = False

    def interrupt(*_: object) -> None:
        """Ask the run to stop, so that it can finish writing its recording.

        A run that has not connected yet has nothing to lose, so the first signal interrupts it at once.
        """
        nonlocal is_interrupted
        was_interrupted, is_interrupted = is_interrupted, True
        if live:
            live.stop()
        if not (was_interrupted or (live and live.status.source)):
            raise KeyboardInterrupt

    try:
        with _logging_to(view.notice), on_stop_signals(interrupt):
            live = make_live(view)
            view_stack = contextlib.ExitStack()
            view_stack.enter_context(view)
            with view_stack, live:
                while not live.wait(0.1):
                    if ends_with_window and view.dashboard and view.dashboard.exit_status == 0:
                        live.stop()
                if live.status.verdict:
                    view_stack.close()
                    _show_verdict(live, view)
    except KeyboardInterrupt:
        raise Exit from None
    return live


def _show_verdict(live: "Live", view: "TerminalView") -> None:
    """Print the scores of a replayed file when they are ready, and wait until the dashboard is closed."""
    from rtcx.live.status import PENDING_VERDICT

    assert view.run_thread
    while live.status.verdict == PENDING_VERDICT:
        time.sleep(0.1)
    if verdict := live.status.verdict:
        print(*map(printable, verdict["sentences"]), sep="\n", flush=True)
        if view.dashboard and view.dashboard.is_open:
            say("The window stays open. Close it, or press Ctrl-C.")
    # Wait in short steps, because on Windows Ctrl-C cannot interrupt a wait.
    while view.run_thread.is_alive():
        view.run_thread.join(0.1)


def print_totals(status: "Status") -> None:
    """Print the totals of a run that has ended, and where it was recorded."""
    if not status.source:
        return
    label = " (simulated subject)" if status.simulated else ""
    print(f"{counted(status.hops, 'hop')}, {counted(status.detections, 'detection')}{label}.")
    if status.lost_share:
        print(f"{status.lost_share:.1%} of the signal was lost in transmission.")
    if status.recording and Path(status.recording).exists():
        print(f"Recorded: {quoted(status.recording)}")


class _NoticeHandler(logging.Handler):
    """A logging handler that passes each record to a function, as a message for the user."""

    def __init__(self, notice: Callable[[str], None]) -> None:
        super().__init__()
        self._notice = notice

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        self._notice(prefix + record.getMessage())


@contextlib.contextmanager
def _logging_to(notice: Callable[[str], None]) -> Iterator[None]:
    """Send warnings and rtcx's log messages to `notice` within the block."""
    logger, handler = logging.getLogger("rtcx"), _NoticeHandler(notice)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notice(f"Warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)


def _stop_signals() -> list[int]:
    """Return the signals of this platform that should stop a run."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Leave ignored signals alone: under nohup, closing the terminal must not stop the run.
    return [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]


@contextlib.contextmanager
def on_stop_signals(handler: Any) -> Iterator[None]:
    """Call `handler` on Ctrl-C and other stop signals within the block."""
    previous = {number: signal.signal(number, handler) for number in _stop_signals()}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
