"""A run as an XDF file: the raw stream as received, markers, features, and a log of how it was read."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx import __version__
from rtcx._utils.arrays import Floats
from rtcx.files.xdf import writer as xdf_writer
from rtcx.files.xdf.run_log import FORMAT_VERSION, LOG_TYPE
from rtcx.live import lsl
from rtcx.live.recording.background_writer import BackgroundWriter

# Many small chunks would make a long recording slow to open.
GATHER_S = 0.2
MOST_GATHERED_BYTES = 2**16
OFFSET_EVERY_S = 5.0
BOUNDARY_EVERY_S = 10.0
CLOCK_CHANGE_S = 0.01

_LOG_HEADER = (
    f'<?xml version="1.0"?><info><name>{LOG_TYPE}</name><type>{LOG_TYPE}</type>'
    "<channel_count>1</channel_count><nominal_srate>0</nominal_srate><channel_format>string</channel_format><desc/></info>"
)


@dataclass
class _RecordedStream:
    n_samples: int = 0
    first_stamp: float = 0.0
    last_stamp: float = 0.0
    offset_s: float = 0.0
    gathered: list[tuple[NDArray[Any], Floats]] = field(default_factory=list)


class Recorder:
    """Write the streams of a run to a new XDF file."""

    def __init__(self, path: Path) -> None:
        self._writer = BackgroundWriter(path, xdf_writer.file_header())
        self._tracks: dict[int, _RecordedStream] = {}
        self._offsets_at = self._boundary_at = self._gathered_at = lsl.now()
        self._log_id = self.add_stream(_LOG_HEADER)
        self._has_signal = False
        self._gathered_bytes = 0

    @property
    def problem(self) -> str:
        return self._writer.problem

    def start(self, **settings: Any) -> None:
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        self.log("start", format_version=FORMAT_VERSION, rtcx=__version__, started=started, **settings)

    def add_stream(self, header_xml: str, *, local_clock: bool = True) -> int:
        stream_id = len(self._tracks) + 1
        self._tracks[stream_id] = _RecordedStream()
        self._writer.write(xdf_writer.stream_header(stream_id, header_xml))
        if local_clock:
            self._write_offset(stream_id)
        return stream_id

    def raw(self, stream_id: int, values: NDArray[Any], stamps: Floats, offset_s: float) -> None:
        """Samples as received. `offset_s` brings their stamps into the local clock."""
        track = self._tracks[stream_id]
        is_new_clock = not track.n_samples or abs(offset_s - track.offset_s) > CLOCK_CHANGE_S
        if is_new_clock and track.n_samples:
            self._write_gathered()
            # A last reading of the old clock, so that readers can fit both.
            self._writer.write(xdf_writer.clock_offset(stream_id, track.last_stamp, track.offset_s))
        track.offset_s = offset_s
        if is_new_clock:
            self._write_offset(stream_id)
        self._has_signal = True
        self.numbers(stream_id, values, stamps)

    def numbers(self, stream_id: int, values: NDArray[Any], stamps: Floats) -> None:
        self._tracks[stream_id].gathered.append((values, stamps))
        self._count(stream_id, stamps)
        self._gathered_bytes += values.nbytes
        if self._gathered_bytes > MOST_GATHERED_BYTES:
            self._write_gathered()

    def text(self, stream_id: int, text: str, stamp: float) -> None:
        self._writer.write(xdf_writer.text_sample(stream_id, text, stamp))
        self._count(stream_id, np.array([stamp]))

    def log(self, record: str, **details: Any) -> None:
        self.text(self._log_id, json.dumps({"record": record, **details}), lsl.now())

    def tick(self) -> None:
        """Call often: writes what has gathered, and the chunks that XDF wants every few seconds."""
        now = lsl.now()
        if now - self._gathered_at >= GATHER_S:
            self._gathered_at = now
            self._write_gathered()
        if now - self._offsets_at >= OFFSET_EVERY_S:
            self._offsets_at = now
            for stream_id, track in self._tracks.items():
                if track.n_samples:
                    self._write_offset(stream_id)
        if now - self._boundary_at >= BOUNDARY_EVERY_S:
            self._boundary_at = now
            self._writer.write(xdf_writer.boundary())

    def close(self) -> None:
        """A file that never got a sample of signal is removed, so that its name is free for the next try."""
        self._write_gathered()
        for stream_id, track in self._tracks.items():
            footer = xdf_writer.stream_footer(stream_id, track.first_stamp, track.last_stamp, track.n_samples)
            self._writer.write(footer)
        self._writer.close()
        if not (self._has_signal or self._writer.is_hanging):
            self._writer.path.unlink(missing_ok=True)

    def _write_gathered(self) -> None:
        self._gathered_bytes = 0
        for stream_id, track in self._tracks.items():
            if track.gathered:
                values, stamps = (np.concatenate(parts) for parts in zip(*track.gathered, strict=True))
                self._writer.write(xdf_writer.numeric_samples(stream_id, values, stamps))
                track.gathered.clear()

    def _write_offset(self, stream_id: int) -> None:
        offset_s = self._tracks[stream_id].offset_s
        self._writer.write(xdf_writer.clock_offset(stream_id, lsl.now() - offset_s, offset_s))

    def _count(self, stream_id: int, stamps: Floats) -> None:
        track = self._tracks[stream_id]
        if not track.n_samples:
            track.first_stamp = float(stamps[0])
        track.last_stamp = float(stamps[-1])
        track.n_samples += len(stamps)
