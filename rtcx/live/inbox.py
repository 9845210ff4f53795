"""Markers from another stream, gathered in the background."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

from rtcx.live import lsl
from rtcx.live.discovery import FORGET_AFTER_S, Directory, Header, Stream, connection_errors, open_inlet
from rtcx.text import decode_text

POLL_S = 0.1
ANSWER_S = 2.0
# A marker stamped further from now than this is on another clock, such as Unix time.
OTHER_CLOCK_S = 3600.0


class Marker(NamedTuple):
    label: str
    stamp: float
    """In this machine's LSL clock. Never dejittered."""


class MarkerInbox:
    """Follows the newest stream that `accept`s, through restarts, up to the marker `last`. Never blocks."""

    def __init__(
        self, directory: Directory, accept: Callable[[Stream], bool], *, last: str | None = None
    ) -> None:
        self._last = last
        self.connected = threading.Event()
        self._directory = directory
        self._accept = accept
        self._markers: deque[Marker] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="markers", daemon=True)
        self._thread.start()

    def take(self) -> list[Marker]:
        return [self._markers.popleft() for _ in range(len(self._markers))]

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

    def _read(self, stream: Stream) -> None:
        inlet = open_inlet(stream)
        header = Header.of(inlet.info(ANSWER_S))
        clock = lsl.ClockOffset(inlet, stream.host)
        inlet.open_stream(ANSWER_S)
        self.connected.set()
        # A trigger line repeats its value with every sample for as long as it is held.
        held_s = min(1.5 / stream.sfreq, 0.05) if stream.sfreq and stream.format != "string" else 0.0
        last_labels: list[str] = []
        last_stamp = -math.inf
        while not self._closing.is_set():
            sample, stamp = inlet.pull_sample(POLL_S)
            if stamp is None:
                continue
            labels = list(_labels(sample, stream, header))
            if labels != last_labels or abs(stamp - last_stamp) >= held_s:
                local, now = stamp + clock.seconds(), lsl.now()
                local = local if abs(local - now) < OTHER_CLOCK_S else now
                self._markers.extend(Marker(label, local) for label in labels)
            last_labels, last_stamp = labels, stamp
            if self._last in labels:
                self._closing.set()


def _labels(sample: Any, stream: Stream, header: Header) -> Iterator[str]:
    if stream.format == "string":
        texts = (decode_text(value) for value in sample)
        yield from [text for text in texts if text.strip()][:1]
    elif stream.type == "annotations":
        # mne-lsl's player has a channel for each label.
        yield from (channel.label for channel, value in zip(header.channels, sample, strict=True) if value)
    elif math.isfinite(value := float(sample[0])) and (value or not stream.sfreq):
        yield f"{value:.10g}"
