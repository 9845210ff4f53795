"""`Session`: a live run that leads a participant through a protocol."""

from __future__ import annotations

import contextlib
import itertools
import logging
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from rtcx import markers
from rtcx._utils.console import is_terminal
from rtcx._utils.text import split_list
from rtcx.channels.montage import MOTOR22
from rtcx.config import Config
from rtcx.detect.model import Model, read_model
from rtcx.detect.stored_estimator import packages_in
from rtcx.errors import InputError
from rtcx.live.live import Live
from rtcx.live.options import load_if_path
from rtcx.live.outputs.message import Message
from rtcx.live.run import Run
from rtcx.live.run_plan import RunPlan
from rtcx.live.setup import Setup
from rtcx.sessions.agenda import SessionRequest, plan_session
from rtcx.sessions.block_runner import BlockRunner
from rtcx.sessions.folder import FITTED_MODEL, PersonFolder
from rtcx.sessions.folder_access import locked
from rtcx.sessions.outcome import SessionOutcome, conclude_recording, conclude_sitting
from rtcx.sessions.presenter import Scene, WindowPresenter
from rtcx.sessions.protocol import CUED, TEST, Protocol
from rtcx.sessions.schedule import total_duration_s
from rtcx.sessions.session_io import LiveSessionIO, SimulatedParticipant, StoppedError
from rtcx.sessions.signal_check import check_signal
from rtcx.sessions.sitting_runner import READING_TIME_S, SittingRunner, session_metadata
from rtcx.simulation.subject import Subject
from rtcx.study.calibration.settings import WINDOW_S, check_estimator, check_signal_settings, window_samples

END_SCREEN_S = 1.5
NO_MODEL_YET = "No model yet: detections mean nothing until a calibration has worked."
WINDOW_FAILED = "The cue window ended unexpectedly, so the session is incomplete. Try `rtcx doctor`."

log = logging.getLogger(__name__)


