"""Markers from another stream, gathered in the background."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

from rtcx._utils.text import decode_text
from rtcx.live import lsl
from rtcx.live.discovery import FORGET_AFTER_S, Directory, Header, LslStream, connection_errors, open_inlet
from rtcx.live.inputs.clock import CueClock, SignalClock
from rtcx.markers import value_channel, without_running_number

POLL_S = 0.1
ANSWER_S = 2.0
# Nobody sends one cue twice so quickly: it is a level that is held.
HELD_S = 0.05


class Marker(NamedTuple):
    label: str
    stamp: float
    """In this machine's LSL clock. Never dejittered."""


class _Arrival(NamedTuple):
    marker: Marker
    time: float
    clock: CueClock | None
    """None for rtcx's own outlets, whose stamps are right however late they come."""


class MarkerInlet:
    """Follows the newest stream that `accept`s, through restarts, up to the marker `last`. Never blocks."""

    def __init__(
        self,
        directory: Directory,
        accept: Callable[[LslStream], bool],
        *,
        last: str | None = None,
        notice: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._last = last
        self.connected = threading.Event()
        self._directory = directory
        self._accept = accept
        self._notice = notice
        self._arrivals: deque[_Arrival] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="markers", daemon=True)
        self._thread.start()

    @property
    def is_idle(self) -> bool:
        return not (self.connected.is_set() or self._arrivals)

    def take(self, eeg: SignalClock | None = None) -> list[Marker]:
        """What has arrived. `eeg` is the clock of the signal that these markers belong to."""
        arrivals = [self._arrivals.popleft() for _ in range(len(self._arrivals))]
        return [
            Marker(marker.label, clock.place(marker.stamp, time, eeg)) if clock else marker
            for marker, time, clock in arrivals
        ]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _follow(self) -> None:
        failed_at: dict[str, float] = {}
        while True:
            for stream in filter(self._accept, self._directory.streams()):
                # A dead stream stays in sight for a while, and liblsl logs an error at each try.
                if lsl.now() - failed_at.get(stream.uid, -math.inf) < FORGET_AFTER_S:
                    continue
                with contextlib.suppress(*connection_errors()):
                    self._read(stream)
                self.connected.clear()
                failed_at[stream.uid] = lsl.now()
                if self._closing.is_set():
                    return
            if self._closing.wait(POLL_S):
                return

    def _read(self, stream: LslStream) -> None:
        inlet = open_inlet(stream)
        header = Header.of(inlet.info(ANSWER_S))
        correction = lsl.ClockOffset(inlet, stream.host)
        clock = None if header.notes else CueClock(self._notice)
        column = value_channel([channel.label for channel in header.channels]) or 0
        line = _TriggerLine(stream.sfreq) if stream.sfreq and stream.format != "string" else None
        inlet.open_stream(ANSWER_S)
        self.connected.set()
        while not self._closing.is_set():
            sample, stamp = inlet.pull_sample(POLL_S)
            if stamp is None:
                continue
            labels, arrived = list(_labels(sample, column, stream, header)), lsl.now()
            if not (line and line.is_held(labels, stamp)):
                local = stamp + correction.seconds(stamp)
                self._arrivals.extend(_Arrival(Marker(label, local), arrived, clock) for label in labels)
            if self._last in labels:
                self._closing.set()


class _TriggerLine:
    """A numeric stream with a rate. Some send at that rate, 0 between codes; others only claim one."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._labels: list[str] = []
        self._stamp = -math.inf
        self._seconds = 0.0
        self._count = 0
        self._has_rested = False

    def is_held(self, labels: list[str], stamp: float) -> bool:
        """Whether this sample only repeats the one before it."""
        step_s = stamp - self._stamp
        self._seconds += step_s if self._count and math.isfinite(step_s) else 0.0
        self._count += 1
        self._has_rested |= not labels
        is_sampled = self._has_rested and self._seconds * self._sfreq < 2 * self._count
        is_held = labels == self._labels and (is_sampled or abs(step_s) < HELD_S)
        self._labels, self._stamp = labels, stamp
        return is_held


def _labels(sample: Any, column: int, stream: LslStream, header: Header) -> Iterator[str]:
    if stream.format == "string":
        texts = (decode_text(value) for value in sample[column:])
        yield from [without_running_number(text) for text in texts if text.strip()][:1]
    elif stream.type == "annotations":
        # mne-lsl's player has a channel for each label.
        yield from (channel.label for channel, value in zip(header.channels, sample, strict=True) if value)
    elif math.isfinite(value := float(sample[column])) and (value or not stream.sfreq):
        yield f"{value:.10g}"
