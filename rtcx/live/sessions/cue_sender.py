"""Play a schedule in real time, and send its markers on PREFIX-cues for the engine to forward and record."""

import socket
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from rtcx import markers
from rtcx._utils.text import printable
from rtcx.live import lsl
from rtcx.live.discovery import Directory
from rtcx.live.inputs.marker_inlet import MarkerInlet
from rtcx.live.outputs.outlets import open_marker_outlet
from rtcx.live.sessions.cue_schedule import ScheduleStep

POLL_S = 0.02
STALL_S = 1.0
ECHO_TIMEOUT_S = 0.8
CUE_SOURCE = "rtcx-cues:"


class Stage(NamedTuple):
    """What a training sitting shows next: a block, or with no steps, some words."""

    heading: str
    text: str
    steps: Sequence[ScheduleStep] = ()
    has_bar: bool = False


class CueSender:
    """Its clock starts with the outlet's first consumer. Leaving it ends the session, early if need be."""

    def __init__(
        self, prefix: str, steps: Sequence[ScheduleStep], stages: deque[Stage] | None = None
    ) -> None:
        self._steps = deque(steps)
        self._stages = stages
        self._started_at: float | None = None
        self._ended = False
        self._outlet = open_marker_outlet(f"{prefix}-cues", source=CUE_SOURCE)
        engine = printable(f"{prefix}-markers"), socket.gethostname()
        self._engine = MarkerInlet(Directory(), lambda stream: (stream.name, stream.host) == engine)

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self._started_at is None else lsl.now() - self._started_at

    def next_stage(self) -> Stage | None:
        """Go on to the first of `stages`, if any: its steps replace those that are left."""
        if not self._stages:
            return None
        stage = self._stages.popleft()
        self._steps, self._started_at = deque(ScheduleStep(*step) for step in stage.steps), None
        return stage

    def due(self) -> list[ScheduleStep]:
        """The next steps that fall together, if their time has come. Show them, then `send` them."""
        if self._started_at is None and self._outlet.have_consumers():
            self._started_at = lsl.now()
        if self._started_at is None or not self._steps:
            return []
        time_s = self._steps[0].time_s
        if (late_s := self.elapsed_s - time_s) > STALL_S:
            # After a stall, such as a suspend, catching up would send cues that nobody had time to see.
            self._started_at += late_s
        steps = []
        while late_s >= 0 and self._steps and self._steps[0].time_s == time_s:
            steps.append(self._steps.popleft())
        return steps

    def wait_s(self) -> float | None:
        """How long until `due` is worth asking again; None once the session has ended."""
        if self._ended:
            return None
        if self._started_at is None or not self._steps:
            return POLL_S
        return min(max(self._steps[0].time_s - self.elapsed_s, 0.0), POLL_S)

    def send(self, labels: Iterable[str]) -> None:
        """Stamp them all with this moment."""
        stamp = lsl.now()
        for label in labels:
            self._outlet.push_sample([label], stamp)
            self._ended |= label == markers.SESSION_END

    def heard(self) -> list[str]:
        """The engine's markers since the last call."""
        return [marker.label for marker in self._engine.take()]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._ended:
            self.send([markers.SESSION_END])
        # Closing an outlet drops what is unsent. The engine's copy of the last marker shows that none is.
        deadline = lsl.now() + ECHO_TIMEOUT_S
        while (
            self._outlet.have_consumers() and markers.SESSION_END not in self.heard() and lsl.now() < deadline
        ):
            time.sleep(POLL_S)
        self._engine.close()


def present_headless(presenter: CueSender, stop: threading.Event) -> None:
    while (wait_s := presenter.wait_s()) is not None and not stop.wait(wait_s):
        presenter.next_stage()
        presenter.send(step.marker for step in presenter.due())
