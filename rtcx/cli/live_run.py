"""What the commands `run`, `demo` and `session` share: the terminal view, the log, and a clean Ctrl-C."""

import contextlib
import logging
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from typer import Exit

from rtcx._utils.text import counted, printable
from rtcx.cli import options
from rtcx.cli.output import say

if TYPE_CHECKING:
    from rtcx.live.live import Live
    from rtcx.live.status import Status
    from rtcx.ui.terminal.view import TerminalView

AnyLive = TypeVar("AnyLive", bound="Live")


def run_in_terminal(make: "Callable[[TerminalView], AnyLive]", *, ends_with_window: bool = False) -> AnyLive:
    """Make a run with the terminal as its view, and keep it going until it ends or is interrupted."""
    from rtcx.ui.terminal.view import TerminalView

    view = TerminalView(has_controls=True)
    live = None
    is_interrupted = False

    def interrupt(*_: object) -> None:
        """Only ask a run to stop, so that no write is cut short. Before it has a source, nothing is lost."""
        nonlocal is_interrupted
        was_interrupted, is_interrupted = is_interrupted, True
        if live:
            live.stop()
        if not (was_interrupted or (live and live.status.source)):
            raise KeyboardInterrupt

    try:
        with _logging_to(view.notice), on_stop_signals(interrupt):
            live = make(view)
            showing = contextlib.ExitStack()
            showing.enter_context(view)
            with showing, live:
                while not live.wait(0.1):
                    if ends_with_window and view.dashboard and view.dashboard.exit_status == 0:
                        live.stop()
                if live.status.verdict:
                    showing.close()
                    _show_verdict(live, view)
    except KeyboardInterrupt:
        raise Exit from None
    return live


def _show_verdict(live: "Live", view: "TerminalView") -> None:
    """Print the verdict on a replayed file once it is known, and wait while the window shows it."""
    from rtcx.live.status import PENDING_VERDICT

    assert view.run_thread
    while live.status.verdict == PENDING_VERDICT:
        time.sleep(0.1)
    if verdict := live.status.verdict:
        print(*map(printable, verdict["sentences"]), sep="\n", flush=True)
        if view.dashboard and view.dashboard.is_open:
            say("The window stays open. Close it, or press Ctrl-C.")
    # Short waits, since on Windows Ctrl-C cannot interrupt one.
    while view.run_thread.is_alive():
        view.run_thread.join(0.1)


def print_tally(status: "Status") -> None:
    if not status.source:
        return
    label = " (simulated subject)" if status.simulated else ""
    print(f"{counted(status.hops, 'hop')}, {counted(status.detections, 'detection')}{label}.")
    if status.lost_share:
        print(f"{status.lost_share:.1%} of the signal was lost on the link.")
    if status.recording and Path(status.recording).exists():
        print(f"Recorded: {options.quoted(status.recording)}")


class _NoticeHandler(logging.Handler):
    """Pass each log record to a function, as one message for the user."""

    def __init__(self, notice: Callable[[str], None]) -> None:
        super().__init__()
        self._notice = notice

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        self._notice(prefix + record.getMessage())


@contextlib.contextmanager
def _logging_to(notice: Callable[[str], None]) -> Iterator[None]:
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
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup, a closed terminal is meant to stop nothing.
    return [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]


@contextlib.contextmanager
def on_stop_signals(handler: Any) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in _stop_signals()}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
