"""Read the values of one XDF stream, and its timestamps on the recorder's clock."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats, Ints
from rtcx._utils.text import decode_label
from rtcx.errors import InputError, warn
from rtcx.files.reader_types import pick_columns
from rtcx.files.timestamps import are_times
from rtcx.files.xdf.index import DamageError, XdfStream, length_at

_BATCH_BYTES = 2**22
_CLOCK_RESET_S = 1.0


@dataclass(frozen=True, eq=False)
class XdfSamples:
    """The readable chunks of a stream."""

    path: Path
    stream: XdfStream
    chunks: Ints
    """One row per chunk: its file position, its size in bytes, and its number of samples."""
    firsts: Ints
    """The index of each chunk's first sample, followed by the total number of samples."""

    def __len__(self) -> int:
        return int(self.firsts[-1])

    def written_before(self, positions: Ints) -> Ints:
        """Return the number of samples that precede each file position."""
        return self.firsts[np.searchsorted(self.chunks[:, 0], positions)]

    def read(self, picks: Sequence[int], start: int, stop: int) -> Floats:
        first, last = np.searchsorted(self.firsts, start, "right") - 1, np.searchsorted(self.firsts, stop)
        try:
            with self.path.open("rb") as file:
                raw = _read_chunks(file, self.chunks[first:last])
            starts, _ = _parse_numbers(
                raw, int(self.firsts[last] - self.firsts[first]), self.stream.value_bytes
            )
        except DamageError:
            raise InputError(f"{self.path.name} changed while it was being read. Run again.") from None
        wanted = starts[start - self.firsts[first] : stop - self.firsts[first]]
        rows = sliding_window_view(np.frombuffer(raw, np.uint8), self.stream.value_bytes)[wanted]
        return pick_columns(rows.view(np.dtype(self.stream.dtype)), picks, 0, len(rows))


