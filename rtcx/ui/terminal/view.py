"""Show the engine's status on standard error: as a live panel on a terminal, and otherwise as log lines."""

import contextlib
import io
import os
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Self, TextIO

from rtcx._utils.console import enable_redrawing, is_terminal
from rtcx._utils.text import printable
from rtcx.live.outputs.engine_client import CONNECTING, NO_ENGINE, EngineClient
from rtcx.live.own_dashboard import OwnView
from rtcx.live.status import STOPPED, Status
from rtcx.ui import wording
from rtcx.ui.terminal.key_controls import KeyControls
from rtcx.ui.terminal.keyboard import reading_keys

REDRAW_S = 0.5
LINK_EVERY_S = 60.0
SPARKLINE_HOPS = 200
_MAX_WAITING_LINES = 10_000
_WATCH_S = 0.1
_READ_ONLY = "None: this view is read-only. Control the run from its own window or terminal."
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
_CLOSE_TIMEOUT_S = 2.0


class TerminalView(OwnView):
    """Show a run in the terminal, and with `has_controls` take the operator's keys.

    Every method can be called from any thread and returns at once, because only the view's own thread writes.
    """

    def __init__(self, status: Status | None = None, *, has_controls: bool = False) -> None:
        self._has_controls, self._reads_keys = has_controls, has_controls and is_terminal(sys.stdin)
        self._keys: KeyControls | None = None
        self._status = status or Status()
        self._headline = self._link = ""
        self._link_at = time.monotonic()
        self._values: deque[float | None] = deque(maxlen=SPARKLINE_HOPS)
        self._markers: deque[str] = deque(maxlen=8)
        self._lines: deque[str] = deque(maxlen=_MAX_WAITING_LINES)
        self._lock = threading.Lock()
        self._closing, self._changed = threading.Event(), threading.Event()
        self.has_panel = enable_redrawing(sys.stderr)
        self._stack = contextlib.ExitStack()
        self._read_captured: Callable[[], str] = lambda: ""
        self._thread = threading.Thread(target=self._run, name="terminal view", daemon=True)

    def __enter__(self) -> Self:
        self._out = _unbuffered_copy(sys.stderr)
        # On Windows, Python's console object does not survive a redirection.
        if self.has_panel and self._out is not sys.stderr and sys.platform != "win32":
            self._read_captured = self._stack.enter_context(_capturing(sys.stderr.fileno()))
        if self._reads_keys:
            self._stack.enter_context(reading_keys(self._type))
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._changed.set()
        self._thread.join(_CLOSE_TIMEOUT_S)
        self._stack.close()
        if not self._thread.is_alive() and self._out is not sys.stderr:
            self._out.close()

    def show(self, status: Status) -> None:
        with self._lock:
            before, self._status = self._status, status
            if self.steering and self._reads_keys and not self._keys:
                self._keys = KeyControls(self.steering)
            if changes := [line for line in _control_lines(status) if line not in _control_lines(before)]:
                self._changed.set()
            if status.hops != before.hops:
                self._values.append(status.value)
            if self.has_panel:
                return
            is_due = status.state == STOPPED or time.monotonic() - self._link_at >= LINK_EVERY_S
            if is_due and status.link not in ("", self._link):
                self._link, self._link_at = status.link, time.monotonic()
                self._log(f"Link: {wording.link(status)}")
            if (headline := _headline(status)) != self._headline:
                self._headline = headline
                self._log(headline)
            # Do not log the initial sensitivity, which is set when the source connects, as a change.
            for line in changes if before.source and status.source else ():
                self._log(line)
            if status.caution and status.caution != before.caution:
                self._log(status.caution)
            if status.problem and status.problem != before.problem:
                self._log(f"PROBLEM: {status.problem}")

    def marker(self, label: str) -> None:
        with self._lock:
            self._markers.append(f"{time.strftime('%H:%M:%S')} {wording.marker_text(label)}")
            if wording.is_detection(label) and not self.has_panel:
                self._log(wording.marker_text(label))

    def notice(self, text: str) -> None:
        with self._lock:
            self._lines.extend(printable(line) for line in text.split("\n"))

    def _type(self, text: str) -> None:
        if self._keys:
            self._keys.type(text, self._status)
            self._changed.set()

    def _log(self, text: str) -> None:
        self._lines.append(f"{time.strftime('%H:%M:%S')} {printable(text)}")

    def _run(self) -> None:
        # If the pipe or the terminal closes, end the view but let the run continue.
        with contextlib.suppress(OSError, ValueError):
            if self.has_panel:
                self._draw_panel()
            else:
                for lines in self._line_batches():
                    self._out.writelines(f"{line}\n" for line in lines)

    def _draw_panel(self) -> None:
        from rtcx.ui.terminal.panel import live_panel

        with live_panel(self._out) as draw:
            for lines in self._line_batches():
                with self._lock:
                    status, values, markers = self._status, tuple(self._values), tuple(self._markers)
                without_keys = "" if self._has_controls else _READ_ONLY
                keys = self._keys.help(status) if self._keys else without_keys
                draw(lines, status, values, markers, keys if wording.is_live(status) else "")

    def _line_batches(self) -> Iterator[list[str]]:
        """Yield the lines that are waiting to be printed: at once, at each redraw, and after closing."""
        while True:
            is_final_batch = self._closing.is_set()
            if captured := self._read_captured().rstrip():
                self.notice(captured)
            yield [self._lines.popleft() for _ in range(len(self._lines))]
            if is_final_batch:
                return
            self._changed.wait(REDRAW_S)
            self._changed.clear()


