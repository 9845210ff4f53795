"""Read markers from an LSL stream in the background."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

from rtcx._utils.text import decode_text
from rtcx.live import lsl
from rtcx.live.discovery import (
    FORGET_AFTER_S,
    Header,
    LslStream,
    StreamResolver,
    connection_errors,
    open_inlet,
)
from rtcx.live.inputs.clock import CueClock, SignalClock
from rtcx.markers import value_channel, without_running_number

POLL_S = 0.1
CONNECT_TIMEOUT_S = 2.0
# In a numeric stream that declares a rate, a code repeated faster than this is a held level, not a new cue.
MIN_REPEAT_INTERVAL_S = 0.05


class Marker(NamedTuple):
    """A marker's text and timestamp."""

    label: str
    stamp: float
    """The timestamp on this machine's LSL clock. LSL's dejittering is not used: markers are irregular."""


class _Arrival(NamedTuple):
    """A marker, the time at which it arrived, and the clock that will finish converting its timestamp.

    So far the timestamp has only LSL's correction, which is not enough if the sender uses another clock.
    """

    marker: Marker
    time: float
    clock: CueClock | None
    """None for rtcx's own outlets, whose timestamps are correct however late they arrive."""


class MarkerInlet:
    """Read a stream for which `accept` is true until it closes, and then look for another.

    `notice` is called with a warning if the sender's clock is wrong.
    """

    def __init__(
        self,
        resolver: StreamResolver,
        accept: Callable[[LslStream], bool],
        *,
        notice: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.connected = threading.Event()
        self._resolver = resolver
        self._accept = accept
        self._notice = notice
        self._arrivals: deque[_Arrival] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_reading, name="markers", daemon=True)
        self._thread.start()

    @property
    def is_idle(self) -> bool:
        """Whether the inlet is disconnected and has no unread markers."""
        return not (self.connected.is_set() or self._arrivals)

    def take(self, eeg_clock: SignalClock | None = None) -> list[Marker]:
        """Return the markers that have arrived, without blocking. `eeg_clock` is the EEG stream's."""
        arrivals = [self._arrivals.popleft() for _ in range(len(self._arrivals))]
        return [
            Marker(marker.label, clock.to_local(marker.stamp, time, eeg_clock)) if clock else marker
            for marker, time, clock in arrivals
        ]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep_reading(self) -> None:
        failed_at: dict[str, float] = {}
        while True:
            for stream in filter(self._accept, self._resolver.streams()):
                # A closed stream stays visible for a while, and liblsl logs an error at each attempt.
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
        header = Header.of(inlet.info(CONNECT_TIMEOUT_S))
        correction = lsl.ClockOffset(inlet, stream.host)
        is_own_outlet = bool(header.notes)
        clock = None if is_own_outlet else CueClock(self._notice)
        column = value_channel([channel.label for channel in header.channels]) or 0
        trigger_line = _TriggerLine(stream.sfreq) if stream.sfreq and stream.format != "string" else None
        inlet.open_stream(CONNECT_TIMEOUT_S)
        self.connected.set()
        while not self._closing.is_set():
            sample, stamp = inlet.pull_sample(POLL_S)
            if stamp is None:
                continue
            labels, arrived = list(_labels(sample, column, stream, header)), lsl.now()
            if not (trigger_line and trigger_line.is_repeat(labels, stamp)):
                local = stamp + correction.seconds(stamp)
                self._arrivals.extend(_Arrival(Marker(label, local), arrived, clock) for label in labels)


class _TriggerLine:
    """Find repeated codes in a numeric marker stream that declares a sampling rate.

    Some such streams really send at that rate, with 0 between the codes. Others send only the codes.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._labels: list[str] = []
        self._stamp = -math.inf
        self._seconds = 0.0
        self._count = 0
        self._has_been_zero = False

    def is_repeat(self, labels: list[str], stamp: float) -> bool:
        """Return whether this sample only repeats the previous one."""
        step_s = stamp - self._stamp
        self._seconds += step_s if self._count and math.isfinite(step_s) else 0.0
        self._count += 1
        self._has_been_zero |= not labels
        # The stream is really sampled if it has sent zeros, and over half the samples that its rate implies.
        is_sampled = self._has_been_zero and self._count > self._seconds * self._sfreq / 2
        is_repeat = labels == self._labels and (is_sampled or abs(step_s) < MIN_REPEAT_INTERVAL_S)
        self._labels, self._stamp = labels, stamp
        return is_repeat


def _labels(sample: Any, column: int, stream: LslStream, header: Header) -> Iterator[str]:
    """Yield the marker labels in one sample."""
    if stream.format == "string":
        # Use the first channel that is not blank.
        texts = (decode_text(value) for value in sample[column:])
        yield from [without_running_number(text) for text in texts if text.strip()][:1]
    elif stream.type == "annotations":
        # mne-lsl's player has a channel for each label.
        yield from (channel.label for channel, value in zip(header.channels, sample, strict=True) if value)
    elif math.isfinite(value := float(sample[column])) and (value or not stream.sfreq):
        # In a stream with a sampling rate, 0 means "no marker". In any other it is a code like the rest.
        yield f"{value:.10g}"
