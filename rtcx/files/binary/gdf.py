"""Read GDF 1 and 2.

MNE 1.13 is not used: it reads nV as volts, and fails on header tags, 24-bit samples and truncated files.
"""

import re
import struct
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from rtcx.errors import InputError, warn
from rtcx.files.binary.edf_records import (
    HEADER_BYTES,
    INT24,
    RecordFile,
    RecordSignal,
    assumed_record_s,
    field_text,
    read_header,
    record_contents,
    records_present,
    signal_fields,
)
from rtcx.files.reader_types import Contents
from rtcx.files.recording import Event, place_gaps
from rtcx.files.source_options import SourceOptions

# The NumPy dtype for each of GDF's sample type codes.
_DTYPES = {
    **dict(enumerate(("<i1", "<u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8"), 1)),
    **{16: "<f4", 17: "<f8", 279: INT24},
}
# GDF's unit codes. 512 means dimensionless.
UNITS: dict[float, str] = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 512: ""}
# The event code (0x7FFE) that marks the start of a new segment after a break.
NEW_SEGMENT = "32766"
_MAX_SIGNALS = 2**16


def read(path: Path, options: SourceOptions) -> Contents:
    header = read_header(path, HEADER_BYTES)
    if not re.match(rb"GDF \d\.\d\d", header):
        raise InputError("It does not begin as a GDF file does. Copy or export it again.")
    version = float(header[4:8])
    if version < 1.9:
        (header_bytes,), (n_signals,) = (
            struct.unpack_from("<Q", header, 184),
            struct.unpack("<I", header[252:]),
        )
    else:
        header_bytes = HEADER_BYTES * int.from_bytes(header[184:186], "little")
        n_signals = int.from_bytes(header[252:254], "little")
    record_s = _record_s(path, header[244:252], version)
    if not (n_signals < _MAX_SIGNALS and header_bytes >= HEADER_BYTES * (n_signals + 1) and record_s):
        raise InputError(
            f"Its header of {header_bytes} bytes claims {n_signals} signals in records of "
            f"{float(record_s):g} s. It is damaged; export it again."
        )
    signals = _signals(path, n_signals, version)
    if not any(signal.n_per_record for signal in signals):
        raise InputError("It holds only events, no EEG. Give the file with the signals instead.")
    (claimed,) = struct.unpack_from("<q", header, 236)
    present = records_present(path, header_bytes, signals[-1].stop_byte, float(record_s), claimed)
    n_records = claimed if 0 < claimed < present else present
    file = RecordFile(path, "GDF", header_bytes, signals[-1].stop_byte, record_s, n_records)
    contents = record_contents(file, signals, options)
    if n_records != claimed:
        warn(f"{path.name} was cut or never closed, so its events, which come last, are missing.")
        return contents
    events = _events(file, version, max(map(file.sfreq, signals)))
    breaks = [(round(event.onset * contents.sfreq), 0.0) for event in events if event.label == NEW_SEGMENT]
    gaps = place_gaps(breaks, contents.sfreq, contents.n_samples)
    return replace(contents, gaps=gaps).with_events(events, path.name)


def _record_s(path: Path, field: bytes, version: float) -> Fraction:
    """Return the duration of a record, or 0 if it is invalid. After version 2.2 it may be a double."""
    (seconds,), (numerator, denominator) = struct.unpack("<d", field), struct.unpack("<II", field)
    if version > 2.2 and 1e-9 < seconds < 1e9:
        return Fraction(seconds).limit_denominator(10**9)
    if not denominator:
        return Fraction(0)
    return Fraction(numerator, denominator) or assumed_record_s(path, Fraction(1, denominator))


def _signals(path: Path, n_signals: int, version: float) -> list[RecordSignal]:
    signals: list[RecordSignal] = []
    # The bytes in each field of a signal's header. Before version 1.9 there is no unit code.
    widths = (16, 80, *((8, 0) if version < 1.9 else (6, 2)), 8, 8, 8, 8, 80, 4, 4)
    for label, _, unit, unit_code, *limits, _, count, kind in signal_fields(path, n_signals, widths):
        low, high, digital_low, digital_high = struct.unpack(
            "<ddqq" if version < 1.9 else "<dddd", b"".join(limits)
        )
        n_per_record, type_code = struct.unpack("<II", count + kind)
        if type_code not in _DTYPES:
            raise InputError(f"Its samples are of GDF type {type_code}, which rtcx cannot read. Export EDF.")
        code = int.from_bytes(unit_code, "little")
        unit_text = field_text(unit) or (f"GDF unit {code}" if code else "")
        signal = RecordSignal(
            label=field_text(label),
            unit=UNITS.get(code, unit_text),
            physical=(low, high),
            digital=(digital_low, digital_high),
            n_per_record=n_per_record,
            dtype=_DTYPES[type_code],
            first_byte=signals[-1].stop_byte if signals else 0,
        )
        signals.append(signal)
    return signals


def _events(file: RecordFile, version: float, sfreq: float) -> list[Event]:
    """Read the event table that follows the last record."""
    with file.path.open("rb") as stream:
        stream.seek(file.header_bytes + file.n_records * file.record_bytes)
        table = stream.read()
    if len(table) < 8:
        return []
    if version < 1.94:
        rate, count = float(int.from_bytes(table[1:4], "little")), int.from_bytes(table[4:8], "little")
    else:
        count, rate = int.from_bytes(table[1:4], "little"), struct.unpack("<f", table[4:8])[0]
    has_durations = bool(table[0] & 2)
    if len(table) < 8 + 6 * count:
        warn(f"{file.path.name} is cut short inside its table of {count} events. They are left out.")
        return []
    samples, codes = np.frombuffer(table, "<u4", count, 8), np.frombuffer(table, "<u2", count, 8 + 4 * count)
    lengths = np.ones(count)
    if has_durations and len(table) >= 8 + 12 * count:
        lengths = np.maximum(np.frombuffer(table, "<u4", count, 8 + 8 * count), lengths)
    # The table's rate is often 0 or the signals' rate rounded. Then use the signals' exact rate.
    rate = rate if 1 <= rate < 1e9 and abs(rate - sfreq) >= 1 else sfreq
    rows = zip(samples.tolist(), lengths.tolist(), codes.tolist(), strict=True)
    return [Event(max(sample - 1, 0) / rate, length / rate, str(code)) for sample, length, code in rows]
