"""Read an EEGLAB dataset from a `.set` or `.mat` file: the struct `EEG`, or its fields as variables.

MNE 1.13 is not used: it shortens a `boundary` near the end, drops an event at latency 0, and can crash.
"""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtcx._utils.limits import check_source_size
from rtcx._utils.text import counted
from rtcx.channels.montage import electrode, looks_auxiliary
from rtcx.errors import InputError, warn
from rtcx.files.binary.raw_samples import FlatFile
from rtcx.files.identify import find_sibling
from rtcx.files.matlab.values import Struct, as_list, field, is_matrix, number, texts
from rtcx.files.reader_types import Contents, FileSignal, ReadValues, events_at_samples, pick_columns
from rtcx.files.recording import place_gaps
from rtcx.files.triggers import trigger_channel_events

_BOUNDARIES = ("boundary", "-99")
_OTHER_TYPES = re.compile(
    r"[hv]?eog|emg|ecg|ekg|stim|trig|resp|gsr|temp|bio|meg|mag|grad|audio|eyegaze|pupil"
)
_REMEDY = "Save it from EEGLAB as one dataset."


def eeglab(variables: Struct, path: Path) -> Contents | None:
    """Return the contents of the EEGLAB dataset among the variables, or None if there is none."""
    datasets = [
        struct
        for struct in (field(variables, "EEG"), variables, *variables.values())
        if all(field(struct, name) is not None for name in ("data", "srate", "nbchan"))
    ]
    if not datasets:
        if path.suffix.lower() == ".set":
            raise InputError(f"It holds no single EEGLAB dataset. {_REMEDY}")
        return None
    dataset = datasets[0]
    sfreq, n_channels = number(field(dataset, "srate")), int(_checked_count(dataset, "nbchan"))
    check_source_size(sfreq, n_channels)
    stored = field(dataset, "data")
    n_epochs = int(_checked_count(dataset, "trials")) if number(field(dataset, "trials")) > 1 else 1
    n_epochs = stored.shape[2] if is_matrix(stored, (3,)) else n_epochs
    read, n_samples, epoch_samples = _open_samples(dataset, path, n_channels, n_epochs)
    markers = _markers(as_list(field(dataset, "event")), path.name)
    # EEGLAB places a boundary halfway between two samples. The 0.25 allows for rounding errors.
    breaks = [
        (math.ceil(sample - 0.25), length / sfreq)
        for sample, length, label in markers
        if label in _BOUNDARIES
    ]
    # In epoched data, latencies count as if the epochs were joined end to end.
    if n_epochs > 1 and epoch_samples:
        breaks += [(start, 0.0) for start in range(0, n_samples, epoch_samples)]
    gaps = place_gaps(breaks, sfreq, n_samples)
    others = [
        (round(sample, 6), length, label) for sample, length, label in markers if label not in _BOUNDARIES
    ]
    signals = _signals(as_list(field(dataset, "chanlocs")), n_channels)
    events = [] if others else trigger_channel_events(signals, read, n_samples, sfreq, gaps)
    contents = Contents(
        format="EEGLAB",
        sfreq=sfreq,
        signals=signals,
        n_samples=n_samples,
        read=read,
        events=events,
        gaps=gaps,
    )
    return contents.with_events(events_at_samples(others, sfreq, gaps), path.name)


def _checked_count(dataset: Struct, name: str) -> float:
    if not 0 <= (size := number(field(dataset, name))) < 1e18:
        raise InputError(f"Its field {name} is {size:g}. It is damaged; save it again from EEGLAB.")
    return size


def _text(struct: Any, name: str) -> str:
    return [*texts(field(struct, name)), ""][0]


def _signals(locations: list[Any], n_channels: int) -> list[FileSignal]:
    """Describe the channels from `chanlocs`, or number them if that is incomplete."""
    if len(locations) < n_channels:
        return [FileSignal(f"EEG {index:03}", True, 1.0) for index in range(n_channels)]
    signals = []
    for location in locations[:n_channels]:
        label, kind = _text(location, "labels"), _text(location, "type").lower()
        is_other = _OTHER_TYPES.fullmatch(kind) or (kind == "misc" and not electrode(label))
        signals.append(FileSignal(label, not (is_other or looks_auxiliary(label)), 1.0))
    return signals


def _markers(events: list[Any], name: str) -> list[tuple[float, float, str]]:
    """Return (sample, length, label) of each event. Events with no latency are left out with a warning."""
    markers = []
    for event in events:
        sample, length = number(field(event, "latency")) - 1, number(field(event, "duration"))
        # This is also false for NaN, which stands for a missing latency.
        if abs(sample) < 1e15:
            markers.append((sample, length if 0 < length < 1e15 else 0.0, _text(event, "type") or "event"))
    if len(markers) < len(events):
        warn(f"{name} has {counted(len(events) - len(markers), 'event')} with no latency, left out.")
    return markers


def _open_samples(dataset: Struct, path: Path, n_channels: int, n_epochs: int) -> tuple[ReadValues, int, int]:
    """Return a function that reads the samples, the number of samples, and the number per epoch."""
    stored = field(dataset, "data")
    if isinstance(stored, str):
        if not (data_path := _samples_file(path, stored)):
            raise InputError(f"Its samples, in {path.stem}.fdt, are missing. Put that file beside it.")
        # The older .dat holds one channel after another.
        is_multiplexed = data_path.suffix.lower() != ".dat"
        length = int(_checked_count(dataset, "pnts"))
        file = FlatFile.checked(data_path, np.dtype("<f4"), n_channels, length * n_epochs, is_multiplexed)
        return file.read, file.n_samples, length
    if is_matrix(stored, (1, 2, 3)) and n_channels == 1 and stored.ndim == (2 if n_epochs > 1 else 1):
        stored = stored[None]
    if not is_matrix(stored, (3 if n_epochs > 1 else 2,)) or len(stored) != n_channels:
        raise InputError(f"Its data are not the samples of {counted(n_channels, 'channel')}. {_REMEDY}")
    rows = stored.reshape(n_channels, -1, order="F")
    return partial(pick_columns, rows.T), rows.shape[1], stored.shape[1]


def _samples_file(path: Path, named: str) -> Path | None:
    """Find the data file that the dataset names, or else STEM.fdt, in case both files were renamed."""
    names = [re.split(r"[\\/]", named)[-1], f"{path.stem}.fdt"]
    found = (find_sibling(path, name) for name in names if name.lower().endswith((".fdt", ".dat")))
    return next(filter(None, found), None)