class Session(Live):
    """Guide, record and score a session in the background, as `rtcx session` does.

    It is a `Live` with two more controls: `held` and `reject_last_trial`. Leaving the `with` block stops it,
    scores what was recorded, and sets `outcome`.

    Parameters
    ----------
    protocol : str or path
        "train", "check", "cued", "control", "self-paced", or the path of a protocol file.
    out : path
        The person's folder, for the recordings, reports and model.
    tasks : sequence of str, optional
        Which of the protocol's tasks to cue.
    blocks, cues_per_block : int, optional
        The number of blocks besides rest and tests, and of cues in each.
    interval, jitter : float, optional
        The time between cues, and its random variation, in seconds.
    seed : int, optional
        The random seed for the order of the cues. By default a new one is drawn, and recorded.
    feedback : bool, default False
        Show the participant each detection, in a protocol that has one recording.
    attempt_key : bool, default False
        Let the participant mark each attempt with the space bar.
    fullscreen : bool, default False
        Fill a screen with the participant's window.
    wait_at_breaks : bool, default False
        Hold the session at each break, until the operator continues it.
    no_rhythm : bool, default False
        With `simulate`, make the subject's imagery change nothing.
    estimator : scikit-learn classifier, optional
        Your own method for training to fit, as in `rtcx.study.calibrate`. Its packages are trusted.
    window_s : float, default 1.0
        The length of the estimator's windows, in seconds.
    **options
        As in `Live`. With `headless=False`, the participant's window opens too.

    Examples
    --------
    >>> import rtcx
    >>> with rtcx.Session("train", "p01", stream="EEG", headless=False) as session:  # doctest: +SKIP
    ...     session.wait()
    >>> session.outcome.verdict  # doctest: +SKIP
    'better than chance'
    """

    def __init__(
        self,
        protocol: str | Path,
        out: str | Path,
        *,
        tasks: Sequence[str] = (),
        blocks: int | None = None,
        cues_per_block: int | None = None,
        interval: float | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        feedback: bool = False,
        attempt_key: bool = False,
        fullscreen: bool = False,
        wait_at_breaks: bool = False,
        no_rhythm: bool = False,
        estimator: Any = None,
        window_s: float = WINDOW_S,
        **options: Any,
    ) -> None:
        definition = Protocol.load(protocol)
        _check_options(definition, options, attempt_key, no_rhythm)
        self._model_file = Path(options["model"]) if isinstance(options.get("model"), str | Path) else None
        config, model = (
            load_if_path(options.pop("config", None), Config),
            load_if_path(options.pop("model", None), Model, read_model),
        )
        self._estimator_arguments = (
            {} if estimator is None else {"estimator": estimator, "window_s": window_s}
        )
        if estimator is not None:
            check_estimator(estimator)
            options["trust"] = (*split_list(options.get("trust")), *packages_in(estimator))
        timing_options = {
            "blocks": blocks,
            "cues_per_block": cues_per_block,
            "interval_s": interval,
            "jitter_s": jitter,
        }
        request = SessionRequest(
            protocol, definition, config, model, tasks, feedback, timing_options | {"seed": seed}
        )
        self.outcome: SessionOutcome | None = None
        """How the session ended, once it is closed. None if it never began."""
        self._is_finished = self._window_failed = False
        self._attempt_key, self._fullscreen, self._waits_at_breaks = attempt_key, fullscreen, wait_at_breaks
        out = Path(out).expanduser()
        with contextlib.ExitStack() as stack:
            if definition.one_recording:
                options["record"] = _new_recording_path(out, definition.name)
            else:
                stack.enter_context(locked(out))
            self._agenda = agenda = plan_session(request, out, split_list(options.get("trust")))
            self._sitting, self._person, self._has_begun = agenda.sitting, agenda.person, agenda.is_resumed
            if self._person and agenda.is_resumed and estimator is None:
                _refuse_change_of_method(self._person)
            if self._person and options.get("simulate"):
                self._person.set_source_kind(simulated=True)
            super().__init__(out if self._person else None, config=config, model=agenda.model, **options)
            self._prepare(agenda.timing, options.get("speed", 1.0), has_rhythm=not no_rhythm)
            self._folder_lock = stack.pop_all()
        self._io: LiveSessionIO | None = None
        self._runner: BlockRunner | None = None
        self._sitting_runner: SittingRunner | None = None
        self._starts_held = False
        self._restarts: deque[tuple[RunPlan, Future[bool]]] = deque()

    def start(self) -> Self:
        """Connect to the source and begin. A sitting that only remains to be scored does not connect."""
        if self._run:
            return super().start()
        try:
            if self._person:
                self._log_start(self._person)
            return self if self._person and not self._person.next_block() else super().start()
        except BaseException:
            self._folder_lock.close()
            raise

    def close(self) -> None:
        """End the session as `Live.close` does, then score it and set `outcome`."""
        with self._folder_lock:
            super().close()
            if self._has_begun and not self.outcome:
                log.info("Scoring the session.")
                if self._person:
                    gave_up = bool(self._sitting_runner and self._sitting_runner.gave_up)
                    self.outcome = conclude_sitting(self._person, self._plan.trust, gave_up=gave_up)
                elif self._plan.record:
                    self.outcome = conclude_recording(
                        self._plan.record,
                        self._plan.trust,
                        is_finished=self._is_finished,
                        model_file=self._model_file,
                    )
        if self._window_failed:
            self._window_failed = False
            raise ChildProcessError(WINDOW_FAILED)

    @property
    def held(self) -> bool:
        """Whether the session is held. Set it to True to pause after the current trial.

        The time of a hold is not scored.
        """
        return self._runner.held if self._runner else self._starts_held

    @held.setter
    def held(self, held: bool) -> None:
        self._starts_held = bool(held)
        if self._runner and self._run:
            self._runner.held = bool(held)
            self._run.publisher.update(held=bool(held))

    def reject_last_trial(self) -> None:
        """Leave the trial of the latest cue out of calibration and scores, and repeat it in this block."""
        if not (self._runner and self.running):
            raise InputError("There is no trial to reject, since the session is not running.")
        self._runner.reject_last_trial()

    def _own_model(self, setup: Setup) -> None:
        """Return no model, because in a session `PersonFolder` chooses the model."""

    def _prepare(self, timing: dict[str, Any], speed: float, *, has_rhythm: bool) -> None:
        """Check the run's plan against the protocol, and add task codes, metadata and any simulator."""
        protocol = self._sitting.protocol
        self._plan = plan = replace(
            self._plan, outputs=replace(self._plan.outputs, task_codes=protocol.codes)
        )
        if self._attempt_key and "space" in plan.outputs.keys.values():
            raise InputError(
                "With --attempt-key, each detection would mark its own attempt. Choose another --key."
            )
        if "esc" in plan.outputs.keys.values() and not (self._headless or plan.cues):
            raise InputError("Escape closes the cue window, which ends the session. Choose another --key.")
        if protocol.refits:
            check_signal_settings(plan.config)
            if self._estimator_arguments:
                window_samples(self._estimator_arguments["window_s"], plan.config)
            self._plan = replace(plan, no_model_caution=NO_MODEL_YET)
        if not self._person:
            kind = CUED if protocol.block[0].kind == TEST else protocol.block[0].kind
            first = protocol.block[0]
            block_info: dict[str, object] = {
                "kind": first.kind,
                "feedback": "none" if plan.cues else first.feedback,
            }
            if block_info["feedback"] == "sham":
                block_info["sham_from"] = self._agenda.sham_sources.source_for(first, plan.model).name
            self._plan = replace(plan, session=session_metadata(self._sitting, kind, **block_info))
            with contextlib.suppress(InputError):
                self._plan = replace(self._plan, config=plan.config.replace(session=timing))
        if plan.simulated:
            # Training uses the demo's subject (seed 0), so that the model also works in `rtcx demo`.
            # Each start gets new noise.
            take = 1 + len(list(self._person.path.glob("*.xdf"))) if self._person else 0
            seed = 0 if self._person else self._sitting.seed
            self._source = SimulatedParticipant(
                Subject(seed, take=take, tasks=protocol.tasks, rhythm=has_rhythm), speed
            )

    def _log_start(self, folder: PersonFolder) -> None:
        """Log which sitting begins or is resumed."""
        blocks = self._sitting.blocks
        if self._has_begun:
            block = folder.next_block()
            where = (
                f"at block {block.number} of {len(blocks)}" if block else "which only remains to be scored"
            )
            log.info(
                "Going on with sitting %d, %s. It keeps the settings that it began with.",
                folder.number,
                where,
            )
        else:
            tasks, minutes = ", ".join(self._sitting.protocol.tasks), total_duration_s(blocks) / 60
            log.info(
                f"Sitting {folder.number}: {tasks}; {len(blocks)} blocks, about {minutes:.0f} min"
                f"{', starting from a model' if folder.start_model else ''}. "
                "If it is stopped, the same command goes on from there."
            )

    def _connect(self) -> bool:
        if not (super()._connect() and self._run):
            return False
        if self._sitting.protocol.refits and not set(MOTOR22) & set(self._run.engine.channels):
            raise InputError(
                "Training needs electrodes over the motor cortex, such as C3, Cz and C4, and there are none. "
                "If the labels are wrong or missing, name them with --channels."
            )
        if self._person:
            self._person.set_source_kind(simulated=self.status.simulated)
            self._person.save()
        self._has_begun = True
        return True

    def _receive(self, message: Message) -> None:
        super()._receive(message)
        if self._io:
            self._io.receive(message)

    def _process_until(self, run: Run, deadline: float) -> None:
        """Step the run, and play the session on another thread, so that its waits delay no decision."""
        loop_has_ended = threading.Event()
        simulated = self._source if isinstance(self._source, SimulatedParticipant) else None
        self._io = io = LiveSessionIO(
            run, lambda: loop_has_ended.is_set() or self._should_end(run, deadline), simulated
        )
        self._runner = runner = BlockRunner(io, self._sitting.protocol, attempt_key=self._attempt_key)
        runner.held = self._starts_held
        thread = threading.Thread(target=self._play_session, args=[io, runner], name="session", daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                run.step()
                while self._restarts:
                    plan = self._restarts[0][0]
                    # Do not switch while the disk is full: closing the file would lose the unwritten data.
                    if is_ready := bool(run.feed and run.feed.fault is None and not self.status.problem):
                        run.restart(plan)
                    self._restarts.popleft()[1].set_result(is_ready)
        finally:
            loop_has_ended.set()
            while thread.is_alive():
                if self._restarts:
                    self._restarts.popleft()[1].set_result(False)
                thread.join(0.05)

    def _restart(self, plan: RunPlan) -> bool:
        """Ask the run's thread to switch to another plan. Return False if it cannot do so yet."""
        answer: Future[bool] = Future()
        self._restarts.append((plan, answer))
        return answer.result()

    def _play_session(self, io: LiveSessionIO, runner: BlockRunner) -> None:
        """Open the participant's window, check the signal, and play the sitting, on the session's thread."""
        texts = self._sitting.protocol.text
        has_windows = bool(self._dashboard and self._dashboard.has_opened())
        try:
            if has_windows and not self._plan.cues:
                on_attempt = (lambda stamp: io.mark(markers.ATTEMPT, stamp)) if self._attempt_key else None
                io.presenter = WindowPresenter(
                    on_attempt,
                    fullscreen=self._fullscreen,
                    title=texts.window_title,
                    images=self._agenda.images,
                    sounds=self._agenda.sounds,
                )
            io.run.publisher.update(stage="Signal check")
            io.on_tick = lambda: io.run.publisher.update(held=runner.held)
            if not self._plan.cues:
                io.present(Scene(texts.welcome_title, texts.welcome))
            check_signal(
                io,
                runner,
                is_attended=has_windows or bool(self._view and is_terminal(sys.stdin)),
            )
            if self._plan.cues:
                # Another program gives the cues, so only wait until the session is stopped.
                io.run.publisher.update(stage="")
                io.wait(math.inf)
            self._sitting_runner = SittingRunner(
                io,
                runner,
                self._sitting,
                self._person,
                self._restart,
                self._agenda.sham_sources,
                waits_at_breaks=self._waits_at_breaks,
                method=self._estimator_arguments,
            )
            self._sitting_runner.play()
            self._is_finished = True
            io.run.publisher.update(stage="Finished", trial=0, n_trials=0, seconds_left=None)
            gave_up = self._sitting_runner.gave_up
            last_scene = (
                Scene(texts.give_up_title, texts.give_up) if gave_up else Scene(texts.end_title, texts.end)
            )
            io.present(last_scene, markers.SESSION_END)
            shown_s = READING_TIME_S if gave_up else END_SCREEN_S
            io.wait(io.now() + (shown_s if has_windows else 0.0))
        except StoppedError:
            if not (self._is_finished or self._plan.cues):
                io.present(None, markers.SESSION_END)
            self._window_failed = io.presenter.exit_status not in (None, 0)
        except Exception as error:
            self._error = error
        finally:
            io.close()


def _check_options(protocol: Protocol, options: dict[str, Any], attempt_key: bool, no_rhythm: bool) -> None:
    """Refuse the options that do not apply to this protocol or source."""
    refused = {"--file": options.get("file"), "--record": options.get("record")}
    reason = "not for a session, which records to --out"
    if not any(refused.values()) and not options.get("simulate"):
        refused = {"--no-rhythm": no_rhythm, "--speed": options.get("speed", 1) != 1}
        reason = "for the simulated subject, with --simulate"
    if not any(refused.values()) and not protocol.one_recording:
        refused = {"--cues": options.get("cues")}
        refused |= (
            {"--projection": options.get("projection"), "--attempt-key": attempt_key}
            if protocol.refits
            else {}
        )
        reason = "not for training"
    if flag := next((flag for flag, value in refused.items() if value), None):
        raise InputError(f"{flag} is {reason}. Leave it out.")


def _refuse_change_of_method(folder: PersonFolder) -> None:
    """Refuse to resume without an estimator if the sitting began with the user's own.

    Otherwise the next refit would silently replace it with the built-in model.
    """
    fitted = folder.sitting_file(FITTED_MODEL)
    if folder.next_block() and fitted.exists() and read_model(fitted).estimator:
        raise InputError("This sitting began with your own estimator. Give its --plugin file again.")


def _new_recording_path(folder: Path, name: str) -> Path:
    """Return an unused path made of the protocol's name and the current time."""
    stem = f"{name}_{time.strftime('%Y-%m-%d_%H-%M-%S')}"
    paths = (folder / (f"{stem}_{n}.xdf" if n > 1 else f"{stem}.xdf") for n in itertools.count(1))
    return next(path for path in paths if not path.exists())
