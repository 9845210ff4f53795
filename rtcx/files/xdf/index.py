"""Find each stream's chunks in an XDF file, even if the file is truncated or damaged.

pyxdf is not used: it loads every stream whole, and drops a truncated chunk without reporting its size.
"""

import re
import struct
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from rtcx._utils.text import counted, decode_label
from rtcx.errors import InputError, warn
from rtcx.files.xdf.stream_header import DescribedChannel as DescribedChannel
from rtcx.files.xdf.stream_header import described_channels, text
from rtcx.files.xdf.writer import BOUNDARY

_MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 2, 3, 4, 6
_MAX_HEADER_BYTES = 2**24
_MAX_STREAM_CHANNELS = 2**20
# Some writers build the XML by hand, and do not escape `&`.
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_SEARCH_BYTES = 2**16
_DTYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}


@dataclass(eq=False)
class XdfStream:
    """A stream's header, and the positions of its chunks in the file."""

    id: int
    name: str
    type: str
    sfreq: float
    n_channels: int
    dtype: np.dtype[np.generic] | None
    """The type of the values, or None for strings."""
    described: list[DescribedChannel]
    chunks: "array[int]" = field(default_factory=lambda: array("q"))
    """Three numbers per chunk: the file position of its samples, their size in bytes, and their number."""
    offsets: "array[float]" = field(default_factory=lambda: array("d"))
    """Three numbers per clock offset: its file position, its collection time and its value."""
    n_samples: int = 0
    has_footer: bool = False

    @property
    def value_bytes(self) -> int:
        """The size of one sample's values in bytes. For strings, it is the minimum size."""
        return self.n_channels * (2 if self.dtype is None else self.dtype.itemsize)

    @property
    def channels(self) -> list[DescribedChannel]:
        """A description of each channel. All are blank if the header describes a different number."""
        fits = len(self.described) == self.n_channels
        return self.described if fits else [DescribedChannel("", "", "")] * self.n_channels

    def __str__(self) -> str:
        rate = f"{self.sfreq:g} Hz" if self.sfreq else "no rate"
        sizes = f"{counted(self.n_channels, 'channel')}, {rate}, {counted(self.n_samples, 'sample')}"
        facts = f"{self.type or 'no type'}, {sizes}"
        return f"{self.name!r} (id {self.id}: {facts})"


class Index(NamedTuple):
    """The streams of a file."""

    streams: list[XdfStream]
    skipped_bytes: int
    """The number of damaged bytes that were skipped inside the file."""


class DamageError(Exception):
    """The bytes at some position are not valid XDF."""


def length_at(raw: bytes, start: int) -> tuple[int, int]:
    """Return the variable-width number at `start`, and the position after it."""
    width = raw[start] if start < len(raw) else 0
    stop = start + 1 + width
    if width not in (1, 4, 8) or stop > len(raw):
        raise DamageError
    return int.from_bytes(raw[start + 1 : stop], "little"), stop


def read_index(path: Path) -> Index:
    """Scan a file's chunks. After damage, resume at the next boundary chunk, with a warning."""
    streams: dict[int, XdfStream] = {}
    size, position, skipped_bytes = path.stat().st_size, len(_MAGIC), 0
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise InputError("It does not begin as an XDF file does. Copy or export it again.")
        while position < size:
            try:
                position = _index_chunk(file, position, size, streams)
            except DamageError:
                if (resume := _after_next_boundary(file, position)) is None:
                    position = _salvage(file, position, size, streams)
                    break
                skipped_bytes += resume - position
                position = resume
    if skipped_bytes:
        warn(f"{path.name} is damaged: {skipped_bytes} bytes inside it are unreadable. Reading the rest.")
    if position < size or not all(stream.has_footer for stream in streams.values()):
        _warn_of_cut(path, size - position, list(streams.values()))
    return Index(list(streams.values()), skipped_bytes)


def _warn_of_cut(path: Path, lost_bytes: int, streams: list[XdfStream]) -> None:
    # Each sample has up to 9 bytes for its timestamp.
    bytes_per_s = [
        (stream.value_bytes + 9) * stream.sfreq for stream in streams if stream.dtype and stream.n_samples
    ]
    if any(stream.n_samples for stream in streams):
        about = f" (about {lost_bytes / max(bytes_per_s):.2g} s)" if lost_bytes and any(bytes_per_s) else ""
        loss = (
            f"its last {lost_bytes} bytes{about} are unreadable"
            if lost_bytes
            else "all that it holds is whole"
        )
        warn(f"{path.name} is cut short or was never closed: {loss}. Reading what is there.")


