"""Connect the block runner to a live run: its clock, its markers and the participant's screen."""

import itertools
import math
import time
from collections.abc import Callable, Iterator

from rtcx import markers
from rtcx.live import lsl, status
from rtcx.live.eeg_source import PlayedSource
from rtcx.live.outputs.message import Message
from rtcx.live.outputs.outlets import open_marker_outlet
from rtcx.live.run import Run
from rtcx.live.sources.playback import CUE_EVERY_S, SIMULATED_SAMPLES, simulated_player
from rtcx.live.sources.player import Segment
from rtcx.sessions.presenter import Presenter, Scene
from rtcx.sessions.protocol import CONTROL, SELF_PACED
from rtcx.sessions.sham import Sham
from rtcx.simulation.subject import SFREQ, Subject

POLL_S = 0.02
PROGRESS_EVERY_S = 0.1
CUE_SOURCE = "rtcx-cues:"
MAX_SIMULATED_LEAD_S = 2.0


class StoppedError(Exception):
    """The session was stopped, reached its duration, or lost its source or its window."""


class SimulatedParticipant(PlayedSource):
    """A source that plays the simulated subject, who follows the session's cues.

    The signal is generated only up to the session's next step, and never far ahead of the engine. Each cue
    therefore falls on the right sample, at any speed and under any load.
    """

    def __init__(self, subject: Subject, speed: float) -> None:
        super().__init__(lambda plan: simulated_player(plan.config, speed), self._play_subject())
        self.subject, self.speed = subject, speed
        self.until_s = math.inf
        self.kind = ""
        """The kind of block that is being played."""

    def follow_cue(self, label: str) -> None:
        """Imagine the task that a marker cues, except in a control block."""
        if self.kind != CONTROL:
            self.subject.imagine(label)

    def _play_subject(self) -> Iterator[Segment]:
        hands = itertools.cycle((markers.LEFT, markers.RIGHT))
        for count in itertools.count(0, SIMULATED_SAMPLES):
            if self.kind == SELF_PACED and count % round(CUE_EVERY_S * SFREQ) == 0:
                self.subject.imagine(next(hands))
            yield Segment(0.0, self.subject.read(SIMULATED_SAMPLES), ())

    def _must_wait(self, run: Run) -> bool:
        lead_s = MAX_SIMULATED_LEAD_S * max(self.speed / 10, 1)
        is_ahead = run.feed is None or run.feed.backlog.ready > lead_s * SFREQ
        return is_ahead or self.subject.time_s >= self.until_s


class LiveSessionIO:
    """The `SessionIO` of a live run. Its clock is LSL's, or the simulated participant's if there is one."""

    def __init__(
        self, run: Run, is_stopped: Callable[[], bool], simulated: SimulatedParticipant | None
    ) -> None:
        self.run, self.simulated = run, simulated
        self.presenter = Presenter()
        self.feedback_word: str | None = None
        """The word that is shown at a detection. None while the participant gets no feedback."""
        self.sham: Sham | None = None
        """If set, the participant sees this feedback instead of the engine's."""
        self.on_tick: Callable[[], None] = lambda: None
        """Called ten times a second during a wait."""
        self._is_stopped = is_stopped
        self._outlet = open_marker_outlet(f"{run.plan.config.lsl.prefix}-cues", source=CUE_SOURCE)
        self._detections: list[float] = []
        self._level: float | None = None
        self._is_detected = False
        self._ticked_at = -math.inf
        run.publisher.on_marker = self._record_detection

    @property
    def speed(self) -> float:
        return self.simulated.speed if self.simulated else 1.0

    def now(self) -> float:
        return self.simulated.subject.time_s if self.simulated else lsl.now()

    def has_signal(self) -> bool:
        return self.run.feed is not None and (self.run.feed.fault is None or bool(self.simulated))

    def detections(self) -> list[float]:
        return self._detections[-1000:]

    def wait(self, until_s: float, unless: Callable[[], object] = lambda: False) -> None:
        if self.simulated:
            self.simulated.until_s = until_s
        while True:
            self._raise_if_stopped()
            if lsl.now() - self._ticked_at >= PROGRESS_EVERY_S:
                self._ticked_at = lsl.now()
                self.on_tick()
            self._send_feedback()
            if (left_s := until_s - self.now()) <= 0 or unless():
                return
            time.sleep(min(max(left_s / self.speed, 0.001), POLL_S))

    def present(self, scene: Scene | None, *labels: str) -> float:
        stamp = None if scene else lsl.now()
        if scene:
            self.presenter.show(scene)
        while stamp is None:
            self._raise_if_stopped()
            stamp = self.presenter.shown_at()
        if self.simulated:
            stamp = self.simulated.player.stamp_at(self.now())
        for label in labels:
            self.mark(label, stamp)
        return stamp

    def mark(self, label: str, stamp: float) -> None:
        if self.simulated:
            self.simulated.follow_cue(label)
        self.run.publisher.marker(label, stamp)
        self._outlet.push_sample([label], stamp)

    def receive(self, message: Message) -> None:
        """Note the control level or detection in one of the run's messages. Called on the run's thread."""
        if message.type == "control" and message.valid:
            self._level = message.level
        self._is_detected |= message.label == markers.MOVEMENT

    def close(self) -> None:
        self.presenter.close()
        self._outlet = None

    def _record_detection(self, label: str, stamp: float) -> None:
        """Store the time of a detection marker, converted to the session's clock."""
        if label == markers.MOVEMENT:
            start = self.simulated.player.stamp_at(0) if self.simulated else 0.0
            self._detections.append((stamp - start) * self.speed)

    def _send_feedback(self) -> None:
        level, is_detected, self._level, self._is_detected = self._level, self._is_detected, None, False
        if self.sham:
            # Sham feedback stops when the signal is bad, as real feedback does.
            is_live = self.has_signal() and self.run.publisher.status.state != status.BAD_SIGNAL
            is_detected = self.sham.advance(self.now(), is_shown=is_live)
            level = None if level is None else self.sham.level
        if self.feedback_word is not None and (level is not None or is_detected):
            self.presenter.show_feedback(level, self.feedback_word if is_detected else None)

    def _raise_if_stopped(self) -> None:
        if self._is_stopped() or self.presenter.exit_status is not None:
            raise StoppedError
