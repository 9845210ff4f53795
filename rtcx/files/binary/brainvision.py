"""Read BrainVision: a header, a marker file and a file of raw samples.

MNE 1.13 is not used: it silently misreads big-endian, `DataOffset` and truncated vectorised files.
"""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx._utils.text import open_text
from rtcx.errors import InputError, warn
from rtcx.files.binary.raw_samples import FlatFile
from rtcx.files.identify import find_sibling
from rtcx.files.reader_types import (
    Contents,
    FileSignal,
    ReadValues,
    classify,
    events_at_samples,
    pick_columns,
    simulation_facts,
)
from rtcx.files.recording import place_gaps
from rtcx.files.source_options import SourceOptions
from rtcx.files.timestamps import parse_start
from rtcx.files.triggers import trigger_channel_events

_DTYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_SUFFIXES = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk", ".amrk")}

Settings = dict[str, str]


def read(path: Path, _options: SourceOptions) -> Contents:
    settings = _settings(path)
    if settings.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError("It holds spectra, not EEG. Export the raw data instead.")
    sfreq = 1e6 / _positive(settings, "SamplingInterval")
    n_channels = int(_positive(settings, "NumberOfChannels"))
    check_source_size(sfreq=1, n_channels=n_channels)
    signals, steps = zip(*(_signal(settings, number) for number in range(1, n_channels + 1)), strict=True)
    data_path = _companion(path, settings, "DataFile")
    if data_path is None:
        name = settings.get("datafile") or f"{path.stem}.eeg"
        raise InputError(f"Its samples, in {name}, are missing. Put that file beside it.")
    # The data of an .ahdr file have one more channel than the header describes.
    n_stored = n_channels + (path.suffix.lower() == ".ahdr")
    read_counts, n_samples = _open_samples(data_path, settings, n_stored)
    read_values = partial(_read_in_units, read_counts, np.array(steps))
    markers, breaks = _markers(path, settings, sfreq)
    # Segments of a fixed length may have no markers between them.
    if (
        settings.get("segmentationtype", "").upper() in ("FIXTIME", "MARKERBASED")
        and (length := _count(settings, "SegmentDataPoints")) > 1
    ):
        breaks += [(start, 0.0) for start in range(length, n_samples, length)]
    gaps = place_gaps(breaks, sfreq, n_samples)
    contents = Contents(
        format="BrainVision",
        sfreq=sfreq,
        signals=signals,
        n_samples=n_samples,
        read=read_values,
        events=[] if markers else trigger_channel_events(signals, read_values, n_samples, sfreq, gaps),
        gaps=gaps,
        stored=simulation_facts(path.read_bytes()),
        started=_start_time(_companion(path, settings, "MarkerFile")),
    )
    return contents.with_events(events_at_samples(markers, sfreq, gaps), path.name)


def companions(path: Path) -> list[Path]:
    """Return the data file and the marker file of a header, where they exist."""
    settings = _settings(path)
    return [found for key in _SUFFIXES if (found := _companion(path, settings, key))]


def _settings(path: Path) -> Settings:
    return dict(_entries(path))


def _entries(path: Path) -> Iterator[tuple[str, str]]:
    """Yield (lower-case key, value) from the relevant sections. The others reuse keys or hold free text."""
    wanted = False
    with _open_in_code_page(path) as file:
        for line in map(str.strip, file):
            if section := re.fullmatch(r"\[([\w ]+)\]\s*(?:;.*)?", line):
                wanted = (
                    re.fullmatch(r"(?i)(common|binary|ascii|channel|marker) infos", section[1]) is not None
                )
            elif wanted and (entry := re.match(r"(\w+)\s*[=:]", line)):
                yield entry[1].lower(), line[entry.end() :].strip()


def _open_in_code_page(path: Path) -> TextIO:
    with path.open("rb") as file:
        stated = re.search(
            rb"(?im)^Codepage=(?:cp|windows-)(125[013-8]|874|93[26]|949|950)\b", file.read(4096)
        )
    return path.open(encoding=f"cp{int(stated[1])}", errors="replace") if stated else open_text(path)


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _positive(settings: Settings, key: str) -> float:
    text = settings.get(key.lower(), "")
    if not 1e-9 < _number(text) < 1e18:
        found = f"gives {key} as {text!r}" if text else f"lacks {key}"
        raise InputError(f"Its header {found}. It is cut, damaged or not BrainVision; export it again.")
    return _number(text)


def _count(settings: Settings, key: str) -> int:
    """Return a non-negative integer setting, or 0 if it is absent."""
    return 0 if _number(settings.get(key.lower()) or "0") == 0 else int(_positive(settings, key))


def _signal(settings: Settings, number: int) -> tuple[FileSignal, float]:
    """Return a channel's description, and its resolution in units per count."""
    entry = settings.get(f"ch{number}")
    # The commas pad an entry that omits its last fields. Within a field, \1 stands for a comma.
    label, _, resolution, unit, *_ = (field.strip() for field in f"{entry},,,".split(","))
    step = _number(resolution or "1")
    # A unit made of digits means that a decimal comma has split the resolution in two.
    if entry is None or not (step and math.isfinite(step)) or unit.isdigit():
        found = "does not describe" if entry is None else f"has no valid resolution in {entry!r} for"
        raise InputError(f"Its header {found} channel {number}. It is cut or damaged; export it again.")
    return classify(label.replace(r"\1", ","), unit or "uV"), step


