"""Read an MNE `Raw`, and the file formats that rtcx reads through MNE."""

import html
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.channels.montage import looks_auxiliary, sites
from rtcx.errors import InputError, warn
from rtcx.files.identify import MNE_FORMATS
from rtcx.files.reader_types import Contents, FileSignal
from rtcx.files.recording import Event
from rtcx.files.source_options import SourceOptions
from rtcx.files.to_mne import SIMULATED_NOTE
from rtcx.files.triggers import channel_blocks, trigger_events

_SUMMED_TRIGGERS = ("STI101", "STI 014")


def read(path: Path, _options: SourceOptions) -> Contents:
    name, reader = MNE_FORMATS[path.suffix.lower()]
    if name == "Neuroscan":
        with path.open("rb") as file:
            name, reader = ("ANT Neuro", "ant") if file.read(4) in (b"RIFF", b"RF64") else (name, reader)
    with (
        translate_mne_errors(f"Check that it is a whole {name} recording, or export it as EDF."),
        redirect_stdout(io.StringIO()),
    ):
        # `mne.io.read_raw` would try every format with this suffix and hide why each failed. Standard output
        # is redirected because mffpy prints to it.
        arguments = ["eeg"] if reader == "nicolet" else []
        raw = getattr(mne.io, f"read_raw_{reader}")(path, *arguments)
    return raw_contents(raw, name, path.name)


def raw_contents(raw: Any, format_name: str, name: str, n_samples: int | None = None) -> Contents:
    """Return the channels, annotations and stim events of a `Raw`. `name` is used in warnings."""
    sfreq = float(raw.info["sfreq"])
    check_source_size(sfreq, n_channels=1)
    n_samples = int(raw.n_times) if n_samples is None else n_samples
    with translate_mne_errors("It is damaged; copy or export it again."):
        kinds = raw.get_channel_types()
    if "csd" in kinds:
        warn(f"{name} holds a surface Laplacian (channels of type csd). Its mV/m² are treated as µV.")
    signals = [
        FileSignal(
            label,
            not looks_auxiliary(label) if kind in ("eeg", "csd") else kind == "misc" and bool(site),
            1e3 if kind == "csd" else 1e6,
            has_events=kind == "stim",
            is_bad=label in raw.info["bads"],
        )
        for label, kind, site in zip(raw.ch_names, kinds, sites(raw.ch_names), strict=True)
    ]
    contents = Contents(
        format=format_name,
        sfreq=sfreq,
        signals=signals,
        n_samples=n_samples,
        read=partial(read_raw, raw),
        stored={"simulated": True} if raw.info["description"] == SIMULATED_NOTE else {},
        started=_start_time(raw),
    )
    notes = [
        Event(float(note["onset"] - raw.first_time), float(note["duration"]), _unescaped(note["description"]))
        for note in raw.annotations
    ]
    return with_new_events(replace(contents, events=_stim_events(contents)), notes, name)


def _start_time(raw: Any) -> datetime | None:
    try:
        return raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)  # type: ignore[no-any-return]
    except OverflowError:
        return None


def _unescaped(label: str) -> str:
    """Undo the `&#24038;` that MNE writes to FIF for each character beyond Latin-1."""
    return re.sub(r"&#\d{3,7};", lambda found: html.unescape(found[0]), str(label))


def with_new_events(contents: Contents, events: Sequence[Event], name: str) -> Contents:
    """Add the events that are not already present, since annotations often repeat the stim channel."""
    known = {(round(event.onset * contents.sfreq), event.label) for event in contents.events}
    new = [event for event in events if (np.round(event.onset * contents.sfreq), event.label) not in known]
    return contents.with_events(new, name)


@contextmanager
def translate_mne_errors(remedy: str) -> Iterator[None]:
    """Silence MNE, and turn any exception that it raises on a bad file into an `InputError`."""
    try:
        with warnings.catch_warnings(), mne.use_log_level("critical"):
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = (
            str(error).strip().partition("\n")[0].partition(" Use the following")[0][:200].rstrip(".")
            or type(error).__name__
        )
        if isinstance(error, ImportError) or "pip install" in str(error):
            remedy = "Install mne's readers for it with: pip install antio curryreader defusedxml mffpy"
        raise InputError(f"It cannot be read ({cause}). {remedy}") from None


def read_raw(raw: Any, picks: Sequence[int], start: int, stop: int) -> Floats:
    """Read samples in MNE's units, which are volts for EEG."""
    unique = sorted(set(picks))
    with translate_mne_errors("It is damaged; copy or export it again."):
        values: Floats = raw.get_data(unique, start, stop)
    return values if unique == list(picks) else values[[unique.index(pick) for pick in picks]]


def _stim_events(contents: Contents) -> list[Event]:
    """Return the events on the stim channels."""
    labels = [signal.label for signal in contents.signals]
    stim = [index for index, signal in enumerate(contents.signals) if signal.has_events]
    # If one channel is the sum of the trigger lines, the others only repeat it.
    summed = [labels.index(name) for name in _SUMMED_TRIGGERS if name in labels]
    events = []
    for index in summed[:1] or stim:
        blocks = map(np.round, channel_blocks(contents.read, index, len(labels), contents.n_samples))
        events += trigger_events(blocks, contents.sfreq, ())
    return events
