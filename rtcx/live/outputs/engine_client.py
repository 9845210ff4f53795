"""A client that reads a running engine's outlets, and reconnects when the engine restarts."""

import json
import socket
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import printable
from rtcx.live import lsl
from rtcx.live.discovery import DISCOVERY_TIME_S, Header, LslStream, StreamResolver, open_inlet
from rtcx.live.inputs.marker_inlet import CONNECT_TIMEOUT_S, Marker, MarkerInlet
from rtcx.live.status import STOPPED, Status

SILENT_S = 3.0
CONNECTING = "connecting"
BUSY = "engine busy"
NO_ENGINE = "no engine"
_PULL_INTERVAL_S = 0.04
_MAX_VALUES_PER_PULL = 1 << 18
_MAX_UNREAD_PULLS = 1000


class OutletSamples(NamedTuple):
    """A chunk of samples from one of the engine's numeric outlets."""

    labels: tuple[str, ...]
    sfreq: float
    times: Floats
    """The timestamps, on this machine's LSL clock."""
    values: Floats
    """The samples, of shape (n_samples, n_labels)."""


class Update(NamedTuple):
    """Everything that has arrived since the last poll."""

    statuses: tuple[Status, ...] = ()
    """The statuses received. If the engine goes silent without stopping, the client adds one with the state
    `BUSY` or `NO_ENGINE`."""
    markers: tuple[Marker, ...] = ()
    features: tuple[OutletSamples, ...] = ()
    signal: tuple[OutletSamples, ...] = ()
    control: tuple[OutletSamples, ...] = ()
    raw: tuple[OutletSamples, ...] = ()


class _SampleInlet(MarkerInlet):
    """An inlet that reads a numeric stream in chunks, in the background."""

    def __init__(self, resolver: StreamResolver, accept: Callable[[LslStream], bool]) -> None:
        self._chunks: deque[OutletSamples] = deque(maxlen=_MAX_UNREAD_PULLS)
        super().__init__(resolver, accept)

    def take_chunks(self) -> tuple[OutletSamples, ...]:
        return tuple(self._chunks.popleft() for _ in range(len(self._chunks)))

    def _read(self, stream: LslStream) -> None:
        inlet = open_inlet(stream, buffer_s=300)
        labels = tuple(channel.label for channel in Header.of(inlet.info(CONNECT_TIMEOUT_S)).channels)
        clock = lsl.ClockOffset(inlet, stream.host)
        inlet.open_stream(CONNECT_TIMEOUT_S)
        # Control levels are needed at once. Other streams are only plotted, and larger chunks cost less.
        pause_s, wait_s = (0.0, _PULL_INTERVAL_S) if stream.type == "Control" else (_PULL_INTERVAL_S, 0.0)
        max_samples = max(_MAX_VALUES_PER_PULL // len(labels), 1)
        if stream.type == "Control":
            max_samples = min(max_samples, 256)
        while not self._closing.wait(pause_s):
            values, stamps = inlet.pull_chunk(wait_s, max_samples, min_samples=1)
            if len(stamps):
                times = stamps + clock.seconds()
                self._chunks.append(OutletSamples(labels, stream.sfreq, times, values.astype(np.float64)))


class EngineClient:
    """Read the outlets of the engine whose outlet names begin with `prefix`.

    If engines on several machines share the prefix, only one is read. An engine on this machine is preferred.
    """

    def __init__(self, prefix: str, *, host: str | None = None, with_samples: bool = True) -> None:
        self.host = host
        """The host name of the engine that is read, or None until one is found."""
        self._is_host_fixed = host is not None
        self.prefix = printable(prefix)
        self._resolver = StreamResolver()
        self._last_status_at = lsl.now()
        self._last_status = Status(state=CONNECTING)
        self._sample_outlets = ("control", "features", "signal") if with_samples else ("control",)
        self._host_lock = threading.Lock()
        self._connect()

    def poll(self) -> Update:
        """Return everything that has arrived since the last call."""
        statuses = tuple(filter(None, (_parse(*marker) for marker in self._status.take())))
        if statuses:
            self._last_status_at, self._last_status = lsl.now(), statuses[-1]
        is_silent = lsl.now() - self._last_status_at > SILENT_S
        state = BUSY if self._status.connected.is_set() else NO_ENGINE
        if is_silent and self._last_status.state not in (STOPPED, state):
            self._last_status = replace(
                self._last_status, state=state, value=None, p=None, latency_ms=None, recording=""
            )
            statuses = (self._last_status,)
        chunks = {name: inlet.take_chunks() for name, inlet in self._samples.items()}
        update = Update(statuses, tuple(self._markers.take()), **chunks)
        # A machine that loses power or its network does not close its connections, so reconnect.
        if is_silent and state == BUSY and not self._hosts():
            self._disconnect()
            self._connect()
        return update

    def want_raw(self, is_wanted: bool) -> None:
        """Start or stop reading the unfiltered signal, which the engine sends only while it is read."""
        if is_wanted and "raw" not in self._samples:
            self._samples["raw"] = _SampleInlet(self._resolver, self._outlet_filter("raw", "float32"))
        elif not is_wanted and "raw" in self._samples:
            self._samples.pop("raw").close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disconnect()

    def _connect(self) -> None:
        self._status = MarkerInlet(self._resolver, self._outlet_filter("status", "string"))
        self._markers = MarkerInlet(self._resolver, self._outlet_filter("markers", "string"))
        self._samples = {
            name: _SampleInlet(self._resolver, self._outlet_filter(name, "float32", "double64"))
            for name in self._sample_outlets
        }

    def _disconnect(self) -> None:
        for inlet in (self._status, self._markers, *self._samples.values()):
            inlet.close()

    def _outlet_filter(self, outlet: str, *formats: str) -> Callable[[LslStream], bool]:
        """Return a function that recognises one of the chosen engine's outlets."""
        name = f"{self.prefix}-{outlet}"
        return lambda stream: (
            stream.name == name and stream.format in formats and stream.host == self._choose_host()
        )

    def _hosts(self) -> set[str]:
        return {each.host for each in self._resolver.streams() if each.name == f"{self.prefix}-status"}

    def _choose_host(self) -> str | None:
        """Return the host of the engine to read, choosing another if the current one has disappeared."""
        with self._host_lock:
            if not self._is_host_fixed and self.host not in (hosts := self._hosts()):
                if socket.gethostname() in hosts:
                    self.host = socket.gethostname()
                elif hosts and lsl.now() - self._resolver.started_at > DISCOVERY_TIME_S:
                    self.host = min(hosts)
            return self.host


def _parse(text: str, stamp: float) -> Status | None:
    """Parse a status, and convert its score's timestamps to this machine's clock. Return None if invalid."""
    try:
        if "state" not in (sent := json.loads(text)):
            return None
        status = Status.from_json(text)
        if score := status.score:
            shift_s = stamp - sent["sent_at"]
            score["tasks"] = [(start + shift_s, end + shift_s) for start, end in score["tasks"]]
            score["detections"] = [(time + shift_s, outcome) for time, outcome in score["detections"]]
        return status
    except (ValueError, TypeError, KeyError):
        return None