def _read_in_units(read: ReadValues, steps: Floats, picks: Sequence[int], start: int, stop: int) -> Floats:
    return read(picks, start, stop) * steps[picks, None]


def _companion(path: Path, settings: Settings, key: str) -> Path | None:
    """Find the file that the header names under `key`, or else the one with the header's stem.

    People often rename all three files without editing the header.
    """
    named = re.split(r"[\\/]", settings.get(key.lower(), "").strip("\"'"))[-1].replace("$b", path.stem)
    same_stem = [path.stem + suffix for suffix in _SUFFIXES[key]]
    # The header of a renamed copy still names the original's files, so prefer the copy's own.
    is_renamed = Path(named).stem != path.stem and find_sibling(path, Path(named).stem + ".vhdr")
    names = [*same_stem, named] if is_renamed else [named, *same_stem]
    return next((found for name in names if name and (found := find_sibling(path, name))), None)


def _open_samples(path: Path, settings: Settings, n_channels: int) -> tuple[ReadValues, int]:
    """Return a function that reads the stored counts, and the number of samples."""
    is_multiplexed = settings.get("dataorientation", "").upper() != "VECTORIZED"
    if settings.get("dataformat", "ASCII" if "decimalsymbol" in settings else "").upper() == "ASCII":
        return _read_ascii(path, settings, n_channels, is_multiplexed)
    kind = settings.get("binaryformat", "INT_16").upper()
    if kind not in _DTYPES:
        raise InputError(f"Its BinaryFormat is {kind!r}. Export it as one of {', '.join(_DTYPES)}.")
    is_big_endian = settings.get("usebigendianorder", "").upper() == "YES" and kind != "IEEE_FLOAT_32"
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        if _count(settings, key):
            raise InputError(
                f"Its header sets {key}, which rtcx cannot follow. Export it again from Analyzer."
            )
    claimed, offset, trailer = (_count(settings, key) for key in ("DataPoints", "DataOffset", "TrailerSize"))
    dtype = np.dtype((">" if is_big_endian else "<") + _DTYPES[kind])
    file = FlatFile.checked(path, dtype, n_channels, claimed or None, is_multiplexed, offset, trailer)
    return file.read, file.n_samples


def _read_ascii(
    path: Path, settings: Settings, n_channels: int, is_multiplexed: bool
) -> tuple[ReadValues, int]:
    """Load a text data file, and return a function that reads its samples, and their number."""
    # A comma is either the decimal mark or a separator.
    comma_replacement = "." if settings.get("decimalsymbol") == "," else " "
    try:
        with open_text(path) as file:
            lines = [line for line in file if line.strip()][int(settings.get("skiplines") or 0) :]
        skipped = int(settings.get("skipcolumns") or 0)
        values = np.array(
            [np.array(line.replace(",", comma_replacement).split()[skipped:], float) for line in lines]
        )
        rows = values if is_multiplexed else values.T
        if rows.shape[1:] != (n_channels,):
            raise ValueError(f"it has shape {values.shape}")
    except ValueError as error:
        raise InputError(
            f"{path.name} is not a table of {n_channels} channels ({error}). Export it in binary."
        ) from None
    return partial(pick_columns, rows), len(rows)


def _markers(
    path: Path, settings: Settings, sfreq: float
) -> tuple[list[tuple[float, float, str]], list[tuple[int, float]]]:
    """Return (sample, length, label) of each marker, and (sample, seconds missing) of each new segment."""
    marker_path = _companion(path, settings, "MarkerFile")
    if marker_path is None and settings.get("markerfile"):
        warn(f"The marker file of {path.name}, {settings['markerfile']}, is missing: no events or gaps.")
    markers: list[tuple[float, float, str]] = []
    starts: list[tuple[int, float]] = []
    for key, entry in _entries(marker_path) if marker_path else ():
        kind, text, position, size, _, date, *_ = f"{entry},,,,,".split(",")
        sample, length = _number(position) - 1, _number(size)
        if not re.fullmatch(r"mk\d+", key):
            continue
        if not abs(sample) < 1e15:
            warn(f"A marker of {path.name} has no position, and is left out: {entry!r}.")
        elif kind.strip().lower() == "new segment":
            starts.append((int(sample), _seconds(date.strip()) - sample / sfreq))
        else:
            label = f"{kind.strip()}/{text.strip()}".replace(r"\1", ",")
            markers.append((sample, length if 0 < length < 1e15 else 0.0, label))
    # Each start holds the date that sample 0 would have if nothing were missing, so a rise in it is a gap.
    missing_s = np.nan_to_num(np.diff([start_s for _, start_s in starts], prepend=np.nan)).clip(min=0)
    return markers, [(sample, float(seconds)) for (sample, _), seconds in zip(starts, missing_s, strict=True)]


def _start_time(marker_path: Path | None) -> datetime | None:
    """Return the date of the segment that begins at the first sample."""
    for _, entry in _entries(marker_path) if marker_path else ():
        if found := re.match(r"(?i)new segment,[^,]*,[01],\d*,\d*,(\d{20})", entry):
            return parse_start(found[1], "%Y%m%d%H%M%S%f")
    return None


def _seconds(date: str) -> float:
    """Return a marker's date as seconds since 2000, or NaN if it is not valid."""
    try:
        return (datetime.strptime(date, "%Y%m%d%H%M%S%f") - datetime(2000, 1, 1)).total_seconds()
    except ValueError:
        return math.nan
