"""Play one block of a protocol, while letting the operator hold the session or reject a trial."""

import logging
import math
import threading
import typing
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rtcx import markers
from rtcx.errors import InputError
from rtcx.sessions.presenter import Scene
from rtcx.sessions.protocol import REST, SELF_PACED, Protocol, fill_placeholders
from rtcx.sessions.schedule import PlannedBlock, Trial

STALL_S = 1.0
"""A step that is later than this restarts the schedule from the current time."""
AFTER_HOLD_S = 3.0
"""The time that the participant gets to settle after a hold."""
HOLD_MARGIN_S = 0.5
"""The shortest time from the end of a trial's hit window to the start of a hold."""
_ANNOUNCEMENTS = {markers.LEFT: "hand/left", markers.RIGHT: "hand/right"}

log = logging.getLogger(__name__)


class SessionIO(typing.Protocol):
    """The clock, screen, markers and detections that the block runner uses.

    Times are in seconds on the session's clock. `LiveSessionIO` implements this for a live run.
    """

    def now(self) -> float: ...
    def has_signal(self) -> bool: ...

    def wait(self, until_s: float, unless: Callable[[], object] = ...) -> None:
        """Return at `until_s`, or as soon as `unless()` is true. Raise if the session is stopped."""

    def present(self, scene: Scene | None, *labels: str) -> float:
        """Show a scene, if any. Stamp the markers with the LSL time of that moment, and return the time."""

    def mark(self, label: str, stamp: float) -> None: ...

    def detections(self) -> list[float]:
        """Return the times of the detections so far."""


class _CuedTrial(NamedTuple):
    """A trial whose cue has been given."""

    trial: Trial
    cue_s: float
    stamp: float


