"""Read EDF, EDF+ and BDF: the header, the annotations, and the gaps between records.

edfio 0.4.18 is not used: it silently returns unscaled counts if a range has a decimal comma or a digital
limit has a decimal point, fails on NUL padding and Latin-1 annotations, and does not give the records'
onsets. MNE 1.13 joins the segments of an EDF+D file, and resamples mixed rates.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from fractions import Fraction
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted, decode_label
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
from rtcx.files.reader_types import Contents, simulation_facts
from rtcx.files.recording import Event
from rtcx.files.source_options import SourceOptions
from rtcx.files.timestamps import parse_start

_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
# In an annotation list, byte 0x15 precedes the duration, 0x14 ends the times and each text, and NUL ends the
# list. The specification forbids decimal commas and exponents, but some writers use them.
_SECONDS = rb"(?:\d{1,12}(?:[.,]\d{0,40})?|[.,]\d{1,40})(?:[eE][-+]?0*\d)?"
_ANNOTATION_LIST = re.compile(rb"([+-]%b)(?:\x15\+?(%b)?)?\x14([^\0]*)" % (_SECONDS, _SECONDS))
# Nihon Kohden leaves out the NUL that ends a list.
_UNTERMINATED_LIST = re.compile(rb"(?<=\x14)(?=[+-]%b(?:\x15|\x14[^\0]))" % _SECONDS)


def read(path: Path, options: SourceOptions) -> Contents:
    header = read_header(path, HEADER_BYTES)
    family, dtype = ("BDF", INT24) if header[0] == 0xFF else ("EDF", "<i2")
    variant = header[195:197].decode() if header[195:197] in (b"+C", b"+D") else ""
    signals = _signals(path, _count(header[252:], "number of signals"), dtype)
    annotation_signals = [signal for signal in signals if signal.label.lower() in _ANNOTATION_LABELS]
    ordinary = [signal for signal in signals if signal.label.lower() not in _ANNOTATION_LABELS]
    if not any(signal.n_per_record for signal in ordinary):
        raise InputError("It holds only annotations, no EEG. Give the file with the signals instead.")
    record_s, claimed = _number(header[244:252]), _number(header[236:244])
    record_s = record_s or float(assumed_record_s(path, Fraction(1)))
    if not 1e-9 < record_s < 1e9:
        raise _damaged("duration of a record", header[244:252])
    sizes = _header_bytes(path, header[184:192], signals), signals[-1].stop_byte
    n_records = records_present(path, *sizes, record_s, claimed)
    if 1 <= claimed < n_records:
        warn(f"{path.name} goes on past the {claimed * record_s:g} s that its header claims. Reading it all.")
    file = RecordFile(path, family + variant, *sizes, Fraction(str(record_s)), n_records)
    record_onsets, events = _annotations(file, annotation_signals)
    breaks = _breaks(file, record_onsets, max(map(file.sfreq, ordinary)))
    contents = record_contents(file, ordinary, options, breaks)
    contents = replace(contents, started=_start_time(header), stored=simulation_facts(header))
    return contents.with_events(events, path.name)


def _start_time(header: bytes) -> datetime | None:
    """Return the header's date and time. EDF's years start at 1985, and 1 January 1985 means unknown."""
    started = parse_start(".".join(re.findall(r"\d\d?", field_text(header[168:184]))), "%d.%m.%y.%H.%M.%S")
    if not started or started.date() == date(1985, 1, 1):
        return None
    return started.replace(year=1985 + (started.year - 1985) % 100)


def _signals(path: Path, n_signals: int, dtype: str) -> list[RecordSignal]:
    signals: list[RecordSignal] = []
    for label, _, unit, *limits, _, count in signal_fields(path, n_signals, _FIELD_BYTES):
        low, high, digital_low, digital_high = map(_number, limits)
        signal = RecordSignal(
            label=field_text(label),
            unit=field_text(unit),
            physical=(low, high),
            digital=(digital_low, digital_high),
            n_per_record=_count(count, "number of samples in a record"),
            dtype=dtype,
            first_byte=signals[-1].stop_byte if signals else 0,
        )
        signals.append(signal)
    return signals


def _header_bytes(path: Path, field: bytes, signals: Sequence[RecordSignal]) -> int:
    """Return the header's size, which is normally what the signals need.

    A padded header states a larger size. The stated size is used, unless whole records follow the normal one.
    """
    needed, stated = HEADER_BYTES * (len(signals) + 1), _number(field)
    size, record_bytes = path.stat().st_size, signals[-1].stop_byte
    if not (stated.is_integer() and needed < stated < size) or not (size - needed) % record_bytes:
        return needed
    if (size - stated) % record_bytes:
        warn(f"{path.name} states a header of {stated:.0f} bytes instead of {needed}. Check its amplitude.")
    return int(stated)


def _number(field: bytes) -> float:
    try:
        return float(field_text(field).replace(",", "."))
    except ValueError:
        return math.nan


def _count(field: bytes, name: str) -> int:
    number = _number(field)
    if not (number.is_integer() and 0 <= number < 10 ** len(field)):
        raise _damaged(name, field)
    return int(number)


def _damaged(name: str, field: bytes) -> InputError:
    return InputError(
        f"Its header gives {decode_label(field)!r} as the {name}. "
        "It is damaged, or is not EDF or BDF; export it again."
    )


def _annotations(file: RecordFile, signals: Sequence[RecordSignal]) -> tuple[Floats, list[Event]]:
    """Return each record's onset (NaN if it has none), and the annotations timed from the first record."""
    onsets: list[float] = []
    notes, unreadable = [], []
    for records in file.scan() if signals else ():
        for texts in zip(*(signal.bytes_in(records) for signal in signals), strict=True):
            stored = b"\0".join(text.tobytes().rstrip(b"\0") for text in texts)
            terminated = (
                _UNTERMINATED_LIST.sub(b"\0", stored) if re.search(rb"\x14\x14[+-]", stored) else stored
            )
            lists = _ANNOTATION_LIST.findall(terminated)
            unreadable += re.findall(
                rb"[^\0]*\x14[^\0\x14]+\x14", _ANNOTATION_LIST.sub(b"", terminated)[:400]
            )
            has_record_onset = lists and not lists[0][2].partition(b"\x14")[0]
            onsets.append(_number(lists[0][0]) if has_record_onset else np.nan)
            notes += [
                (onset, span, note) for onset, span, text in lists for note in text.split(b"\x14") if note
            ]
    if unreadable:
        count, first = counted(len(unreadable), "annotation"), decode_label(unreadable[0])
        warn(f"{file.path.name} has {count} with no readable onset, left out; the first is {first!r:.80}.")
    start_s = float(np.nan_to_num(onsets[0])) if onsets else 0.0
    events = [
        Event(_number(onset) - start_s, _number(span or b"0"), decode_label(note))
        for onset, span, note in notes
    ]
    return np.array(onsets), events


def _breaks(file: RecordFile, record_onsets: Floats, sfreq: float) -> list[tuple[int, float]]:
    """Return (index of the next record, seconds missing) for each jump in the records' onsets."""
    timed = np.flatnonzero(np.isfinite(record_onsets))
    missing_s = np.diff(record_onsets[timed] - timed * float(file.record_s))
    # Some writers round the onsets to milliseconds.
    steps = np.flatnonzero(np.abs(missing_s) > max(0.5 / sfreq, 0.0011))
    if file.format.endswith("+D"):
        if len(timed) < file.n_records:
            warn(f"{file.path.name} is discontinuous, but some records have no onset: gaps may be missed.")
    elif (missing_s[steps] < 0).any() or len(steps) > max(1, len(missing_s) / 2):
        # In a file that is marked as continuous, such jumps are only the writer's inaccurate timing.
        return []
    return [(int(timed[step + 1]), max(float(missing_s[step]), 0.0)) for step in steps]
