"""Read BCI2000 `.dat`: a text header, followed by the channels and a state vector for each sample.

MNE 1.13 is not used: it ignores the gains, offsets, channel names and `TargetCode`, and loads the whole file.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx._utils.text import decode_label
from rtcx.errors import InputError
from rtcx.files.binary.edf_records import read_header
from rtcx.files.binary.raw_samples import FlatFile
from rtcx.files.reader_types import Contents, classify, events_at_samples, pick_columns
from rtcx.files.recording import BLOCK_VALUES, place_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.triggers import Levels, find_levels

_DTYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")
_MAX_HEADER_BYTES = 2**26
_MAX_STATE_BYTES = 2**16
_STATE = re.compile(r"(?m)^(\w+) +(\d\d?) +\d+ +(\d{1,5}) +(\d)\s*$")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)")


@dataclass(frozen=True)
class _Frames:
    """The file as rows of bytes, one for each sample."""

    file: FlatFile
    dtype: np.dtype[Any]
    offsets: Floats
    gains: Floats

    @property
    def signal_bytes(self) -> int:
        return len(self.gains) * self.dtype.itemsize

    def read(self, picks: Sequence[int], start: int, stop: int) -> Floats:
        counts = self.file.rows(start, stop)[:, : self.signal_bytes].copy().view(self.dtype)
        values = pick_columns(counts, picks, 0, stop - start)
        return (values - self.offsets[picks, None]) * self.gains[picks, None]

    def state(self, n_bits: int, byte: int, bit: int) -> Iterator[NDArray[Any]]:
        """Yield the values of the state at this position in the state vector, in blocks."""
        first, size = self.signal_bytes + byte, max(1, 8 * BLOCK_VALUES // self.file.n_channels)
        for start in range(0, self.file.n_samples, size):
            rows = self.file.rows(start, min(start + size, self.file.n_samples))
            bits = np.unpackbits(rows[:, first : first + (bit + n_bits + 7) // 8], axis=1, bitorder="little")
            bits = bits[:, bit : bit + n_bits]
            yield bits @ 2.0 ** np.arange(bits.shape[1])


def read(path: Path, _options: SourceOptions) -> Contents:
    first_line = decode_label(read_header(path, min(path.stat().st_size, 256))).partition("\n")[0]
    fields = {key.lower(): value for key, value in re.findall(r"(\w+)= *(\S+)", first_line)}
    header_bytes = _size(fields, "HeaderLen", _MAX_HEADER_BYTES)
    n_channels = _size(fields, "SourceCh", 10**9)
    check_source_size(sfreq=1, n_channels=n_channels)
    if (kind := fields.get("dataformat", "int16")) not in _DTYPES:
        raise InputError(f"Its DataFormat is {kind!r}. Record or export it as one of {', '.join(_DTYPES)}.")
    states, _, parameters = decode_label(read_header(path, header_bytes)).partition(
        "[ Parameter Definition ]"
    )
    rate, unit = _quantity([*_parameter(parameters, "SamplingRate"), ""][0], "SamplingRate")
    sfreq = rate * (1000 if unit.lower() == "khz" else 1)
    check_source_size(sfreq, n_channels=1)
    labels = [*_list_parameter(parameters, "ChannelNames"), *[""] * n_channels][:n_channels]
    offsets, _ = _per_channel(parameters, "SourceChOffset", n_channels, 0.0)
    gains, units = _per_channel(parameters, "SourceChGain", n_channels, 1.0)
    dtype = np.dtype(_DTYPES[kind])
    row_bytes = n_channels * dtype.itemsize + _size(fields, "StatevectorLen", _MAX_STATE_BYTES)
    file = FlatFile.checked(path, np.dtype("u1"), row_bytes, None, True, header_bytes)
    frames = _Frames(file, dtype, offsets, gains)
    places = {name: tuple(map(int, place)) for name, *place in _STATE.findall(states)}
    levels = {
        name: found
        for name in (*_CUE_STATES, "StimulusBegin", "Running")
        if name in places and (found := find_levels(frames.state(*places[name])))
    }
    running, begins = (levels.pop(name, None) for name in ("Running", "StimulusBegin"))
    if begins and (codes := levels.get("StimulusCode")):
        # If a stimulus is repeated without a pause, only StimulusBegin separates the presentations.
        starts = np.union1d(codes.starts, begins.starts[begins.values == 1])
        values = codes.values[np.searchsorted(codes.starts, starts, "right") - 1]
        levels["StimulusCode"] = Levels(starts, values, np.diff(starts, append=file.n_samples))
    # A suspended run resumes after an unknown time.
    resumed = running.starts[running.values == 1][1:].tolist() if running else []
    gaps = place_gaps([(sample, 0.0) for sample in resumed], sfreq, file.n_samples)
    return Contents(
        format="BCI2000",
        sfreq=sfreq,
        signals=[classify(label, unit) for label, unit in zip(labels, units, strict=True)],
        n_samples=file.n_samples,
        read=frames.read,
        events=events_at_samples(_markers(levels), sfreq, gaps),
        gaps=gaps,
    )


def _markers(states: dict[str, Levels]) -> list[tuple[float, float, str]]:
    """Return markers for the non-zero codes. Those of a second state are prefixed with its name."""
    used = [(name, levels) for name, levels in states.items() if levels.values.any()]
    return [
        (start, length, f"{name}/{code:.0f}" if number else f"{code:.0f}")
        for number, (name, levels) in enumerate(used)
        for start, code, length in zip(*(column.tolist() for column in levels), strict=True)
        if code
    ]


def _size(fields: dict[str, str], key: str, maximum: int) -> int:
    text = fields.get(key.lower(), "")
    if not (re.fullmatch(r"[0-9]{1,10}", text) and int(text) <= maximum):
        raise InputError(f"Its header gives {text!r} as {key}. It is damaged; copy it again.")
    return int(text)


def _parameter(parameters: str, name: str) -> list[str]:
    """Return the words of a parameter's value, followed by those of its default and its range."""
    found = re.search(rf"(?im)^\S+ +\S+ +{name}=(.*)", parameters)
    return re.split(r"\s//", found[1])[0].split() if found else []