def _chunk_head(file: BinaryIO, position: int) -> tuple[int, int, int, int, bytes]:
    """Return a chunk's tag, its stream id, the positions after the id and the chunk, and the next bytes."""
    file.seek(position)
    head = file.read(32)
    length, offset = length_at(head, 0)
    tag, stream_id = (
        int.from_bytes(head[offset : offset + 2], "little"),
        int.from_bytes(head[offset + 2 : offset + 6], "little"),
    )
    if length < 2:
        raise DamageError
    return tag, stream_id, position + offset + 6, position + offset + length, head[offset + 6 :]


def _index_chunk(file: BinaryIO, position: int, size: int, streams: dict[int, XdfStream]) -> int:
    """Add the chunk at `position` to `streams`, and return the position after it."""
    tag, stream_id, start, stop, head = _chunk_head(file, position)
    stream = streams.get(stream_id)
    if stop > size or not 0 < tag < 256:
        raise DamageError
    if tag == _STREAM_HEADER and stream is None and 0 < stop - start < _MAX_HEADER_BYTES:
        file.seek(start)
        streams[stream_id] = _parse_header(stream_id, file.read(stop - start))
    elif tag == _SAMPLES:
        count, offset = length_at(head, 0)
        if stream is None or not _could_hold(stream, stop - start - offset, count):
            raise DamageError
        _add_samples(stream, start + offset, stop - start - offset, count)
    elif tag == _CLOCK_OFFSET and stream and stop - start == 16:
        stream.offsets.extend((position, *struct.unpack_from("<dd", head)))
    elif tag == _FOOTER and stream:
        stream.has_footer = True
    return stop


def _could_hold(stream: XdfStream, n_bytes: int, count: int) -> bool:
    """Return whether `n_bytes` is a possible size for `count` samples of the stream."""
    stamp_bytes = n_bytes - count * (1 + stream.value_bytes)
    return stamp_bytes >= 0 and (stream.dtype is None or (stamp_bytes <= 8 * count and stamp_bytes % 8 == 0))


def _add_samples(stream: XdfStream, position: int, n_bytes: int, count: int) -> None:
    if count:
        stream.chunks.extend((position, n_bytes, count))
        stream.n_samples += count


def _salvage(file: BinaryIO, position: int, size: int, streams: dict[int, XdfStream]) -> int:
    """Index the complete numeric samples in a truncated last chunk, and return the position after them."""
    try:
        tag, stream_id, start, stop, head = _chunk_head(file, position)
        claimed, offset = length_at(head, 0)
    except DamageError:
        return position
    stream, first = streams.get(stream_id), start + offset
    if (
        tag != _SAMPLES
        or stream is None
        or stream.dtype is None
        or not _could_hold(stream, stop - first, claimed)
    ):
        return position
    end, count = first, 0
    # The first byte of a sample is the size of its timestamp, 0 or 8.
    while file.seek(end) and (flag := file.read(1)) in (b"\0", b"\x08"):
        if end + 1 + flag[0] + stream.value_bytes > size:
            break
        end, count = end + 1 + flag[0] + stream.value_bytes, count + 1
    _add_samples(stream, first, end - first, count)
    return end if count else position


def _after_next_boundary(file: BinaryIO, position: int) -> int | None:
    """Return the position after the next boundary chunk, or None if there is none."""
    file.seek(position)
    tail = b""
    while piece := file.read(_SEARCH_BYTES):
        if (found := (tail + piece).find(BOUNDARY)) >= 0:
            return position - len(tail) + found + len(BOUNDARY)
        position, tail = position + len(piece), piece[1 - len(BOUNDARY) :]
    return None


def _parse_header(stream_id: int, raw: bytes) -> XdfStream:
    # Real streams declare no XML entities, and expanding them could take any amount of memory.
    if b"<!DOCTYPE" in raw:
        raise DamageError
    try:
        info = ElementTree.fromstring(_BARE_AMPERSAND.sub("&amp;", decode_label(raw)))
        n_channels = int(text(info, "channel_count"))
        sfreq = float(text(info, "nominal_srate").replace(",", ".") or 0)
        value_format = text(info, "channel_format")
        dtype = None if value_format == "string" else np.dtype(_DTYPES[value_format])
    except (ElementTree.ParseError, ValueError, LookupError):
        raise DamageError from None
    name = text(info, "name")
    if not (0 <= n_channels <= _MAX_STREAM_CHANNELS and 0 <= sfreq < 1e9):
        raise InputError(
            f"The header of its stream {name!r} claims {n_channels} channels at {sfreq:g} Hz. "
            "It is damaged; copy or export it again."
        )
    return XdfStream(stream_id, name, text(info, "type"), sfreq, n_channels, dtype, described_channels(info))
