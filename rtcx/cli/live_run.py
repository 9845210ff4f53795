"""What `run`, `demo` and `session` share: a run with its views, stopped cleanly by Ctrl-C."""

import contextlib
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from typer import Exit

from rtcx._utils.text import counted
from rtcx.cli import options
from rtcx.cli.output import say
from rtcx.errors import InputError

if TYPE_CHECKING:
    from rtcx._utils.children import Child
    from rtcx.live.run_plan import RunPlan
    from rtcx.live.sources.board_connection import BoardConnection
    from rtcx.live.sources.player import Player, Segment

MOST_AHEAD_S = 30.0


class Operator:
    """The operator's side of a run. LSL discovery starts at once, and goes on while the engine loads."""

    def __init__(self, *, headless: bool, local: bool) -> None:
        from rtcx.live import lsl
        from rtcx.live.discovery import Directory
        from rtcx.ui.terminal.view import TerminalView

        if local:
            lsl.stay_local()
        self._directory = Directory()
        self._headless = headless
        self._local = local
        self._stop = threading.Event()
        self._stack = contextlib.ExitStack()
        self._problem = ""
        self._window_thread: threading.Thread | None = None
        self.dashboard: Child | None = None
        self.view = TerminalView()
        self._board: BoardConnection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> bool:
        self._stop.set()
        self._stack.__exit__(kind, *details)
        if self._problem:
            say(f"Error: {self._problem}")
            raise Exit(1)
        return kind is KeyboardInterrupt

    def start(self, plan: "RunPlan") -> bool:
        """Open the views and connect. False if the user stopped first."""
        return self._connect(plan) and self._catch_up()

    def _connect(self, plan: "RunPlan") -> bool:
        from rtcx.live.run import Run

        stack, timeout_s = self._stack, plan.timeout_s
        plan = self._start_board(plan)
        # From here Ctrl-C only asks, so that no write is cut short.
        stack.enter_context(on_stop_signals(lambda *_: self._stop.set()))
        self.run = Run(plan, self._directory, self.view)
        stack.enter_context(self.view)
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: self.view.notice(f"Warning: {message}")
        # In reverse: the recording is made safe first, and the outlets outlive their readers.
        stack.callback(self.run.close)
        stack.callback(self._close_dashboard)
        stack.callback(self._finish_run)
        if not self._headless:
            self._window_thread = threading.Thread(target=self._open_dashboard, args=[plan.config.lsl.prefix])
            self._window_thread.start()
        # A compilation is too long to wait for.
        with on_stop_signals(signal.default_int_handler):
            if not self._stop.is_set():
                self.run.prepare()

        def stopped() -> bool:
            if self._board:
                self._board.check_start(timeout_s)
            return self._stop.is_set()

        is_connected = self.run.connect(stopped)
        if self._board:
            self._board.keep_connected()
        return is_connected

    def _start_board(self, plan: "RunPlan") -> "RunPlan":
        """Gives the plan that reads its stream."""
        if not plan.board:
            return plan
        from rtcx.live.sources.board_connection import BoardConnection

        self._board = self._stack.enter_context(
            BoardConnection(plan.board, plan.config.lsl.prefix, self.view.notice, local=self._local)
        )
        return replace(
            plan, source=replace(plan.source, stream=self._board.source_id, channels=()), timeout_s=0
        )

    def _catch_up(self, n_samples: int = 0) -> bool:
        self.run.catch_up(self._stop.is_set, n_samples)
        return not self._stop.is_set()

    def start_playing(self, plan: "RunPlan", player: "Player", segments: "Iterator[Segment]") -> bool:
        """Like `start`, on a stream that this process sends, never faster than the engine takes it."""
        from rtcx.files.source_options import SourceOptions
        from rtcx.live.sources.player import BackgroundPlay

        def is_far_ahead() -> bool:
            feed = self.run.feed
            return feed is None or feed.backlog.ready > MOST_AHEAD_S * self.run.reading.sfreq

        if not self._connect(
            replace(plan, source=SourceOptions(stream=player.uid, unit="uV", sfreq=player.sfreq))
        ):
            return False
        self.play = self._stack.enter_context(BackgroundPlay(player, segments, wait=True, hold=is_far_ahead))
        return self._catch_up(round(player.head_start_s * player.sfreq * 0.9))

    def go_on(self, duration_s: float | None, until: Callable[[], object] = lambda: False) -> bool:
        """Keep the run going. False if the user stopped it."""
        from rtcx.live import lsl

        deadline = lsl.now() + (math.inf if duration_s is None else duration_s)
        while not (self._stop.is_set() or lsl.now() >= deadline or until()):
            self.run.step()
            if self._board and self._board.has_ended:
                self._stop.set()
        return not self._stop.is_set()

    def finish_with(self, child: "Child") -> None:
        """Keep the run going, even after Ctrl-C, for the moment that a child needs to end."""
        from rtcx._utils.children import GRACE_S
        from rtcx.live import lsl

        child.ask_to_stop()
        deadline = lsl.now() + GRACE_S
        while child.exit_status is None and lsl.now() < deadline:
            self.run.step()

    def has_windows(self) -> bool:
        if self._window_thread:
            self._window_thread.join()
        return self.dashboard is not None

    def _open_dashboard(self, prefix: str) -> None:
        from rtcx.ui.launch import open_dashboard, qt_problem

        problem = qt_problem()
        # Ctrl-C ends the probe too, which is no fault of Qt's.
        if self._stop.is_set():
            return
        if problem:
            self.view.notice(f"{problem} Showing the terminal view instead.")
        else:
            self.dashboard = open_dashboard(prefix, local=self._local)

    def _close_dashboard(self) -> None:
        if self.has_windows() and self.dashboard:
            self.dashboard.close()

    def _finish_run(self) -> None:
        self.run.finish()
        self._problem = self.run.publisher.status.problem

    def print_tally(self) -> None:
        if not hasattr(self, "run") or not self.run.feed:
            return
        status = self.run.publisher.status
        label = " (simulated subject)" if status.simulated else ""
        print(f"{counted(status.hops, 'hop')}, {counted(status.detections, 'detection')}{label}.")
        if status.lost_share:
            print(f"{status.lost_share:.1%} of the signal was lost on the link.")
        if status.recording and Path(status.recording).exists():
            print(f"Recorded: {options.quoted(status.recording)}")


def make_plan(
    config: str | None,
    measures: str | None,
    prefix: str | None,
    model: Path | None,
    projection: Path | None,
    *,
    board: str | None = None,
    port: str | None = None,
    **rest: Any,
) -> "RunPlan":
    from rtcx.detect.model import Model
    from rtcx.engine.detector_choice import default_config
    from rtcx.engine.projection import Projection
    from rtcx.live.run_plan import RunPlan

    detector = Model.load(model) if model else None
    settings = default_config(detector) if config is None else options.load_config(config)
    settings = settings.replace(measures=options.split_list(measures)) if measures else settings
    if board:
        from rtcx.live.sources.boards import find_board

        if rest["source"].stream:
            raise InputError("--board and --stream each name the source. Leave one out.")
        rest["board"] = find_board(board, port, rest["source"].channels, settings.source.channels)
    elif port:
        raise InputError("--port is for a board. Add --board NAME, or leave it out.")
    return RunPlan(
        settings if prefix is None else settings.replace(lsl={"prefix": prefix}),
        detector,
        Projection.load(projection) if projection else None,
        **rest,
    )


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