def _list_parameter(parameters: str, name: str) -> list[str]:
    """Return the values of a list parameter, which follow its length or its bracketed labels.

    `%` stands for an empty value.
    """
    found = re.match(r"(?:(\d{1,6})|[{\[(<](.*?)[}\])>])(?: |$)(.*)", " ".join(_parameter(parameters, name)))
    words = found[3].split()[: int(found[1] or len(found[2].split()))] if found else []
    return [
        "" if word in ("%", "%0", "%00") else unquote(word.replace("%%", "%25"), "cp1252") for word in words
    ]


def _per_channel(parameters: str, name: str, n_channels: int, default: float) -> tuple[Floats, list[str]]:
    """Return a parameter's number and unit for each channel. The default unit is µV."""
    words = _list_parameter(parameters, name)
    if not words or words[0] == "auto":
        return np.full(n_channels, default), [""] * n_channels
    if len(words) < n_channels:
        raise InputError(f"Its header has {name} for {len(words)} of {n_channels} channels. Copy it again.")
    numbers, units = zip(*(_quantity(word, name) for word in words[:n_channels]), strict=True)
    return np.array(numbers), [unit.replace("mu", "u") or "uV" for unit in units]


def _quantity(word: str, name: str) -> tuple[float, str]:
    """Split a word such as `250Hz` into its number and its unit."""
    found = _QUANTITY.fullmatch(word)
    if not (found and math.isfinite(float(found[1]))):
        raise InputError(f"Its header gives {word!r:.40} as {name}. It is cut or damaged; copy it again.")
    return float(found[1]), found[2]
