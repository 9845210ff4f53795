"""A client of a running engine's outlets, which follows it through stops and restarts."""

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
from rtcx.live.discovery import ALL_ANSWER_S, Directory, Header, LslStream, open_inlet
from rtcx.live.inputs.marker_inlet import ANSWER_S, Marker, MarkerInlet
from rtcx.live.status import STOPPED, Status

SILENT_S = 3.0
CONNECTING = "connecting"
BUSY = "engine busy"
NO_ENGINE = "no engine"
_PULL_EVERY_S = 0.04
_VALUES_A_PULL = 1 << 18
_MAX_UNREAD_PULLS = 1000


class OutletSamples(NamedTuple):
    labels: tuple[str, ...]
    sfreq: float
    times: Floats
    """In this machine's LSL clock."""
    values: Floats
    """(n, n_labels)"""


class Update(NamedTuple):
    """What has arrived since the last poll."""

    statuses: tuple[Status, ...] = ()
    """Besides the engine's own, one in the state `BUSY` or `NO_ENGINE` when it falls silent unannounced."""
    markers: tuple[Marker, ...] = ()
    features: tuple[OutletSamples, ...] = ()
    signal: tuple[OutletSamples, ...] = ()
    control: tuple[OutletSamples, ...] = ()
    raw: tuple[OutletSamples, ...] = ()


class _SampleInlet(MarkerInlet):
    """Follows a numeric stream, a chunk at a time."""

    def __init__(self, directory: Directory, accept: Callable[[LslStream], bool]) -> None:
        self._chunks: deque[OutletSamples] = deque(maxlen=_MAX_UNREAD_PULLS)
        super().__init__(directory, accept)

    def take_chunks(self) -> tuple[OutletSamples, ...]:
        return tuple(self._chunks.popleft() for _ in range(len(self._chunks)))

    def _read(self, stream: LslStream) -> None:
        inlet = open_inlet(stream, buffer_s=300)
        labels = tuple(channel.label for channel in Header.of(inlet.info(ANSWER_S)).channels)
        clock = lsl.ClockOffset(inlet, stream.host)
        inlet.open_stream(ANSWER_S)
        # A level is wanted at once. The rest is only drawn, and is cheaper in larger chunks.
        pause_s, wait_s = (0.0, _PULL_EVERY_S) if stream.type == "Control" else (_PULL_EVERY_S, 0.0)
        most = min(max(_VALUES_A_PULL // len(labels), 1), 256 if wait_s else _VALUES_A_PULL)
        while not self._closing.wait(pause_s):
            values, stamps = inlet.pull_chunk(wait_s, most, min_samples=1)
            if len(stamps):
                times = stamps + clock.seconds()
                self._chunks.append(OutletSamples(labels, stream.sfreq, times, values.astype(np.float64)))


class EngineClient:
    """Where engines on several machines share the prefix, it keeps to one: this machine's if there is one."""

    def __init__(self, prefix: str, *, host: str | None = None, with_samples: bool = True) -> None:
        self.host = host
        """The machine whose engine is followed, once one is found."""
        self._fixed_host = host is not None
        self.prefix = printable(prefix)
        self._directory = Directory()
        self._heard_at = lsl.now()
        self._last = Status(state=CONNECTING)
        self._sample_outlets = ("control", "features", "signal") if with_samples else ("control",)
        self._choosing = threading.Lock()
        self._connect()

    def poll(self) -> Update:
        statuses = tuple(filter(None, (_parse(*marker) for marker in self._status.take())))
        if statuses:
            self._heard_at, self._last = lsl.now(), statuses[-1]
        silent = lsl.now() - self._heard_at > SILENT_S
        state = BUSY if self._status.connected.is_set() else NO_ENGINE
        if silent and self._last.state not in (STOPPED, state):
            self._last = replace(self._last, state=state, value=None, p=None, latency_ms=None, recording="")
            statuses = (self._last,)
        chunks = {name: inlet.take_chunks() for name, inlet in self._samples.items()}
        update = Update(statuses, tuple(self._markers.take()), **chunks)
        # A machine that loses its power or its cable closes no connection, so its inlets would wait for ever.
        if silent and state == BUSY and not self._hosts():
            self._disconnect()
            self._connect()
        return update

    def want_raw(self, is_wanted: bool) -> None:
        """Start or stop reading the unfiltered signal, which the engine sends only while it is read."""
        if is_wanted and "raw" not in self._samples:
            self._samples["raw"] = _SampleInlet(self._directory, self._accepting("raw", "float32"))
        elif not is_wanted and "raw" in self._samples:
            self._samples.pop("raw").close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disconnect()

    def _connect(self) -> None:
        self._status = MarkerInlet(self._directory, self._accepting("status", "string"))
        self._markers = MarkerInlet(self._directory, self._accepting("markers", "string"))
        self._samples = {
            name: _SampleInlet(self._directory, self._accepting(name, "float32", "double64"))
            for name in self._sample_outlets
        }

    def _disconnect(self) -> None:
        for inlet in (self._status, self._markers, *self._samples.values()):
            inlet.close()

    def _accepting(self, outlet: str, *formats: str) -> Callable[[LslStream], bool]:
        name = f"{self.prefix}-{outlet}"
        return lambda stream: (
            stream.name == name and stream.format in formats and stream.host == self._choose()
        )

    def _hosts(self) -> set[str]:
        return {each.host for each in self._directory.streams() if each.name == f"{self.prefix}-status"}

    def _choose(self) -> str | None:
        with self._choosing:
            if not self._fixed_host and self.host not in (hosts := self._hosts()):
                if socket.gethostname() in hosts:
                    self.host = socket.gethostname()
                elif hosts and lsl.now() - self._directory.started_at > ALL_ANSWER_S:
                    self.host = min(hosts)
            return self.host


def _parse(text: str, stamp: float) -> Status | None:
    """Read a status, and move the timestamps of its score from the engine's clock to this machine's."""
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
