"""Read the fixed-size data records that EDF, BDF and GDF share. Each holds a stretch of every signal.

Read block by block, an hour of 64 channels at 250 Hz takes 42 MB. With edfio 0.4.18, memory grows with the
file: 148 MB for EDF, which edfio maps, and 1.3 GB for BDF, which it loads. Giving edfio a few records at a
time would limit its memory, but not for a recording that is one long record, nor for GDF.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.text import decode_label
from rtcx.channels.montage import find, looks_like_trigger
from rtcx.errors import InputError, listed, warn
from rtcx.files.binary.raw_samples import read_bytes
from rtcx.files.reader_types import Contents, FileSignal, classify
from rtcx.files.recording import Gap, place_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.triggers import find_levels, trigger_events

HEADER_BYTES = 256
"""The size of the file's fixed header, and also of each signal's header."""
INT24 = "<i3"
_SCAN_BYTES = 2**22
_MAX_DURATION_S = 366 * 86_400

Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class RecordSignal:
    """One signal's calibration, and its position within each record."""

    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    n_per_record: int
    dtype: str
    first_byte: int

    @property
    def stop_byte(self) -> int:
        return self.first_byte + self.n_per_record * int(self.dtype[-1])

    @property
    def gain(self) -> float | None:
        """Physical units per count, or None if the ranges are not valid."""
        (low, high), (digital_low, digital_high) = self.physical, self.digital
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
        return gain if gain and math.isfinite(gain) else None

    def bytes_in(self, records: Bytes) -> Bytes:
        """Return this signal's bytes in each record."""
        return records[:, self.first_byte : self.stop_byte]

    def counts(self, stored: Bytes) -> NDArray[Any]:
        """Decode stored bytes to a flat array of digital values."""
        raw = stored.ravel()
        if self.dtype != INT24:
            return raw.view(self.dtype)
        padded = np.zeros((len(raw) // 3, 4), np.uint8)
        padded[:, 1:] = raw.reshape(-1, 3)
        return np.asarray(padded.view("<i4").ravel() >> 8)

    def in_units(self, counts: NDArray[Any]) -> Floats:
        """Convert digital values to physical units."""
        values = counts.astype(np.float64)
        # Floats are often stored unscaled, with both ranges set to the limits of their type.
        if self.gain and self.physical != self.digital:
            values += self.physical[1] / self.gain - self.digital[1]
            values *= self.gain
        return values


@dataclass(frozen=True)
class RecordFile:
    """The location and the size of the records in a file."""

    path: Path
    format: str
    header_bytes: int
    record_bytes: int
    record_s: Fraction
    """The duration of a record. It is a fraction, so that 25 samples in 0.1 s are exactly 250 Hz."""
    n_records: int

    def sfreq(self, signal: RecordSignal) -> float:
        return float(signal.n_per_record / self.record_s)

    def records(self, first: int, stop: int) -> Bytes:
        """Read whole records, as (n_records, record_bytes)."""
        size = self.record_bytes
        raw = read_bytes(self.path, self.header_bytes + first * size, (stop - first) * size)
        return np.frombuffer(raw, np.uint8).reshape(stop - first, size)

    def stretch(self, signal: RecordSignal, start: int, stop: int) -> Bytes:
        """Read the bytes of some samples of one signal, without reading the rest of their records."""
        pieces, size = [], int(signal.dtype[-1])
        while start < stop:
            record, skipped = divmod(start, signal.n_per_record)
            count = min(stop - start, signal.n_per_record - skipped)
            position = self.header_bytes + record * self.record_bytes + signal.first_byte + skipped * size
            pieces.append(read_bytes(self.path, position, count * size))
            start += count
        return np.frombuffer(b"".join(pieces), np.uint8)

    def scan(self) -> Iterator[Bytes]:
        """Yield all the records, a few megabytes at a time."""
        step = max(1, _SCAN_BYTES // self.record_bytes)
        for first in range(0, self.n_records, step):
            yield self.records(first, min(first + step, self.n_records))


def read_header(path: Path, n_bytes: int) -> bytes:
    if n_bytes > path.stat().st_size:
        raise InputError("It ends inside its header, before any samples. Copy or export it again.")
    return read_bytes(path, 0, n_bytes)


def signal_fields(path: Path, n_signals: int, widths: Sequence[int]) -> Iterator[tuple[bytes, ...]]:
    """Return the header fields of each signal. The file stores all labels, then all sensors, and so on."""
    header = read_header(path, HEADER_BYTES * (n_signals + 1))
    columns, start = [], HEADER_BYTES
    for width in widths:
        columns.append(
            [header[start + width * index : start + width * (index + 1)] for index in range(n_signals)]
        )
        start += width * n_signals
    return zip(*columns, strict=True)


def field_text(field: bytes) -> str:
    """Decode a header field up to its first NUL, after which some writers leave garbage."""
    return decode_label(field.lstrip(b"\0").partition(b"\0")[0])


def assumed_record_s(path: Path, record_s: Fraction) -> Fraction:
    """Warn that the header gives a record duration of 0, and return `record_s` to use instead."""
    warn(
        f"{path.name} says that its records last 0 s. Taking {float(record_s):g} s; "
        "if the sampling rate is then wrong, give it with --sfreq."
    )
    return record_s


def records_present(path: Path, header_bytes: int, record_bytes: int, record_s: float, claimed: float) -> int:
    """Return the number of whole records in a file, and warn if the file is truncated.

    `claimed` is the number in the header, which is below 1 if the recorder never filled it in.
    """
    data_bytes = max(path.stat().st_size - header_bytes, 0)
    present, spare = divmod(data_bytes, record_bytes) if record_bytes else (0, 0)
    if not present:
        raise InputError(
            f"It holds no samples: its header describes records of {record_bytes} bytes, and "
            f"{data_bytes} bytes follow. It is empty, cut or damaged; copy or export it again."
        )
    if claimed > present and claimed * record_s > _MAX_DURATION_S:
        raise InputError(
            f"Its header claims {claimed:.0f} records of {record_s:g} s, over a year, and the file "
            f"holds {present}. The header is damaged; export the file again."
        )
    if claimed > present or (spare and not claimed >= 1):
        whole = f" of the {claimed * record_s:g} s that its header claims" if claimed > present else ""
        warn(f"{path.name} is cut short: it holds {present * record_s:g} s{whole}. Reading what is there.")
    return present


def record_contents(
    file: RecordFile,
    signals: Sequence[RecordSignal],
    options: SourceOptions,
    breaks: Sequence[tuple[float, float]] = (),
) -> Contents:
    """Return the signals that share one sampling rate, and the events on the trigger channels.

    `breaks` are (index of the next record, seconds missing).
    """
    signals = [signal for signal in signals if signal.n_per_record]
    if not signals:
        raise InputError("It holds only annotations, no EEG. Give the file with the signals instead.")
    kept = _at_one_rate(file, signals, options)
    events = []
    breaks = [
        *breaks,
        *(pause for signal in signals if _is_status(signal) for pause in _pauses(file, signal)),
    ]
    for trigger in (signal for signal in signals if looks_like_trigger(signal.label)):
        events += trigger_events(_codes(file, trigger), file.sfreq(trigger), _gaps(file, trigger, breaks))
    return Contents(
        format=file.format,
        sfreq=file.sfreq(kept[0]),
        signals=[_classify(signal) for signal in kept],
        n_samples=file.n_records * kept[0].n_per_record,
        read=partial(_read_samples, file, kept),
        events=events,
        gaps=_gaps(file, kept[0], breaks),
        unread=[signal.label for signal in signals if signal.n_per_record != kept[0].n_per_record],
    )


def _gaps(file: RecordFile, signal: RecordSignal, breaks: Sequence[tuple[float, float]]) -> tuple[Gap, ...]:
    count = signal.n_per_record
    in_samples = ((round(record * count), seconds) for record, seconds in breaks)
    return place_gaps(in_samples, file.sfreq(signal), file.n_records * count)


def _classify(signal: RecordSignal) -> FileSignal:
    is_calibrated = signal.gain or signal.physical == signal.digital
    return classify(signal.label, signal.unit if is_calibrated else "counts (its range is not valid)")


def _at_one_rate(
    file: RecordFile, signals: Sequence[RecordSignal], options: SourceOptions
) -> list[RecordSignal]:
    """Return the signals at the rate of those that the user names, or else at that of most EEG channels."""
    eeg = [signal for signal in signals if _classify(signal).is_eeg]
    wanted = options.choice([signal.label for signal in eeg])
    found = [find(name, [signal.label for signal in signals]) for name in wanted]
    named = [signals[indices[0]] for indices in found] if all(found) else []
    if len({signal.n_per_record for signal in named}) > 1:
        raise InputError(f"{_rates(file, named)} differ in rate. With --channels, name those of one rate.")
    eeg = named or eeg
    counts = Counter(signal.n_per_record for signal in eeg or signals)
    chosen = max(counts, key=lambda count: (counts[count], count))
    if others := [signal for signal in eeg if signal.n_per_record != chosen]:
        warn(
            f"{file.path.name} mixes sampling rates. Reading those at {float(chosen / file.record_s):g} Hz, "
            f"and leaving out {_rates(file, others)}; name these with --channels to read them instead."
        )
    return [signal for signal in signals if signal.n_per_record == chosen]


def _rates(file: RecordFile, signals: Sequence[RecordSignal]) -> str:
    return listed(f"{signal.label} ({file.sfreq(signal):g} Hz)" for signal in signals)


def _read_samples(
    file: RecordFile, signals: Sequence[RecordSignal], picks: Sequence[int], start: int, stop: int
) -> Floats:
    n_per_record = signals[0].n_per_record
    first, skipped = divmod(start, n_per_record)
    samples = np.empty((len(picks), stop - start))
    if file.record_bytes > _SCAN_BYTES:
        # Some writers put a whole recording into one record.
        for row, pick in zip(samples, picks, strict=True):
            row[:] = signals[pick].in_units(signals[pick].counts(file.stretch(signals[pick], start, stop)))
        return samples
    records = file.records(first, -(-stop // n_per_record))
    for row, pick in zip(samples, picks, strict=True):
        counts = signals[pick].counts(signals[pick].bytes_in(records))
        row[:] = signals[pick].in_units(counts[skipped : skipped + stop - start])
    return samples


def _is_status(signal: RecordSignal) -> bool:
    """Return whether a signal is BioSemi's Status channel: 16 trigger bits, and a high byte of flags."""
    return signal.dtype == INT24 and signal.label.lower() == "status"


def _codes(file: RecordFile, trigger: RecordSignal) -> Iterator[NDArray[Any]]:
    """Yield the codes on a trigger channel, in blocks."""
    for records in file.scan():
        counts = trigger.counts(trigger.bytes_in(records))
        yield counts & 0xFFFF if _is_status(trigger) else np.round(trigger.in_units(counts))


def _pauses(file: RecordFile, status: RecordSignal) -> list[tuple[float, float]]:
    """Return a break of unknown length wherever Status bit 16 rises, which marks the end of a pause."""
    levels = find_levels(status.counts(status.bytes_in(records)) >> 16 & 1 for records in file.scan())
    rises = levels.starts[levels.values == 1].tolist() if levels else []
    # If the bit rises every few seconds, the file's writer has used it for trigger codes.
    is_plausible = len(rises) <= max(3.0, file.n_records * float(file.record_s) / 10)
    return [(sample / status.n_per_record, 0.0) for sample in rises if is_plausible]
