"""The engine's LSL outlets."""

import socket
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtcx import __version__, markers
from rtcx._utils.arrays import Floats
from rtcx._utils.text import printable
from rtcx.live import lsl
from rtcx.live.discovery import ENGINE_SOURCE, LslChannel
from rtcx.live.outputs.message import CONTROL_CHANNELS, Message
from rtcx.live.status import Status

# The sampling rate that LSL uses for a stream without a fixed one.
IRREGULAR_RATE = 0
# How long to wait before closing the outlets, because closing discards any samples not yet sent.
DELIVERY_WAIT_S = 0.3


def source_id(source: str, name: str) -> str:
    """Return an LSL source ID that is the same each time this outlet is opened on this host."""
    # Escape apostrophes: clients put the ID between them in the query that they use to recover a stream.
    return f"{source}{printable(name)}@{socket.gethostname()}".replace("'", "%27")


def open_outlet(
    name: str,
    stream_type: str,
    channels: Sequence[LslChannel],
    sfreq: float,
    stream_format: str,
    *,
    source: str = ENGINE_SOURCE,
    notes: Mapping[str, str] | None = None,
    buffer_s: int = 360,
) -> Any:
    """Open an outlet with full channel metadata and a stable source ID.

    `source` is the prefix of the source ID. `notes` are stored in the header under desc/rtcx.
    """
    pylsl = lsl.library()
    info = pylsl.StreamInfo(
        printable(name), stream_type, len(channels), sfreq, stream_format, source_id(source, name)
    )
    parent = info.desc().append_child("channels")
    for channel in channels:
        node = parent.append_child("channel")
        for tag, text in channel._asdict().items():
            node.append_child_value(tag, printable(text))
    if sfreq:
        # Without this flag, pyxdf would space the samples evenly and hide every gap of a few seconds.
        info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
    about = info.desc().append_child("rtcx")
    for tag, text in {"version": __version__, **(notes or {})}.items():
        about.append_child_value(tag, printable(text))
    return pylsl.StreamOutlet(info, max_buffered=buffer_s)


def open_marker_outlet(name: str, *, source: str = ENGINE_SOURCE) -> Any:
    return open_outlet(
        name, "Markers", [LslChannel("marker", "Marker", "none")], IRREGULAR_RATE, "string", source=source
    )


class Outlets:
    """The LSL outlets of a run.

    The marker, code and status outlets open at once. The others open when the source's channels are known.
    """

    def __init__(self, prefix: str, task_codes: dict[str, int] | None = None) -> None:
        self._prefix, self._task_codes = prefix, task_codes
        self.markers = open_marker_outlet(f"{prefix}-markers")
        self._codes = open_outlet(
            f"{prefix}-codes", "Markers", [LslChannel("code", "stim", "none")], IRREGULAR_RATE, "int32"
        )
        self._status = open_outlet(
            f"{prefix}-status",
            "Status",
            [LslChannel("status", "JSON", "none")],
            IRREGULAR_RATE,
            "string",
            buffer_s=1,
        )
        self.features: Any = None
        self._signal: Any = None
        self._raw: Any = None
        self._control: Any = None

    def open_data(
        self, columns: Sequence[str], hop_hz: float, channels: Sequence[str], sfreq: float, simulated: bool
    ) -> None:
        """Open the feature and preprocessed-signal outlets, unless they are open already."""
        if self.features:
            return
        notes = {"simulated": "1"} if simulated else {}
        features = [LslChannel(column, "misc", "none") for column in columns]
        self.features = open_outlet(
            f"{self._prefix}-features", "Features", features, hop_hz, "double64", notes=notes, buffer_s=3600
        )
        signal = [LslChannel(name, "EEG", "microvolts") for name in channels]
        self._signal = open_outlet(
            f"{self._prefix}-signal", "Preprocessed", signal, sfreq, "float32", notes=notes, buffer_s=30
        )

    def open_raw(self, channels: Sequence[str], sfreq: float, simulated: bool) -> None:
        raw = [LslChannel(name, "EEG", "microvolts") for name in channels]
        notes = {"simulated": "1"} if simulated else {}
        self._raw = self._raw or open_outlet(
            f"{self._prefix}-raw", "Raw", raw, sfreq, "float32", notes=notes, buffer_s=10
        )

    def open_control(self, step_hz: float, simulated: bool) -> None:
        channels = [LslChannel(name, "misc", "none") for name in CONTROL_CHANNELS]
        notes = {"simulated": "1"} if simulated else {}
        self._control = self._control or open_outlet(
            f"{self._prefix}-control", "Control", channels, step_hz, "float32", notes=notes, buffer_s=30
        )

    def close(self) -> None:
        """Close the outlets to free their ports. By default, liblsl has only 32 ports per machine."""
        outlets = (self.markers, self._codes, self._status, self.features)
        if any(outlet and outlet.have_consumers() for outlet in outlets):
            time.sleep(DELIVERY_WAIT_S)
        self.markers = self._codes = self._status = self.features = None
        self._signal = self._raw = self._control = None

    def send_marker(self, label: str, stamp: float) -> None:
        self.markers.push_sample([label], stamp)
        self._codes.push_sample([markers.code(label, self._task_codes)], stamp)

    def send_control(self, message: Message) -> None:
        self._control.push_sample([getattr(message, name) for name in CONTROL_CHANNELS], message.time)

    def send_features(self, row: Floats, stamp: float) -> None:
        self.features.push_chunk(row[np.newaxis], stamp)

    def send_signal(self, block: Floats, input_stamps: Floats) -> None:
        """Send preprocessed samples of shape (n_channels, n_samples), if a client is reading them.

        Their timestamps are spaced evenly over those of the input samples that they were computed from.
        """
        if block.size and self._signal.have_consumers():
            first, last, n = float(input_stamps[0]), float(input_stamps[-1]), block.shape[1]
            step = (last - first) / max(n - 1, 1)
            self._signal.push_chunk(block.T, [last - step * back for back in range(n - 1, -1, -1)])

    def send_raw(self, data: Floats, rows: Sequence[int], stamps: Floats) -> None:
        """Send the given rows of the unfiltered samples, if a client is reading them."""
        if self._raw.have_consumers():
            with np.errstate(over="ignore"):
                samples = np.ascontiguousarray(data[list(rows)].T, dtype=np.float32)
            self._raw.push_chunk(samples, stamps.tolist())

    @property
    def has_status_reader(self) -> bool:
        return bool(self._status.have_consumers())

    def send_status(self, status: Status) -> None:
        if self.has_status_reader:
            self._status.push_sample([status.to_json(sent_at=lsl.now())])
