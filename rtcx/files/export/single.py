"""One recording as FIF, EDF, BDF or BrainVision. Nothing is overwritten, and nothing is left half written."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtcx._utils.text import printable
from rtcx.errors import InputError, listed, warn
from rtcx.files.recording import Recording
from rtcx.files.to_mne import SKIP

SUFFIXES = (".fif", ".edf", ".bdf", ".vhdr")
COARSE_STEP_UV = 0.5
NO_VALUE = "BAD_NAN"
_EDF_LABEL_LENGTH = 16


def check_target(path: Path) -> None:
    if path.suffix not in SUFFIXES:
        raise InputError(
            f"The ending of {path.name} names no format. End --out with .fif, .edf, .bdf or .vhdr "
            "(BrainVision), or add --bids."
        )
    parts = (
        [path.with_suffix(each) for each in (".vhdr", ".vmrk", ".eeg")] if path.suffix == ".vhdr" else [path]
    )
    for part in parts:
        refuse_existing(part)


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and an export never overwrites. Choose another --out.")


def write_recording(recording: Recording, path: Path) -> list[Path]:
    """The files written. The ending of `path` chooses the format."""
    check_target(path)
    raw = recording.to_mne()
    with staged(path.parent) as folder:
        if path.suffix == ".fif":
            raw.save(folder / path.name, fmt="double")
        elif path.suffix == ".vhdr":
            write_brainvision(raw, folder / path.name)
        else:
            _fit_to_edf(raw, bits=16 if path.suffix == ".edf" else 24)
            raw.export(folder / path.name, physical_range="channelwise")
        names = sorted(part.name for part in folder.iterdir())
        for name in names:
            refuse_existing(path.parent / name)
        return [(folder / name).rename(path.parent / name) for name in names]


@contextmanager
def staged(parent: Path) -> Iterator[Path]:
    """A hidden folder to write in, on the same disk as `parent`, while MNE keeps quiet."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".rtcx-export-", dir=parent)
    except OSError as error:
        raise InputError(f"Cannot write in {parent} ({error.strerror}). Choose another --out.") from None
    with scratch as folder, mne.use_log_level("error"), warnings.catch_warnings():
        for category in (RuntimeWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        yield Path(folder)


def write_brainvision(raw: Any, path: Path) -> Any:
    """Its markers are lines that count samples. Gives the annotations as they were written."""
    sfreq, notes = raw.info["sfreq"], raw.annotations
    starts = np.minimum(np.round(notes.onset * sfreq), raw.n_times - 1)
    lengths = np.minimum(np.round(notes.duration * sfreq), raw.n_times - starts)
    labels = [printable(label).strip() or "event" for label in notes.description]
    escaped = [label.replace(",", r"\1") for label in labels]
    # MNE rounds down, which would move some markers to the sample before.
    raw.set_annotations(mne.Annotations((starts + 1e-6) / sfreq, (lengths + 1e-6) / sfreq, escaped))
    raw.rename_channels({name: printable(name) for name in raw.ch_names})
    raw.export(path)
    return mne.Annotations(starts / sfreq, lengths / sfreq, labels)


def _fit_to_edf(raw: Any, bits: int) -> None:
    """It holds integers over each channel's range, and short ASCII names."""
    if odd := [name for name in raw.ch_names if len(name) > _EDF_LABEL_LENGTH or not _is_ascii(name)]:
        raise InputError(
            f"EDF takes channel names of up to {_EDF_LABEL_LENGTH} ASCII characters, unlike {listed(odd)}. "
            "Export as .fif or .vhdr, or rename them with --channels."
        )
    sfreq, notes = raw.info["sfreq"], raw.annotations
    notes.rename({label: printable(label).strip() or "event" for label in set(notes.description)})
    skipped = np.zeros(raw.n_times, bool)
    for note in notes:
        if note["description"] == SKIP:
            skipped[round(note["onset"] * sfreq) : round((note["onset"] + note["duration"]) * sfreq)] = True
    steps_uv = []
    for index, name in enumerate(raw.ch_names):
        volts = raw.get_data([index])[0]
        missing = ~np.isfinite(volts)
        for start, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
            notes.append(start / sfreq, (stop - start) / sfreq, NO_VALUE, ch_names=[[name]])
        measured = ~(missing | skipped)
        # Zeros would stretch the range of a channel with an offset, and so coarsen its steps.
        volts[~measured] = np.median(volts[measured]) if measured.any() else 0.0
        raw[index] = volts
        steps_uv.append(1e6 * np.ptp(volts) / 2**bits)
    if max(steps_uv) > COARSE_STEP_UV:
        warn(
            f"In {bits} bits, {raw.ch_names[np.argmax(steps_uv)]} moves in steps of {max(steps_uv):.2g} µV. "
            "To keep its detail, export as .fif or .vhdr."
        )


def _is_ascii(name: str) -> bool:
    return name.isascii() and name.isprintable()
