"""EDF, EDF+ and BDF, read a few records at a time.

edfio maps a whole EDF file and loads a whole BDF file, and mne joins the pieces of an EDF+D file and resamples
mixed rates; so the records, which are plain integers, are read here.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx.arrays import Floats
from rtcx.errors import InputError, listed, warn
from rtcx.files.contents import Contents, Request, Signal, classify, trigger_events
from rtcx.files.edf_header import EdfHeader, EdfSignal, read_header
from rtcx.files.recording import Event, place_gaps
from rtcx.montage import find, looks_like_trigger
from rtcx.text import decode_label

_SCAN_BYTES = 2**22
_SECONDS = rb"\d{1,12}(?:\.\d*)?"
_ANNOTATION_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14([^\0]*)" % (_SECONDS, _SECONDS))


def read(path: Path, request: Request) -> Contents:
    header = read_header(path)
    ordinary = [signal for signal in header.signals if signal.n_per_record and not signal.is_annotations]
    signals = _at_one_rate(header, ordinary, request.channels)
    sfreq, n_per_record = header.sfreq(signals[0]), signals[0].n_per_record
    n_samples = header.n_records * n_per_record
    record_onsets, events = _annotations(header)
    breaks = _breaks(header, record_onsets, sfreq)
    gaps = place_gaps(((record * n_per_record, seconds) for record, seconds in breaks), sfreq, n_samples)
    for trigger in (signal for signal in ordinary if looks_like_trigger(signal.label)):
        rate, count = header.sfreq(trigger), trigger.n_per_record
        its_gaps = place_gaps(((record * count, s) for record, s in breaks), rate, header.n_records * count)
        events += trigger_events(_trigger_codes(header, trigger), rate, its_gaps)
    return Contents(
        format=header.format,
        sfreq=sfreq,
        signals=[_classify(signal) for signal in signals],
        n_samples=n_samples,
        read=partial(_read_samples, header, signals),
        events=events,
        gaps=gaps,
    )


def _classify(signal: EdfSignal) -> Signal:
    found = classify(signal.label, signal.unit)
    return found if signal.is_calibrated else found._replace(scale_uv=None)


def _at_one_rate(header: EdfHeader, signals: list[EdfSignal], wanted: Sequence[str]) -> list[EdfSignal]:
    """The signals at the rate of those asked for by name, or else at the rate of most of the EEG."""
    if not signals:
        raise InputError("It holds only annotations, no EEG. Give the file with the signals instead.")
    found = [find(name, [signal.label for signal in signals]) for name in wanted]
    named = [signals[indices[0]] for indices in found] if all(found) else []
    if len({signal.n_per_record for signal in named}) > 1:
        raise InputError(
            f"{_rates(header, named)} differ in rate. With --channels, name channels of one rate."
        )
    eeg = named or [signal for signal in signals if _classify(signal).is_eeg]
    counts = Counter(signal.n_per_record for signal in eeg or signals)
    chosen = max(counts, key=lambda count: (counts[count], count))
    if others := [signal for signal in eeg if signal.n_per_record != chosen]:
        warn(
            f"{header.path.name} mixes sampling rates. Reading the channels at {chosen / header.record_s:g} Hz "
            f"and leaving out {_rates(header, others)}; name those with --channels to read them instead."
        )
    kept = [signal for signal in signals if signal.n_per_record == chosen]
    if raw := [signal.label for signal in kept if signal in eeg and not signal.is_calibrated]:
        warn(f"{header.path.name} has no valid range for {listed(raw)}: their values are raw counts, not µV.")
    return kept


def _rates(header: EdfHeader, signals: Sequence[EdfSignal]) -> str:
    return listed(f"{signal.label} ({header.sfreq(signal):g} Hz)" for signal in signals)


def _records(header: EdfHeader, first: int, stop: int) -> NDArray[np.uint8]:
    with header.path.open("rb") as file:
        file.seek(header.n_bytes + first * header.record_bytes)
        raw = file.read((stop - first) * header.record_bytes)
    if len(raw) < (stop - first) * header.record_bytes:
        raise InputError(f"{header.path.name} shrank while it was being read. Run again when it is complete.")
    return np.frombuffer(raw, np.uint8).reshape(stop - first, header.record_bytes)


def _scan(header: EdfHeader) -> Iterator[NDArray[np.uint8]]:
    step = max(1, _SCAN_BYTES // header.record_bytes)
    for first in range(0, header.n_records, step):
        yield _records(header, first, min(first + step, header.n_records))


def _bytes_of(header: EdfHeader, signal: EdfSignal, records: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return records[:, signal.first_byte : signal.first_byte + signal.n_per_record * header.sample_bytes]


def _digital(header: EdfHeader, signal: EdfSignal, records: NDArray[np.uint8]) -> NDArray[Any]:
    raw = _bytes_of(header, signal, records).ravel()
    if header.sample_bytes == 2:
        return raw.view("<i2")
    padded = np.zeros((len(raw) // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").ravel() >> 8


def _physical(signal: EdfSignal, digital: NDArray[Any]) -> Floats:
    if not signal.is_calibrated:
        return digital.astype(np.float64)
    (low, high), (digital_low, digital_high) = signal.physical, signal.digital
    gain = (high - low) / (digital_high - digital_low)
    physical: Floats = (digital + (high / gain - digital_high)) * gain
    return physical


def _read_samples(
    header: EdfHeader, signals: Sequence[EdfSignal], picks: Sequence[int], start: int, stop: int
) -> Floats:
    n_per_record = signals[0].n_per_record
    first, skipped = divmod(start, n_per_record)
    records = _records(header, first, -(-stop // n_per_record))
    samples = np.empty((len(picks), stop - start))
    for row, pick in zip(samples, picks, strict=True):
        digital = _digital(header, signals[pick], records)
        row[:] = _physical(signals[pick], digital[skipped : skipped + stop - start])
    return samples


def _trigger_codes(header: EdfHeader, trigger: EdfSignal) -> Iterator[NDArray[Any]]:
    for records in _scan(header):
        digital = _digital(header, trigger, records)
        # The top byte of a BDF Status channel holds the amplifier's flags.
        is_status = header.sample_bytes == 3 and trigger.label.lower() == "status"
        yield digital & 0xFFFF if is_status else np.round(_physical(trigger, digital))


def _annotations(header: EdfHeader) -> tuple[Floats, list[Event]]:
    """Each record's onset (NaN where it has none), and the notes, timed from the first record."""
    signals = [signal for signal in header.signals if signal.is_annotations]
    onsets: list[float] = []
    notes = []
    for records in _scan(header) if signals else ():
        for texts in zip(*(_bytes_of(header, signal, records) for signal in signals), strict=True):
            lists = _ANNOTATION_LIST.findall(b"\0".join(text.tobytes().rstrip(b"\0") for text in texts))
            keeps_time = lists and not lists[0][2].partition(b"\x14")[0]
            onsets.append(float(lists[0][0]) if keeps_time else np.nan)
            notes += [
                (at, length, note) for at, length, text in lists for note in text.split(b"\x14") if note
            ]
    start_s = float(np.nan_to_num(onsets[0])) if onsets else 0.0
    events = [
        Event(float(at) - start_s, float(length or 0), decode_label(note)) for at, length, note in notes
    ]
    return np.array(onsets), events


def _breaks(header: EdfHeader, record_onsets: Floats, sfreq: float) -> list[tuple[int, float]]:
    """(first record after it, seconds missing) for each step in the records' onsets."""
    timed = np.flatnonzero(np.isfinite(record_onsets))
    missing_s = np.diff(record_onsets[timed] - timed * header.record_s)
    # Some writers round the onsets to milliseconds.
    steps = np.flatnonzero(np.abs(missing_s) > max(0.5 / sfreq, 0.0011))
    if header.format.endswith("+D"):
        if len(timed) < header.n_records:
            warn(f"{header.path.name} is discontinuous, but some records have no onset: gaps may be missed.")
    elif (missing_s[steps] < 0).any() or len(steps) > max(1, len(missing_s) / 2):
        # In a file that calls itself continuous, these are a writer's sloppy time-keeping.
        return []
    return [(int(timed[step + 1]), max(float(missing_s[step]), 0.0)) for step in steps]