def watch(client: EngineClient, finished: Callable[[], bool]) -> None:
    """Show the engine of another process, until `finished` returns True or the user presses Ctrl-C."""
    with TerminalView(Status(state=CONNECTING)) as view, contextlib.suppress(KeyboardInterrupt):
        while not finished():
            time.sleep(_WATCH_S)
            update = client.poll()
            for status in update.statuses:
                view.show(status)
                if status.state == NO_ENGINE and not view.has_panel:
                    view.notice(wording.advice(NO_ENGINE))
            for marker in update.markers:
                view.marker(marker.label)


def _control_lines(status: Status) -> list[str]:
    """Describe the state of each of the operator's controls, in one line each."""
    return [
        "ARMED" if status.armed else f"DISARMED. {wording.DISARMED_MEANS}",
        f"Sensitivity: {wording.sensitivity(status)}",
        f"Excluded: {', '.join(status.excluded) or 'none'}",
        "The session is held." if status.held else "The session goes on.",
    ]


def _headline(status: Status) -> str:
    parts = [status.source, f"{status.nominal_hz:g} Hz" if status.nominal_hz else ""]
    details = ", ".join(filter(None, [*parts, "SIMULATED" if status.simulated else ""]))
    return f"{status.state} ({details})" if details else status.state


@contextlib.contextmanager
def _capturing(descriptor: int) -> Iterator[Callable[[], str]]:
    """Capture what is written to a file descriptor, and yield a function that returns the new text.

    Otherwise, output from liblsl and from child processes would corrupt the panel.
    """
    original = os.dup(descriptor)
    read_end, write_end = os.pipe()
    os.set_blocking(read_end, False)
    os.dup2(write_end, descriptor)
    os.close(write_end)
    with os.fdopen(read_end, "rb", buffering=0) as pipe:
        try:
            yield lambda: _COLOUR_CODES.sub("", (pipe.read() or b"").decode(errors="replace"))
        finally:
            os.dup2(original, descriptor)
            os.close(original)


def _unbuffered_copy(stream: TextIO) -> TextIO:
    """Open the stream's file again without a buffer.

    A blocked write to a buffered stream holds the buffer's lock, and so would stop Python from exiting.
    """
    try:
        raw = os.fdopen(os.dup(stream.fileno()), "wb", buffering=0)
    except OSError:
        return stream
    return io.TextIOWrapper(raw, encoding=stream.encoding, errors="replace", write_through=True)
