"""Export one recording as FIF, EDF, BDF or BrainVision, without overwriting any file."""

import os
import re
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtcx._utils.text import printable
from rtcx.errors import InputError, listed, warn
from rtcx.files.export.edf import write_edf
from rtcx.files.reader_types import SIMULATED_MARK
from rtcx.files.recording import Recording
from rtcx.files.to_mne import SIMULATED_NOTE, SKIP, make_raw

SUFFIXES = (".fif", ".edf", ".bdf", ".vhdr")


def check_target(path: Path) -> None:
    """Refuse a path that has an unknown suffix, or whose files already exist."""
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
    """Write a recording in the format that the ending of `path` names, and return the files written."""
    check_target(path)
    with staged(path.parent) as folder:
        if path.suffix == ".fif":
            _write_fif(recording, folder / path.name)
        elif path.suffix == ".vhdr":
            write_brainvision(portable_raw(recording), folder / path.name)
        else:
            write_edf(portable_raw(recording), folder / path.name)
        names = sorted(part.name for part in folder.iterdir())
        for name in names:
            refuse_existing(path.parent / name)
        return [(folder / name).rename(path.parent / name) for name in names]


@contextmanager
def staged(parent: Path) -> Iterator[Path]:
    """Yield a hidden temporary folder inside `parent`, and silence MNE while it is in use."""
    # `tempfile` is not used: on Windows, files moved out of its folders stay private to this user.
    folder = parent / f".rtcx-export-{secrets.token_hex(4)}"
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write in {parent} ({error.strerror}). Choose another --out.") from None
    try:
        with mne.use_log_level("error"), warnings.catch_warnings():
            for category in (RuntimeWarning, FutureWarning):
                warnings.simplefilter("ignore", category)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def portable_raw(recording: Recording) -> Any:
    """Return the recording as a `Raw` for EDF or BrainVision: in local time, with median-filled gaps."""
    started = recording.started and recording.started.replace(tzinfo=None)
    raw = replace(recording, started=started).to_mne()
    sfreq, skipped = raw.info["sfreq"], np.zeros(raw.n_times, bool)
    for note in raw.annotations:
        if note["description"] == SKIP:
            skipped[round(note["onset"] * sfreq) : round((note["onset"] + note["duration"]) * sfreq)] = True
    # On a channel with a DC offset, zeros would be a huge step for programs that ignore the annotation.
    for index in range(len(raw.ch_names)) if skipped.any() else ():
        volts = raw.get_data([index])[0]
        measured = volts[np.isfinite(volts) & ~skipped]
        raw[index] = np.where(skipped, np.median(measured) if len(measured) else 0.0, volts)
    return raw


def write_brainvision(raw: Any, path: Path) -> Any:
    """Write the three BrainVision files, and return the annotations as they were written.

    Their times are rounded to whole samples, and their labels are put on one line.
    """
    sfreq, notes = raw.info["sfreq"], raw.annotations
    starts = np.minimum(np.round(notes.onset * sfreq), raw.n_times - 1)
    lengths = np.minimum(np.round(notes.duration * sfreq), raw.n_times - starts)
    labels = [printable(label).strip() or "event" for label in notes.description]
    # BrainVision separates fields with commas, and writes a comma in a label as \1.
    escaped = [label.replace(",", r"\1") for label in labels]
    # Add a little, since MNE rounds down and would move some markers to the previous sample.
    raw.set_annotations(mne.Annotations((starts + 1e-6) / sfreq, (lengths + 1e-6) / sfreq, escaped))
    raw.rename_channels({name: printable(name) for name in raw.ch_names})
    raw.export(path)
    if raw.info["description"] == SIMULATED_NOTE:
        # The header's last section is for comments, so the mark can be appended.
        path.write_bytes(path.read_bytes() + f"{SIMULATED_MARK}\n".encode())
    # MNE reads a marker as TYPE/TEXT and skips a stretch only if that begins with BAD or EDGE, so write such
    # labels as the type.
    markers = path.with_suffix(".vmrk")
    markers.write_bytes(
        re.sub(rb"(?im)^(Mk\d+=)Comment,((?:bad|edge)[ _][^,]*),", rb"\1\2,,", markers.read_bytes())
    )
    return mne.Annotations(starts / sfreq, lengths / sfreq, labels)


def _write_fif(recording: Recording, path: Path) -> None:
    if invalid := [name for name in recording.channels if not name.isascii()]:
        raise InputError(
            f"FIF takes only ASCII channel names, unlike {listed(invalid)}. "
            "Export as .vhdr, or rename them with --channels."
        )
    make_raw(recording, preload=False).save(path, fmt="double")
    labels = dict.fromkeys(event.label for event in recording.events)
    if escaped := [label for label in labels if max(label, default="") > "\xff"]:
        example = escaped[0].encode("latin-1", "xmlcharrefreplace").decode("latin-1")
        warn(
            f"FIF holds only Western European text, so MNE will show {escaped[0]!r:.40} as {example!r:.80}. "
            "rtcx reads such labels back as they were. To keep them for MNE, export as .vhdr."
        )
