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
"""BIDS marks a moved date by a year of 1925 or earlier."""


def write_bids(
    runs: Sequence[BidsRun], root: Path, *, anonymise: bool = False, progress: Progress = no_progress
) -> list[tuple[Path, Path]]:
    """Write the runs, and return each recording's path with that of its run.

    With `anonymise`, the only dates are those in the tables of scans, and they are moved back.
    """
    parts = dict.fromkeys(
        Path(f"sub-{run.subject}", f"ses-{run.session}" * bool(run.session)) for run in runs
    )
    for part in parts:
        _check_root(root, part)
    written = []
    counts: Counter[tuple[str, str | None, str]] = Counter()
    with staged(root) as draft:
        for run, moved in zip(runs, _moved_starts(runs) if anonymise else [None] * len(runs), strict=True):
            labels = run.subject, run.session, run.task
            counts[labels] += 1
            where = mne_bids.BIDSPath(*labels, run=f"{counts[labels]:02}", root=draft, datatype="eeg")
            recording = replace(run.recording, started=None) if anonymise else run.recording
            written.append((recording.path, root / _write_run(recording, where, moved).relative_to(draft)))
            progress(len(written) / len(runs))
        mne_bids.make_dataset_description(path=draft, name=root.absolute().name, overwrite=True)
        for part in parts:
            (root / part).parent.mkdir(exist_ok=True)
            (draft / part).rename(root / part)
            _list_participant(root / PARTICIPANTS, part.parts[0])
        for file in draft.iterdir():
            if file.is_file() and not any(root.glob(f"{file.name}*")):
                file.rename(root / file.name)
    return written


def _moved_starts(runs: Sequence[BidsRun]) -> list[datetime | None]:
    """Return each run's local time, moved by whole days so that its subject begins on ANONYMOUS_DAY."""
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
    if os.path.lexists(root / part):
        raise InputError(
            f"{root / part} exists, and an export never overwrites. Give another --subject or --session."
        )
    is_used = root.is_dir() and any(not each.name.startswith(".") for each in root.iterdir())
    if is_used and not (root / DESCRIPTION).exists():
        raise InputError(f"{root} holds other files, and is no BIDS dataset. Give a new folder as --out.")
    if (root / part.parts[0] / "eeg").exists():
        raise InputError(
            f"{root / part.parts[0]} was written with no session, and BIDS does not mix the two. "
            "Export every day with a --session, to a new --out."
        )


def _write_run(recording: Recording, where: mne_bids.BIDSPath, moved_start: datetime | None) -> Path:
    raw = portable_raw(recording)
    raw.rename_channels(not_a_formula)
    # Through a file of our own, since mne-bids would turn each label into a number, a gap's too.
    # That drops the template's positions, where BIDS wants only those measured on this head.
    with staged(where.root) as folder:
        notes = write_brainvision(raw, folder / "run.vhdr")
        notes.rename(
            {label: not_a_formula(label) for label in set(notes.description) if not _is_integer(label)}
        )
        written = mne.io.read_raw_brainvision(folder / "run.vhdr", eog=(), misc=())
        if raw.info["meas_date"]:
            # The table of scans is in UTC.
            set_start(recording.name, written.info, recording.started)
        elif moved_start:
            written.set_meas_date(moved_start)
        written.set_annotations(notes)
        written.set_channel_types(dict(zip(written.ch_names, raw.get_channel_types(), strict=True)))
        where = mne_bids.write_raw_bids(written, where)
    # mne-bids would name the maker of the file format as that of the amplifier.
    facts = {"Manufacturer": "n/a"}
    if description := raw.info["description"]:
        facts["SubjectArtefactDescription"] = description
    mne_bids.update_sidecar_json(where.copy().update(extension=".json"), facts)
    return Path(where.fpath)


def _is_integer(label: str) -> bool:
    return label.removeprefix("-").isdecimal()


def _list_participant(table: Path, participant: str) -> None:
    """Add a row to a dataset's table, if it has one, and change no other."""
    if not table.is_file():
        return
    text = decode_text(table.read_bytes())
    header, *rows = (line.split("\t") for line in text.split("\n"))
    if participant not in (row[0] for row in rows):
        with table.open("a", encoding="utf-8", newline="\n") as file:
            cells = [participant, *["n/a"] * (len(header) - 1)]
            file.write("\n" * (not text.endswith("\n")) + "\t".join(cells) + "\n")