def load(path: Path, stream: XdfStream, *, is_ours: bool) -> tuple[XdfSamples, Floats, list[list[str]]]:
    """Return a stream's readable chunks, its timestamps on the recorder's clock, and any string values.

    `is_ours` is whether rtcx made the recording, which decides how clock offsets are applied.
    """
    chunks = np.array(stream.chunks, dtype=np.int64).reshape(-1, 3)
    readable = np.zeros(len(chunks), dtype=bool)
    stamps, count = np.empty(stream.n_samples), 0
    strings: list[list[str]] = []
    batches = np.flatnonzero(np.diff(np.cumsum(chunks[:, 1]) // _BATCH_BYTES)) + 1
    with path.open("rb") as file:
        for first, last in pairwise([0, *batches.tolist(), len(chunks)]):
            for rows, times, texts in _parse(file, stream, chunks, slice(first, last)):
                _fill_missing_stamps(times, stamps[count - 1] if count else 0.0, stream.sfreq)
                readable[rows], stamps[count : count + len(times)] = True, times
                count += len(times)
                strings += texts
    if count < stream.n_samples:
        warn(f"{path.name} is damaged: {stream.n_samples - count} samples of {stream.name!r} are unreadable.")
    samples = XdfSamples(path, stream, chunks[readable], np.cumsum(np.r_[0, chunks[readable, 2]]))
    # Each row is (file position, time of the measurement, clock offset).
    offsets = np.array(stream.offsets).reshape(-1, 3)
    offsets = offsets[are_times(offsets).all(axis=1)]
    if len(offsets):
        edges = np.r_[0, samples.written_before(offsets[1:, 0].astype(np.int64)), count]
        (_add_latest_offset if is_ours else _synchronise)(stamps[:count], edges, offsets[:, 1], offsets[:, 2])
    return samples, stamps[:count], strings


def _parse(
    file: BinaryIO, stream: XdfStream, chunks: Ints, rows: slice
) -> Iterator[tuple[slice, Floats, list[list[str]]]]:
    """Yield (rows of `chunks`, timestamps, strings) for the readable chunks among `rows`.

    The chunks are parsed together for speed. If that fails, each is parsed alone, and the damaged ones are
    skipped.
    """
    count = int(chunks[rows, 2].sum())
    try:
        raw = _read_chunks(file, chunks[rows])
        if stream.dtype is None:
            yield rows, *_parse_strings(raw, count, stream.n_channels)
        else:
            yield rows, _parse_numbers(raw, count, stream.value_bytes)[1], []
    except DamageError:
        for row in range(rows.start, rows.stop) if rows.stop - rows.start > 1 else ():
            yield from _parse(file, stream, chunks, slice(row, row + 1))


def _read_chunks(file: BinaryIO, chunks: Ints) -> bytes:
    pieces = []
    for position, n_bytes, _ in chunks.tolist():
        file.seek(position)
        pieces.append(file.read(n_bytes))
    return b"".join(pieces)


def _parse_numbers(raw: bytes, count: int, value_bytes: int) -> tuple[Ints, Floats]:
    """Return the position of each sample's values, and its timestamp (NaN if it has none)."""
    octets = np.frombuffer(raw, np.uint8)
    # Each sample is a flag byte (8 or 0), a timestamp of that many bytes, and then its values.
    if len(raw) == count * (9 + value_bytes):
        flag_positions = np.arange(count) * (9 + value_bytes)
    else:
        flag_positions = np.fromiter(_flag_positions(raw, value_bytes), np.int64)
    flags = octets[flag_positions]
    stamped = flags == 8
    if (
        len(flags) != count
        or flags[~stamped].any()
        or len(raw) != count * (1 + value_bytes) + 8 * stamped.sum()
    ):
        raise DamageError
    stamps = np.full(count, np.nan)
    if stamped.any():
        stamps[stamped] = sliding_window_view(octets, 8)[flag_positions[stamped] + 1].view("<f8")[:, 0]
    return flag_positions + 1 + flags, stamps


def _flag_positions(raw: bytes, value_bytes: int) -> Iterator[int]:
    """Yield the position of each sample's first byte, which gives the size of its timestamp."""
    position = 0
    while position < len(raw):
        yield position
        position += 1 + raw[position] + value_bytes


def _parse_strings(raw: bytes, count: int, n_channels: int) -> tuple[Floats, list[list[str]]]:
    """Return each sample's timestamp (NaN if it has none) and its strings."""
    stamps, samples, position = np.full(count, np.nan), [], 0
    for index in range(count):
        flag = raw[position : position + 1]
        if flag == b"\x08" and position + 9 <= len(raw):
            (stamps[index],) = struct.unpack_from("<d", raw, position + 1)
        elif flag != b"\0":
            raise DamageError
        position += 1 + flag[0]
        values = []
        for _ in range(n_channels):
            length, position = length_at(raw, position)
            values.append(decode_label(raw[position : position + length]))
            position += length
        samples.append(values)
    if position != len(raw):
        raise DamageError
    return stamps, samples


def _fill_missing_stamps(stamps: Floats, previous: float, sfreq: float) -> None:
    """Fill in missing timestamps in place: each follows the previous one at the nominal rate."""
    missing = ~are_times(stamps)
    if missing.any():
        counts = np.arange(1, len(stamps) + 1)
        latest = np.maximum.accumulate(np.where(missing, 0, counts))
        stamps[:] = np.r_[previous, stamps][latest] + (counts - latest) * (1 / sfreq if sfreq > 1e-6 else 0.0)


def _add_latest_offset(stamps: Floats, edges: Ints, _times: Floats, values: Floats) -> None:
    """Add the latest clock offset, as the live run did, so that markers fall on their exact samples."""
    for (start, stop), value in zip(pairwise(edges.tolist()), values, strict=True):
        stamps[start:stop] += value


def _synchronise(stamps: Floats, edges: Ints, times: Floats, values: Floats) -> None:
    """Add clock offsets in place, interpolating between measurements and allowing for clock resets."""
    # A running median of three removes isolated outliers.
    values = np.median(sliding_window_view(np.pad(values, 1, "edge"), 3), axis=1)
    resets = np.flatnonzero(np.abs(np.diff(values)) > _CLOCK_RESET_S) + 1
    clocks = [slice(*pair) for pair in pairwise([0, *resets.tolist(), len(values)])]
    for number, clock in enumerate(clocks):
        part = stamps[edges[clock.start] : edges[clock.stop]]
        offsets = np.interp(part, times[clock], values[clock])
        # The recorder may measure a reset a few seconds before or after it writes the first new samples.
        for other in (*clocks[max(number - 1, 0) : number], *clocks[number + 1 : number + 2]):
            nearer = _distance_s(part, times[other]) < _distance_s(part, times[clock])
            offsets[nearer] = np.interp(part[nearer], times[other], values[other])
        part += offsets


def _distance_s(stamps: Floats, times: Floats) -> Floats:
    """Return how far each timestamp lies outside the range of `times`."""
    return np.abs(stamps - np.clip(stamps, times.min(), times.max()))
