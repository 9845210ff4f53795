"""Write an MNE `Raw` as EDF+ or BDF+, at any sampling rate.

edfio 0.4.18 is not used: at a fractional rate it fails, or writes record onsets with rounding errors.
"""

import math
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import printable
from rtcx.errors import InputError, listed, warn
from rtcx.files.reader_types import SIMULATED_MARK
from rtcx.files.to_mne import SIMULATED_NOTE, SKIP

COARSE_STEP_UV = 0.5
NO_VALUE = "BAD_NAN"
_MAX_LABEL_LENGTH = 16
_MAX_UV = 9_999_998
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)

# An annotation: (onset, duration, label), with times in seconds.
Note = tuple[float, float, str]


def write_edf(raw: Any, path: Path) -> None:
    """Write a `Raw` with 16 bits over each channel's range, or 24 bits if `path` ends in `.bdf`."""
    if invalid := [name for name in raw.ch_names if not _is_valid_label(name)]:
        raise InputError(
            f"EDF takes channel names of up to {_MAX_LABEL_LENGTH} ASCII characters, "
            f"unlike {listed(invalid)}. "
            "Export as .fif or .vhdr, or rename them with --channels."
        )
    family, n_bytes = ("BDF", 3) if path.suffix == ".bdf" else ("EDF", 2)
    sfreq, limit = raw.info["sfreq"], 2 ** (8 * n_bytes - 1) - 1
    n_per_record, record_s = _record_size(sfreq)
    n_records = math.ceil(raw.n_times / n_per_record)
    notes = [(note["onset"], note["duration"], note["description"]) for note in raw.annotations]
    if n_filler := n_records * n_per_record - raw.n_times:
        notes.append((raw.n_times / sfreq, n_filler / sfreq, SKIP))
    signals: list[Sequence[Any]] = []
    columns, steps_uv = [], []
    for index, name in enumerate(raw.ch_names):
        microvolts = 1e6 * raw.get_data([index])[0]
        missing = ~np.isfinite(microvolts)
        for start, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
            notes.append((start / sfreq, (stop - start) / sfreq, f"{NO_VALUE}@@{name}"))
        microvolts[missing] = 0.0 if missing.all() else np.median(microvolts[~missing])
        low, high = _physical_range(microvolts, name)
        steps_uv.append(float(high - low) / (2 * limit))
        counts = np.round((np.pad(microvolts, (0, n_filler), "edge") - float(low)) / steps_uv[-1]) - limit
        # Keep the low 2 or 3 bytes of each little-endian 32-bit integer.
        stored = counts.clip(-limit, limit).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :n_bytes]
        columns.append(stored.reshape(n_records, -1))
        signals.append((name, "", "uV", low, high, -limit, limit, "", n_per_record, ""))
    texts = _annotation_records(notes, n_records, record_s)
    n_text = math.ceil(max(map(len, texts)) / n_bytes)
    columns.append(np.array(texts, f"S{n_text * n_bytes}").view(np.uint8).reshape(n_records, -1))
    signals.append((f"{family} Annotations", "", "", -1, 1, -limit - 1, limit, "", n_text, ""))
    with path.open("wb") as file:
        file.write(_header(family, raw.info, n_records, record_s, signals))
        np.hstack(columns).tofile(file)
    if max(steps_uv) > COARSE_STEP_UV:
        warn(
            f"In {8 * n_bytes} bits, {raw.ch_names[np.argmax(steps_uv)]} moves in steps of "
            f"{max(steps_uv):.2g} µV. To keep its detail, export as .fif or .vhdr."
        )


def _is_valid_label(name: str) -> bool:
    return len(name) <= _MAX_LABEL_LENGTH and name.isascii() and name.isprintable()


def _record_size(sfreq: float) -> tuple[int, Decimal]:
    """Return the samples per record and the record's duration that express the rate most exactly.

    The duration must fit in the header's 8 characters.
    """
    counts = range(math.ceil(sfreq), math.ceil(4 * sfreq) + 1)
    sizes = ((count, Decimal(f"{count / sfreq:.7g}")) for count in counts)
    return min(sizes, key=lambda size: round(abs(size[0] / float(size[1]) / sfreq - 1), 12))


def _physical_range(microvolts: Floats, name: str) -> tuple[Decimal, Decimal]:
    """Return distinct lower and upper limits that enclose the values, in at most 8 characters each."""
    if (largest := np.abs(microvolts).max()) > _MAX_UV:
        raise InputError(
            f"{name} reaches {largest:.3g} µV, which EDF cannot hold. Check --unit, or export as .fif."
        )
    # Of the 8 characters, two are reserved for the sign and the decimal point.
    decimals = max(6 - len(str(int(largest) + 2)), 0)
    low, high = math.floor(microvolts.min() * 10**decimals), math.floor(microvolts.max() * 10**decimals) + 1
    return Decimal(low).scaleb(-decimals), Decimal(high).scaleb(-decimals)


def _annotation_records(notes: Sequence[Note], n_records: int, record_s: Decimal) -> list[bytes]:
    """Return the annotation bytes of each record: its own onset, then the annotations that begin in it."""
    # In EDF+, byte 0x15 precedes a duration, 0x14 ends the times and each text, and 0 ends an annotation.
    texts = [f"+{record * record_s}\x14\x14\0" for record in range(n_records)]
    for onset, duration, label in sorted(notes):
        record = min(int(onset / float(record_s)), n_records - 1)
        texts[record] += f"{onset:+.7f}\x15{duration:.7f}\x14{printable(label).strip() or 'event'}\x14\0"
    return [text.encode() for text in texts]


def _header(
    family: str, info: Any, n_records: int, record_s: Decimal, signals: Sequence[Sequence[Any]]
) -> bytes:
    started, name = info["meas_date"], SIMULATED_MARK if info["description"] == SIMULATED_NOTE else "X"
    date = f"{started:%d}-{_MONTHS[started.month - 1]}-{started:%Y}" if started else "X"
    fields = [
        ("\xffBIOSEMI" if family == "BDF" else "0", 8),
        (f"X X X {name}", 80),
        (f"Startdate {date} X X X", 80),
        (f"{started or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(signals) + 1), 8),
        (f"{family}+C", 44),
        (n_records, 8),
        (record_s, 8),
        (len(signals), 4),
        *((signal[index], width) for index, width in enumerate(_SIGNAL_FIELD_BYTES) for signal in signals),
    ]
    return "".join(str(value).ljust(width) for value, width in fields).encode("latin-1")
