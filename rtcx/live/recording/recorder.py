"""Record a run as an XDF file: the raw stream as received, the markers, the features and a log."""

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

# Samples are buffered for this long, because many small chunks would make a long recording slow to open.
BUFFER_S = 0.2
MAX_BUFFERED_BYTES = 2**16
OFFSET_INTERVAL_S = 5.0
BOUNDARY_INTERVAL_S = 10.0
MAX_OFFSET_CHANGE_S = 0.01

_LOG_HEADER = (
    f'<?xml version="1.0"?><info><name>{LOG_TYPE}</name><type>{LOG_TYPE}</type>'
    "<channel_count>1</channel_count><nominal_srate>0</nominal_srate><channel_format>string</channel_format><desc/></info>"
)


@dataclass
class _RecordedStream:
    """The state of one stream in the file, with the samples that have not been written yet."""

    n_samples: int = 0
    first_stamp: float = 0.0
    last_stamp: float = 0.0
    offset_s: float = 0.0
    buffered: list[tuple[NDArray[Any], Floats]] = field(default_factory=list)


class Recorder:
    """Write the streams of a run to a new XDF file."""

    def __init__(self, path: Path) -> None:
        self._writer = BackgroundWriter(path, xdf_writer.file_header())
        self._streams: dict[int, _RecordedStream] = {}
        self._offsets_at = self._boundary_at = self._flushed_at = lsl.now()
        self._log_id = self.add_stream(_LOG_HEADER)
        self._has_signal = False
        self._buffered_bytes = 0

    @property
    def problem(self) -> str:
        return self._writer.problem

    def start(self, **settings: Any) -> None:
        """Log the start of the run, with its settings."""
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        self.log("start", format_version=FORMAT_VERSION, rtcx=__version__, started=started, **settings)

    def add_stream(self, header_xml: str, *, local_clock: bool = True) -> int:
        """Write a stream's header, and return its ID. `local_clock` means its timestamps need no offset."""
        stream_id = len(self._streams) + 1
        self._streams[stream_id] = _RecordedStream()
        self._writer.write(xdf_writer.stream_header(stream_id, header_xml))
        if local_clock:
            self._write_offset(stream_id)
        return stream_id

    def write_raw(self, stream_id: int, values: NDArray[Any], stamps: Floats, offset_s: float) -> None:
        """Write EEG samples as they were received. Adding `offset_s` to `stamps` gives the local clock."""
        stream = self._streams[stream_id]
        is_new_clock = not stream.n_samples or abs(offset_s - stream.offset_s) > MAX_OFFSET_CHANGE_S
        if is_new_clock and stream.n_samples:
            self._flush_buffers()
            # Write a final offset for the old clock, so that readers can fit the two clocks separately.
            self._writer.write(xdf_writer.clock_offset(stream_id, stream.last_stamp, stream.offset_s))
        stream.offset_s = offset_s
        if is_new_clock:
            self._write_offset(stream_id)
        self._has_signal = True
        self.write_numbers(stream_id, values, stamps)

    def write_numbers(self, stream_id: int, values: NDArray[Any], stamps: Floats) -> None:
        self._streams[stream_id].buffered.append((values, stamps))
        self._update_footer(stream_id, stamps)
        self._buffered_bytes += values.nbytes
        if self._buffered_bytes > MAX_BUFFERED_BYTES:
            self._flush_buffers()

    def write_text(self, stream_id: int, text: str, stamp: float) -> None:
        self._writer.write(xdf_writer.text_sample(stream_id, text, stamp))
        self._update_footer(stream_id, np.array([stamp]))

    def log(self, record: str, **details: Any) -> None:
        """Write a JSON record of the type `record` to the log stream."""
        self.write_text(self._log_id, json.dumps({"record": record, **details}), lsl.now())

    def tick(self) -> None:
        """Write the buffered samples, clock offsets and boundary chunks that are due. Call it often."""
        now = lsl.now()
        if now - self._flushed_at >= BUFFER_S:
            self._flushed_at = now
            self._flush_buffers()
        if now - self._offsets_at >= OFFSET_INTERVAL_S:
            self._offsets_at = now
            for stream_id, stream in self._streams.items():
                if stream.n_samples:
                    self._write_offset(stream_id)
        if now - self._boundary_at >= BOUNDARY_INTERVAL_S:
            self._boundary_at = now
            self._writer.write(xdf_writer.boundary())

    def close(self) -> None:
        """Finish the file. If it has no EEG, delete it, so that its name can be used for the next attempt."""
        self._flush_buffers()
        for stream_id, stream in self._streams.items():
            footer = xdf_writer.stream_footer(
                stream_id, stream.first_stamp, stream.last_stamp, stream.n_samples
            )
            self._writer.write(footer)
        self._writer.close()
        if not (self._has_signal or self._writer.is_hanging):
            self._writer.path.unlink(missing_ok=True)

    def _flush_buffers(self) -> None:
        self._buffered_bytes = 0
        for stream_id, stream in self._streams.items():
            if stream.buffered:
                values, stamps = (np.concatenate(parts) for parts in zip(*stream.buffered, strict=True))
                self._writer.write(xdf_writer.numeric_samples(stream_id, values, stamps))
                stream.buffered.clear()

    def _write_offset(self, stream_id: int) -> None:
        offset_s = self._streams[stream_id].offset_s
        self._writer.write(xdf_writer.clock_offset(stream_id, lsl.now() - offset_s, offset_s))

    def _update_footer(self, stream_id: int, stamps: Floats) -> None:
        stream = self._streams[stream_id]
        if not stream.n_samples:
            stream.first_stamp = float(stamps[0])
        stream.last_stamp = float(stamps[-1])
        stream.n_samples += len(stamps)
