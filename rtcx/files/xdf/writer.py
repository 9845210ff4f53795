"""Encode the chunks of XDF 1.0. A file is `file_header()` followed by any number of other chunks."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats

BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
_STAMP_BYTES = 8
_TAG_BYTES = 2
# The tags that identify each kind of chunk.
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY_TAG, _STREAM_FOOTER = range(1, 7)


def file_header() -> bytes:
    return b"XDF:" + _chunk(_FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>')


def stream_header(stream_id: int, xml: str) -> bytes:
    return _chunk(_STREAM_HEADER, struct.pack("<I", stream_id) + xml.encode())


def numeric_samples(stream_id: int, values: NDArray[Any], stamps: Floats) -> bytes:
    """Encode a chunk of samples. `values` is (n_samples, n_channels), in the stream's own data type."""
    layout = [("width", "u1"), ("stamp", "<f8"), ("values", values.dtype.newbyteorder("<"), values.shape[1:])]
    # Each sample starts with a byte that gives the width of its timestamp.
    rows = np.empty(len(values), layout)
    rows["width"], rows["stamp"], rows["values"] = _STAMP_BYTES, stamps, values
    return _chunk(_SAMPLES, struct.pack("<I", stream_id) + _length(len(rows)) + rows.tobytes())


def text_sample(stream_id: int, text: str, stamp: float) -> bytes:
    encoded = text.encode(errors="replace")
    sample = struct.pack("<Bd", _STAMP_BYTES, stamp) + _length(len(encoded)) + encoded
    return _chunk(_SAMPLES, struct.pack("<I", stream_id) + _length(1) + sample)


def clock_offset(stream_id: int, collected_at: float, offset_s: float) -> bytes:
    """Encode a clock offset, which is added to the stream's timestamps to give times on the recorder's clock.

    `collected_at` is a time on the stream's clock.
    """
    return _chunk(_CLOCK_OFFSET, struct.pack("<Idd", stream_id, collected_at, offset_s))


def boundary() -> bytes:
    """Encode a boundary chunk, at which a reader can resume after damage."""
    return _chunk(_BOUNDARY_TAG, BOUNDARY)


def stream_footer(stream_id: int, first_stamp: float, last_stamp: float, n_samples: int) -> bytes:
    xml = (
        f'<?xml version="1.0"?><info><first_timestamp>{first_stamp}</first_timestamp>'
        f"<last_timestamp>{last_stamp}</last_timestamp><sample_count>{n_samples}</sample_count></info>"
    )
    return _chunk(_STREAM_FOOTER, struct.pack("<I", stream_id) + xml.encode())


def _chunk(tag: int, content: bytes) -> bytes:
    return _length(len(content) + _TAG_BYTES) + struct.pack("<H", tag) + content


def _length(value: int) -> bytes:
    """Encode a variable-width length: one byte that gives the width, followed by the value."""
    width = 1 if value < 2**8 else 4 if value < 2**32 else 8
    return bytes([width]) + value.to_bytes(width, "little")