class BlockRunner:
    """The player of single blocks. Any thread may set `held` or call `reject_last_trial`."""

    def __init__(self, io: SessionIO, protocol: Protocol, *, attempt_key: bool = False) -> None:
        self.held = False
        self._io, self._protocol, self._texts = io, protocol, protocol.text
        self._attempt_key = attempt_key
        self._lock = threading.Lock()
        self._block: PlannedBlock | None = None
        self._remaining_trials: deque[Trial] = deque()
        self._cued_trials: list[_CuedTrial] = []
        self._rejectable_trial: _CuedTrial | None = None
        self._n_started = 0
        self._uncued_left_s = self._due_s = 0.0
        self._has_bar = False
        self.on_trial: Callable[[str, float], None] = lambda task, cue_s: None
        """Called as each trial starts, with its task and the time at which its cue is due."""

    def play(self, block: PlannedBlock, *, has_bar: bool = False) -> None:
        """Play a block from its instructions to its end."""
        self._block, self._has_bar = block, has_bar
        self._remaining_trials, self._cued_trials, self._n_started = deque(block.trials), [], 0
        self._uncued_left_s, self._due_s = block.duration_s, self._io.now()
        self._io.present(self._instructions(block), markers.BLOCK_START)
        self._wait_for(block.timing.lead_in_s)
        while not self._is_over():
            if self._must_hold():
                self.hold()
                self._io.present(self._scene())
                self._due_s = self._io.now()
                self._wait_for(AFTER_HOLD_S)
            elif self._remaining_trials:
                self._play_trial(block, self._remaining_trials.popleft())
            else:
                self._play_uncued(block)
        self._io.present(Scene(cross=True), markers.BLOCK_END)

    def hold(self) -> None:
        """Wait for as long as the operator holds the session or the signal is lost."""
        if not self._must_hold():
            return
        self._io.present(None, markers.HOLD)
        while self._must_hold():
            text = self._texts.hold if (has_signal := self._io.has_signal()) else self._texts.no_signal
            self._io.present(Scene(self._texts.hold_title, text, spoken=text))
            self._io.wait(math.inf, lambda: self._io.has_signal() != has_signal or not self._must_hold())
        self._io.present(None, markers.CONTINUE)

    def reject_last_trial(self) -> None:
        """Leave the trial of the latest cue out of calibration and scores, and repeat it in this block."""
        with self._lock:
            last, self._rejectable_trial = self._rejectable_trial, None
            if last is None:
                raise InputError(
                    "There is no trial to reject. A trial can be rejected once, from its cue until the next "
                    "cue or the end of the block."
                )
            self._cued_trials.remove(last)
            self._remaining_trials.append(last.trial)
            self._io.mark(markers.REJECTED, last.stamp)
        log.info("The last trial (%s) is rejected, and will be repeated.", last.trial.task)

    def title(self, block: PlannedBlock) -> str:
        """Return the block's title, with its placeholders filled in."""
        return fill_placeholders(block.settings.title, block=block.number, blocks=len(self._protocol.block))

    def progress(self, detections: list[float] | None = None) -> dict[str, Any]:
        """Return the block's numbers of trials, hits and scored cues, and the time left.

        A cue is scored once it has been hit or its hit window has ended. Hits are counted from the times in
        `detections`, which default to the engine's.
        """
        now, (first_s, last_s) = self._io.now(), self._protocol.hit_window_s
        detections = self._io.detections() if detections is None else detections
        cues = [each.cue_s for each in self._cued_trials.copy() if each.trial.task != markers.IDLE]
        hits = [any(first_s <= time - cue <= last_s for time in detections) for cue in cues]
        remaining_trials = self._remaining_trials.copy()
        return {
            "trial": self._n_started,
            "n_trials": self._n_started + len(remaining_trials),
            "seconds_left": max(self._due_s - now, 0)
            + sum(each.interval_s for each in remaining_trials)
            + self._uncued_left_s,
            "hits": sum(hits),
            "n_cues": sum(hit or now - cue > last_s for cue, hit in zip(cues, hits, strict=True)),
        }

    def _is_over(self) -> bool:
        with self._lock:
            if is_over := not (self._remaining_trials or self._uncued_left_s):
                self._rejectable_trial = None
        return is_over

    def _must_hold(self) -> bool:
        return self.held or not self._io.has_signal()

    def _play_trial(self, block: PlannedBlock, trial: Trial) -> None:
        timing, texts, task = block.timing, self._texts, self._protocol.task[trial.task]
        self._n_started += 1
        self.on_trial(trial.task, self._io.now() + timing.ready_s + timing.announce_s)
        self._io.present(self._scene(texts.ready), markers.READY)
        self._wait_for(timing.ready_s)
        scene = self._scene(task.text)._replace(symbol=task.symbol, image=task.image, sound=task.sound)
        self._io.present(scene, _ANNOUNCEMENTS.get(trial.task, markers.ANNOUNCEMENT + trial.task))
        self._wait_for(timing.announce_s)
        scene = scene._replace(
            is_filled=True, beeps=True, spoken=fill_placeholders(texts.now, task=task.text)
        )
        stamp = self._io.present(scene, markers.BEEP, trial.task)
        with self._lock:
            self._rejectable_trial = cued_trial = _CuedTrial(trial, self._io.now(), stamp)
            self._cued_trials.append(cued_trial)
        had_signal = self._wait_for(timing.task_s)
        self._io.present(self._scene()._replace(spoken=texts.relax), markers.REST)
        if not had_signal and self._rejectable_trial:
            self.reject_last_trial()
        # Wait for the next trial. A hold may cut that short, but only once the hit window has ended.
        after_s = max(
            (trial.interval_s if self._remaining_trials else block.last_trial_s) - timing.trial_s, 0.0
        )
        scored_s = min(max(self._protocol.hit_window_s[1] + HOLD_MARGIN_S - timing.task_s, 0.0), after_s)
        self._wait_for(scored_s)
        self._wait_for(after_s - scored_s, self._must_hold)

    def _play_uncued(self, block: PlannedBlock) -> None:
        """Play the block's remaining rest or self-paced imagery, until it ends or the session is held."""
        length_s, self._uncued_left_s = self._uncued_left_s, 0.0
        if block.settings.kind == SELF_PACED:
            self._io.present(self._scene(), markers.CROSS)
        else:
            self._io.present(self._scene(self._texts.just_rest), markers.REST_START)
        self._wait_for(length_s, self._must_hold)
        self._uncued_left_s = max(self._due_s - self._io.now(), 0.0) if self._must_hold() else 0.0
        if block.settings.kind != SELF_PACED:
            self._io.present(None, markers.REST_END)

    def _wait_for(self, seconds: float, unless: Callable[[], object] = lambda: False) -> bool:
        """Wait until `seconds` after the previous step was due, or until `unless()` is true.

        Counting from the due time keeps small delays from adding up. Return whether there was signal
        throughout.
        """
        # After a stall, such as a system suspend, catching up would give cues that nobody had time to see.
        now = self._io.now()
        self._due_s = (self._due_s if abs(now - self._due_s) < STALL_S else now) + seconds
        self._io.wait(self._due_s, lambda: unless() or not self._io.has_signal())
        had_signal = self._io.has_signal()
        self._io.wait(self._due_s, unless)
        return had_signal

    def _scene(self, heading: str = "") -> Scene:
        """Return a scene with the fixation cross, and with the feedback bar if the block has one."""
        return Scene(heading, cross=True, has_bar=self._has_bar, spoken=heading)

    def _instructions(self, block: PlannedBlock) -> Scene:
        """Return the scene that opens a block."""
        settings, protocol = block.settings, self._protocol
        names = (*protocol.tasks, markers.IDLE) if settings.idle else protocol.tasks
        tasks = "\n".join(filter(None, (protocol.task[name].instruction for name in names)))
        lines = [fill_placeholders(settings.text, tasks=tasks).strip()]
        lines += [self._texts.with_bar] if self._has_bar else []
        lines += [self._texts.attempt_key] if self._attempt_key and settings.kind != REST else []
        title, text = self.title(block), "\n".join(filter(None, lines))
        return Scene(
            title, text, cross=settings.kind != SELF_PACED, spoken=f"{title}\n{text}".replace("\n\n", "\n")
        )
