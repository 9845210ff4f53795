"""The `Live` class, with which a program starts, reads and controls a live run."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rtcx._utils.awake import staying_awake
from rtcx._utils.text import split_list
from rtcx.config import Config
from rtcx.engine.controls import Controls, check_false_alarms
from rtcx.errors import InputError
from rtcx.live import lsl
from rtcx.live.commands import Command, Steering
from rtcx.live.discovery import StreamResolver
from rtcx.live.options import choose_config, load_if_path, with_default_source
from rtcx.live.outputs.message import Message
from rtcx.live.own_dashboard import OwnDashboard, OwnView
from rtcx.live.setup import Setup, load_folder_model, remember_run
from rtcx.live.status import PENDING_VERDICT, Status

if TYPE_CHECKING:
    from rtcx.detect.model import Model
    from rtcx.engine.projection import Projection
    from rtcx.live.outputs.publisher import View
    from rtcx.live.run import Run

MAX_UNREAD_MARKERS = 100_000
MAX_UNREAD_LEVELS = 6_000

log = logging.getLogger(__name__)


class Live:
    """Run the engine on live EEG, in the background, as `rtcx run` does.

    Use it in a `with` block, or call `start` and `close`. It installs no signal handler, prints nothing, and
    reports through the logger `rtcx`. Each change of a control is recorded with the sample at which it took
    effect, so `rtcx analyze` finds the same detections in the recording.

    Parameters
    ----------
    folder : path, optional
        A person's folder. It provides the model. It also provides the source, channels and sensitivity that
        were last used, unless other options set them, and it stores those of this run for the next.
    stream : str, optional
        The LSL stream to read. If no source is given, the only visible EEG stream is read.
    board, port : str, optional
        A board to read through BrainFlow, and its serial port or address.
    file : path, optional
        A recording to replay. The run ends when the recording does.
    simulate : bool, default False
        Run on the simulated subject, who imagines a hand movement every 15 s.
    speed : float, default 1.0
        The playback speed of `file` or the simulated subject, as a multiple of real time.
    raw_timing : bool, default False
        Replay an XDF `file` with the bursts and timestamps with which it was recorded.
    seed : int, default 0
        The random seed of the simulated subject.
    wireless : bool, default False
        Send the simulated subject over a simulated wireless link.
    record : path, optional
        A new XDF file to record to.
    config : Config or path, optional
        The settings, a preset's name or a TOML file. The default is the model's, or else `Config()`.
    model : Model or path, optional
        A calibrated detector, to use instead of the config's untrained test.
    trust : sequence of str, optional
        The packages whose code a model with your own estimator may run, as in `Model.load`.
    projection : Projection or path, optional
        A projection that cleans the signal before the measures are computed.
    measures : sequence of str, optional
        The measures to compute, instead of the config's.
    cues : str, optional
        The name of another program's marker stream, to forward and record.
    channels, sfreq, unit
        As in `read_recording`.
    false_alarms : float, optional
        The sensitivity at the start, in expected false alarms per minute at rest.
    bad : sequence of str, optional
        The channels to exclude at the start.
    send : sequence of str, optional
        Addresses to send markers and levels to, such as "udp://127.0.0.1:9000".
    key : sequence of str, optional
        Keys to press at a detection, such as "space" or "left=a".
    game : bool, default False
        Serve the game, and open it in the browser.
    prefix : str, optional
        The prefix of the LSL outlets' names. The default is "rtcx".
    timeout : float, default 20.0
        How many seconds to wait for the source. 0 waits for ever.
    duration : float, optional
        End the run after this many seconds.
    signal_check : bool, default False
        Show each electrode's signal quality on the dashboard instead of the plots. The run then needs no
        model, and starts disarmed.
    headless : bool, default True
        If False, open the dashboard, with its controls.
    local : bool, default False
        Look for streams on this machine only. This must be set before the program first uses LSL.
    view : object, optional
        An object whose `show(status)` and `marker(label)` are called during the run. They must not block.

    Examples
    --------
    >>> import time, rtcx
    >>> with rtcx.Live(board="cyton", port="COM3", model="model.json") as live:  # doctest: +SKIP
    ...     while live.running:
    ...         for message in live.poll():
    ...             if message.label == "movement":
    ...                 print("Switch pressed at", message.time)
    ...         time.sleep(1 / 60)
    """

    def __init__(
        self,
        folder: str | Path | None = None,
        *,
        stream: str | None = None,
        board: str | None = None,
        port: str | None = None,
        file: str | Path | None = None,
        simulate: bool = False,
        speed: float = 1.0,
        raw_timing: bool = False,
        seed: int = 0,
        wireless: bool = False,
        record: str | Path | None = None,
        config: Config | str | Path | None = None,
        model: Model | str | Path | None = None,
        trust: Sequence[str] = (),
        projection: Projection | str | Path | None = None,
        measures: Sequence[str] = (),
        cues: str | None = None,
        channels: Sequence[str] = (),
        sfreq: float | None = None,
        unit: str | None = None,
        false_alarms: float | None = None,
        bad: Sequence[str] = (),
        send: Sequence[str] = (),
        key: Sequence[str] = (),
        game: bool = False,
        prefix: str | None = None,
        timeout: float = 20.0,
        duration: float | None = None,
        signal_check: bool = False,
        headless: bool = True,
        local: bool = False,
        view: View | None = None,
    ) -> None:
        self._folder = folder = None if folder is None else Path(folder)
        setup = Setup.load(folder) if folder else Setup()
        given = {"stream": stream, "board": board, "port": port, "file": file, "simulate": simulate}
        source = setup.fill_in_options(
            given | {"channels": channels, "sfreq": sfreq, "unit": unit, "local": local}
        )
        if (false_alarms := setup.false_alarms if false_alarms is None else false_alarms) is not None:
            check_false_alarms(false_alarms)
        if source["local"]:
            lsl.stay_local()
        # Finding the streams takes most of a second, so start that before importing the engine.
        self._resolver = StreamResolver()
        from rtcx.detect.model import Model, read_model
        from rtcx.engine.projection import Projection
        from rtcx.files.source_options import SourceOptions
        from rtcx.live.eeg_source import amplifier_options, choose_source
        from rtcx.live.outputs.plan import OutputPlan
        from rtcx.live.run_plan import RunPlan

        folder_model = None if model or signal_check else self._own_model(setup)
        detector = folder_model or load_if_path(model, Model, read_model)
        self._model_file = Path(model).absolute() if isinstance(model, str | os.PathLike) else None
        self._given_config = load_if_path(config, Config)
        settings = choose_config(self._given_config, setup.config, detector, measures)
        source = with_default_source(source, settings, folder_model)
        self._plan = RunPlan(
            settings if prefix is None else settings.replace(lsl={"prefix": prefix}),
            detector,
            load_if_path(projection, Projection),
            SourceOptions(source["channels"], source["sfreq"], source["unit"], source["stream"]),
            cues,
            Path(record) if record else None,
            timeout,
            source["simulate"],
            OutputPlan.parse(_as_list(send), _as_list(key), game),
            Controls(armed=not signal_check, false_alarms=false_alarms, excluded=split_list(bad)),
            trust=split_list(trust),
            source_options=amplifier_options(source),
        )
        self._source = choose_source(self._plan, source, speed, raw_timing, seed, wireless)
        self._source_options, self._shows_signal_check = source, signal_check
        self._duration_s = math.inf if duration is None else duration
        self._headless, self._view = headless, view
        self._run: Run | None = None
        self._dashboard: OwnDashboard | None = None
        self._stack = contextlib.ExitStack()
        self._thread = threading.Thread(target=self._run_to_end, name="run", daemon=True)
        self._stopping, self._ended = threading.Event(), threading.Event()
        self._error: Exception | None = None
        self._markers: deque[Message] = deque(maxlen=MAX_UNREAD_MARKERS)
        self._levels: deque[Message] = deque(maxlen=MAX_UNREAD_LEVELS)
        self._level = 0.0

    def start(self) -> Self:
        """Connect to the source and start processing. Raise `InputError` if the source does not answer."""
        if self._run:
            raise RuntimeError("A run can be started only once. Make a new one.")
        try:
            if self._connect():
                self._save_setup()
                self._stack.callback(self._save_setup)
                self._thread.start()
        except BaseException:
            self._stopping.set()
            self._stack.close()
            raise
        return self

    def stop(self) -> None:
        """Ask the run to end, and return at once. Any thread or signal handler may call it."""
        self._stopping.set()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the run has ended, or for `timeout` seconds. Return whether it has ended."""
        deadline = lsl.now() + (math.inf if timeout is None else timeout)
        # Wait in short steps, because on Windows Ctrl-C cannot interrupt a wait.
        while self.running and (left_s := deadline - lsl.now()) > 0:
            self._ended.wait(min(left_s, 0.1))
        return not self.running

    def close(self) -> None:
        """End the run, close its recording, and stop its threads and processes.

        If the run failed, its error is raised here. If the recording is incomplete, `OSError` is raised.
        """
        self._stopping.set()
        self._stack.close()
        error, self._error = self._error, None
        if error:
            raise error

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        """True from `start` until the source has ended or the run has been stopped."""
        return self._thread.ident is not None and not self._ended.is_set()

    @property
    def level(self) -> float:
        """The latest control level, from 0 to 1. A model detects at 0.5. Without a model it stays 0."""
        return self._level

    @property
    def status(self) -> Status:
        """The run's state, with the fields that its status outlet sends."""
        return self._run.publisher.status if self._run else Status()

    def poll(self) -> list[Message]:
        """Return the markers and levels since the last call, in order of time. Never block.

        Messages are kept until they are polled. After a pause, discard the old ones or check their `time`.
        """
        unread = [each.popleft() for each in (self._markers, self._levels) for _ in range(len(each))]
        return sorted(unread, key=lambda message: message.time)

    def mark(self, label: str) -> None:
        """Send and record a cue or a note, with the current time. Do nothing once the run has ended."""
        stamp = lsl.now()
        if not (label := str(label)).strip():
            raise InputError("A marker cannot be empty. Give it a label, such as 'left'.")
        with self._locked_run() as run:
            if run:
                run.publisher.external_marker(label, stamp)

    @property
    def armed(self) -> bool:
        """Whether detections are sent. While it is False, the measures and the level are still sent."""
        return self._controls.armed

    @armed.setter
    def armed(self, armed: bool) -> None:
        self._change_controls(lambda _: {"armed": bool(armed)})

    @property
    def false_alarms(self) -> float | None:
        """The sensitivity, in expected false alarms per minute at rest. Set None to restore the default."""
        return self._controls.false_alarms or self.status.false_alarms

    @false_alarms.setter
    def false_alarms(self, rate: float | None) -> None:
        if rate is not None:
            (self._run.engine.check_false_alarms if self.running and self._run else check_false_alarms)(rate)
        self._change_controls(lambda _: {"false_alarms": rate and float(rate)})

    def exclude(self, channel: str) -> None:
        """Treat a channel as bad from now on. A detector that needs this channel stops making decisions."""
        name = self._canonical_name(channel)
        self._change_controls(lambda old: {"excluded": tuple(dict.fromkeys((*old.excluded, name)))})

    def include(self, channel: str) -> None:
        """Use an excluded channel again."""
        name = self._canonical_name(channel)
        self._change_controls(lambda old: {"excluded": tuple(each for each in old.excluded if each != name)})

    def _own_model(self, setup: Setup) -> Model | None:
        """Return the model in the person's folder, with today's threshold if there is one."""
        return setup.for_today(load_folder_model(self._folder)) if self._folder else None

    def _save_setup(self) -> None:
        """Store this run's setup in the person's folder.

        Nothing is stored for a replay, or for a simulated run with a real person's model.
        """
        is_replay = self._source.is_board_playback or (self._run and self._run.is_replay)
        if is_replay and not self._source_options["simulate"]:
            return
        model, is_simulated = self._plan.model, self.status.simulated
        if self._folder and not (is_simulated and model and not model.calibration.simulated):
            source = self._source_options | {"channels": self._plan.source.channels}
            remember_run(self._folder, source, self._given_config, self._controls.false_alarms, is_simulated)

    def _execute(self, command: Command) -> None:
        """Execute a command from the dashboard or the terminal. Show an error instead of raising it."""
        try:
            reply = command.apply(self)
        except InputError as error:
            log.warning(reply := str(error))
        if self._run:
            self._run.publisher.reply(reply)

    @property
    def _controls(self) -> Controls:
        return self._run.controls if self._run else self._plan.controls

    def _canonical_name(self, channel: str) -> str:
        """Return a channel's name as the engine spells it, once the source's channels are known."""
        return self._run.engine.channels_named([channel])[0] if self._run and self._run.feed else channel

    def _change_controls(self, changes: Callable[[Controls], dict[str, Any]]) -> None:
        """Update the controls. `changes` takes the current controls and returns the fields to replace."""
        if not self._run:
            controls = self._plan.controls
            self._plan = replace(self._plan, controls=controls.replace(**changes(controls)))
            return
        with self._locked_run() as run:
            if run and (changed := run.controls.replace(**changes(run.controls))) != run.controls:
                run.set_controls(changed)

    @contextlib.contextmanager
    def _locked_run(self) -> Iterator[Run | None]:
        """Pause the run between two samples and yield it, or yield None if it has ended."""
        if not self._run:
            raise RuntimeError("The run has not started. Use it in a `with` block, or call start().")
        with self._run.publisher.lock:
            yield None if self._ended.is_set() else self._run

    def _connect(self) -> bool:
        """Open the source, the outputs and the dashboard. Return False if the run was stopped first."""
        from rtcx.live.run import Run

        stack = self._stack
        stack.callback(self._resolver.close)
        self._run = run = Run(self._source.open(self._plan, stack), self._resolver, self._view)
        run.publisher.on_message = self._receive
        # The stack closes in reverse order: first the recording, then the dashboard, and then the outlets.
        stack.callback(run.close)
        try:
            steering = Steering(self._execute, tuple(run.plan.outputs.keys.values()))
            if not self._headless:
                local = self._source_options["local"]
                self._dashboard = OwnDashboard(run.plan.config.lsl.prefix, steering, local=local)
                stack.callback(self._dashboard.close)
            if isinstance(self._view, OwnView):
                self._view.steering, self._view.dashboard = steering, self._dashboard
                self._view.run_thread = self._thread
            run.prepare()
            stack.enter_context(staying_awake())
            if self._shows_signal_check:
                run.show_signal_check("Stop when the electrodes are good.")
            return self._source.connect(run, self._stopping.is_set, stack)
        finally:
            stack.callback(self._join)

    def _receive(self, message: Message) -> None:
        """Queue a marker or a level for `poll`."""
        if message.type == "marker":
            self._markers.append(message)
        else:
            self._levels.append(message)
            self._level = message.level

    def _run_to_end(self) -> None:
        """Process samples until the run ends, and keep any error for `close`. This is the run's thread."""
        assert self._run
        try:
            self._run.catch_up(self._stopping.is_set, self._source.head_start_samples)
            deadline = lsl.now() + self._duration_s
            self._process_until(self._run, deadline)
            if self._dashboard and self._source.recording and self._source.has_ended(self._run):
                self._run.publisher.update(verdict=PENDING_VERDICT)
        except Exception as error:
            self._error = error
        finally:
            self._finish()
        if self.status.verdict:
            self._show_verdict(self._run, deadline)

    def _show_verdict(self, run: Run, deadline: float) -> None:
        from rtcx.live.replay_verdict import show_verdict

        assert self._dashboard
        assert self._source.recording
        try:
            show_verdict(
                run,
                self._plan,
                self._source.recording,
                self._model_file,
                self._dashboard,
                self._stopping,
                deadline,
            )
        except Exception as error:
            self._error = self._error or error

    def _process_until(self, run: Run, deadline: float) -> None:
        while not self._should_end(run, deadline):
            run.step()

    def _should_end(self, run: Run, deadline: float) -> bool:
        return self._stopping.is_set() or lsl.now() >= deadline or self._source.has_ended(run)

    def _finish(self) -> None:
        """End the recording, keep any error for `close`, and mark the run as ended."""
        assert self._run
        try:
            self._run.finish()
            if problem := self.status.problem:
                raise OSError(problem)
        except Exception as error:
            self._error = self._error or error
        finally:
            if self._error and (game := self._run.publisher.outputs.game):
                game.report_failure()
            self._ended.set()

    def _join(self) -> None:
        """Wait for the run's thread to finish. If it never started, finish the run on this thread."""
        if self._thread.ident is None:
            self._finish()
        else:
            self._thread.join()


def _as_list(values: Sequence[str] | None) -> Sequence[str]:
    return [values] if isinstance(values, str) else values or ()
