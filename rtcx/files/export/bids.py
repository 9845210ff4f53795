"""Write recordings as a BIDS dataset, or as a new part of one."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import mne
import mne_bids

from rtcx._utils.progress import Progress, no_progress
from rtcx._utils.text import decode_text
from rtcx.errors import InputError
from rtcx.files.export.bids_runs import BidsRun
from rtcx.files.export.single import portable_raw, staged, write_brainvision
from rtcx.files.recording import Recording
from rtcx.files.to_mne import set_start
from rtcx.files.write import not_a_formula

DESCRIPTION = "dataset_description.json"
PARTICIPANTS = "participants.tsv"
ANONYMOUS_DAY = date(1920, 1, 1)
"""The first day of anonymised recordings. BIDS marks a shifted date by a year of 1925 or earlier."""


def write_bids(
    runs: Sequence[BidsRun], root: Path, *, anonymise: bool = False, progress: Progress = no_progress
) -> list[tuple[Path, Path]]:
    """Write the runs, and return the source path and the written path of each.

    With `anonymise`, dates are written only to the tables of scans, and are shifted back.
    """
    parts = dict.fromkeys(
        Path(f"sub-{run.subject}", f"ses-{run.session}" if run.session else "") for run in runs
    )
    for part in parts:
        _check_root(root, part)
    written = []
    counts: Counter[tuple[str, str | None, str]] = Counter()
    with staged(root) as draft:
        for run, shifted in zip(
            runs, _shifted_starts(runs) if anonymise else [None] * len(runs), strict=True
        ):
            labels = run.subject, run.session, run.task
            counts[labels] += 1
            bids_path = mne_bids.BIDSPath(*labels, run=f"{counts[labels]:02}", root=draft, datatype="eeg")
            recording = replace(run.recording, started=None) if anonymise else run.recording
            written.append(
                (recording.path, root / _write_run(recording, bids_path, shifted).relative_to(draft))
            )
            progress(len(written) / len(runs))
        mne_bids.make_dataset_description(path=draft, name=root.absolute().name, overwrite=True)
        for part in parts:
            (root / part).parent.mkdir(exist_ok=True)
            (draft / part).rename(root / part)
            _add_participant(root / PARTICIPANTS, part.parts[0])
        for file in draft.iterdir():
            if file.is_file() and not any(root.glob(f"{file.name}*")):
                file.rename(root / file.name)
    return written


def _shifted_starts(runs: Sequence[BidsRun]) -> list[datetime | None]:
    """Return each run's local start time, shifted by whole days so that its subject begins on 1920-01-01."""
    starts = [run.recording.started and run.recording.started.replace(tzinfo=UTC) for run in runs]
    first_days: dict[str, date] = {}
    for run, start in zip(runs, starts, strict=True):
        if start:
            first_days[run.subject] = min(start.date(), first_days.get(run.subject, date.max))
    return [
        start and start - (first_days[run.subject] - ANONYMOUS_DAY)
        for run, start in zip(runs, starts, strict=True)
    ]


def _check_root(root: Path, part: Path) -> None:
    """Refuse to add the subject or session folder `part` if it exists or does not fit the dataset."""
    if os.path.lexists(root / part):
        raise InputError(
            f"{root / part} exists, and an export never overwrites. Give another --subject or --session."
        )
    is_used = root.is_dir() and any(not each.name.startswith(".") for each in root.iterdir())
    if is_used and not (root / DESCRIPTION).exists():
        raise InputError(f"{root} holds other files, and is not a BIDS dataset. Give a new folder as --out.")
    if (root / part.parts[0] / "eeg").exists():
        raise InputError(
            f"{root / part.parts[0]} was written with no session, and BIDS does not mix the two. "
            "Export every day with a --session, to a new --out."
        )


def _write_run(recording: Recording, bids_path: mne_bids.BIDSPath, shifted_start: datetime | None) -> Path:
    """Write one recording with its sidecars, and return the path of its header file."""
    raw = portable_raw(recording)
    raw.rename_channels(not_a_formula)
    # Write our own BrainVision file first, since mne-bids would replace every label with a number, even a
    # gap's. This also drops the template electrode positions: BIDS allows only measured ones.
    with staged(bids_path.root) as folder:
        notes = write_brainvision(raw, folder / "run.vhdr")
        notes.rename(
            {label: not_a_formula(label) for label in set(notes.description) if not _is_integer(label)}
        )
        written = mne.io.read_raw_brainvision(folder / "run.vhdr", eog=(), misc=())
        if raw.info["meas_date"]:
            # The table of scans is in UTC.
            set_start(recording.name, written.info, recording.started)
        elif shifted_start:
            written.set_meas_date(shifted_start)
        written.set_annotations(notes)
        written.set_channel_types(dict(zip(written.ch_names, raw.get_channel_types(), strict=True)))
        bids_path = mne_bids.write_raw_bids(written, bids_path)
    # mne-bids would give the maker of the file format as the amplifier's manufacturer.
    fields = {"Manufacturer": "n/a"}
    if description := raw.info["description"]:
        fields["SubjectArtefactDescription"] = description
    mne_bids.update_sidecar_json(bids_path.copy().update(extension=".json"), fields)
    return Path(bids_path.fpath)


def _is_integer(label: str) -> bool:
    return label.removeprefix("-").isdecimal()


def _add_participant(table: Path, participant: str) -> None:
    """Append the participant to the dataset's table, if that exists and does not list them yet."""
    if not table.is_file():
        return
    text = decode_text(table.read_bytes())
    header, *rows = (line.split("\t") for line in text.split("\n"))
    if participant not in (row[0] for row in rows):
        with table.open("a", encoding="utf-8", newline="\n") as file:
            cells = [participant, *["n/a"] * (len(header) - 1)]
            file.write(("" if text.endswith("\n") else "\n") + "\t".join(cells) + "\n")
