"""The header of an EDF or BDF file, checked against the file's size."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from rtcx.errors import InputError, warn
from rtcx.text import decode_label

_FIXED_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    n_per_record: int
    first_byte: int

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    @property
    def is_calibrated(self) -> bool:
        return all(math.isfinite(high - low) and high != low for low, high in (self.physical, self.digital))


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    format: str
    signals: tuple[EdfSignal, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    n_records: int
    """The whole records that the file really holds."""

    @property
    def n_bytes(self) -> int:
        return _FIXED_BYTES * (len(self.signals) + 1)

    def sfreq(self, signal: EdfSignal) -> float:
        # In decimal, so that 25 samples in 0.1 s are exactly 250 Hz.
        return float(signal.n_per_record / Fraction(str(self.record_s)))


def read_header(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        fixed = file.read(_FIXED_BYTES)
        n_signals = _count(fixed[252:], "number of signals") if len(fixed) == _FIXED_BYTES else 1
        fields = file.read(_FIXED_BYTES * n_signals)
    if len(fields) < _FIXED_BYTES * n_signals:
        raise InputError("It ends inside its header, before any samples. Copy or export it again.")
    family, sample_bytes = ("BDF", 3) if fixed[0] == 0xFF else ("EDF", 2)
    signals = _signals(fields, n_signals, sample_bytes)
    if all(signal.is_annotations for signal in signals):
        raise InputError("It holds only annotations, no EEG. Give the file with the signals instead.")
    record_s = _number(fixed[244:252])
    if not 1e-9 < record_s < 1e9:
        raise _damaged("record duration", fixed[244:252])
    record_bytes = sample_bytes * sum(signal.n_per_record for signal in signals)
    data_bytes = path.stat().st_size - len(fixed) - len(fields)
    variant = fixed[195:197].decode() if fixed[195:197] in (b"+C", b"+D") else ""
    n_records = _records_present(path, _number(fixed[236:244]), data_bytes, record_bytes, record_s)
    return EdfHeader(path, family + variant, signals, sample_bytes, record_bytes, record_s, n_records)


def _signals(fields: bytes, n_signals: int, sample_bytes: int) -> tuple[EdfSignal, ...]:
    columns, start = [], 0
    for width in _SIGNAL_FIELD_BYTES:
        columns.append([fields[at : at + width] for at in range(start, start + width * n_signals, width)])
        start += width * n_signals
    signals, first_byte = [], 0
    for label, _, unit, low, high, digital_low, digital_high, _, count, _ in zip(*columns, strict=True):
        n_per_record = _count(count, "number of samples in a record")
        ranges = (_number(low), _number(high)), (_number(digital_low), _number(digital_high))
        signals.append(EdfSignal(decode_label(label), decode_label(unit), *ranges, n_per_record, first_byte))
        first_byte += n_per_record * sample_bytes
    return tuple(signals)


def _records_present(path: Path, claimed: float, data_bytes: int, record_bytes: int, record_s: float) -> int:
    present = data_bytes // record_bytes if record_bytes else 0
    if not present:
        raise InputError(
            f"It holds no samples: its header describes records of {record_bytes} bytes, and "
            f"{data_bytes} bytes follow. It is empty, cut or damaged; copy or export it again."
        )
    if claimed > present:
        if claimed * record_s > 366 * 86_400:
            raise InputError(
                f"Its header claims {claimed:.0f} records of {record_s:g} s, over a year, and the file "
                f"holds {present}. The header is damaged; export the file again."
            )
        warn(
            f"{path.name} is cut short: it holds {present * record_s:g} s of the "
            f"{claimed * record_s:g} s that its header claims. Reading what is there."
        )
    elif 1 <= claimed < present:
        warn(
            f"{path.name} goes on for {(present - claimed) * record_s:g} s after the "
            f"{claimed * record_s:g} s that its header claims. Reading all of it."
        )
    elif data_bytes % record_bytes and claimed != present:
        warn(
            f"{path.name} is cut short inside its last record. Reading the {present * record_s:g} s before it."
        )
    return present


def _number(field: bytes) -> float:
    try:
        return float(field.strip(b" \0").replace(b",", b"."))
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
