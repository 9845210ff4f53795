"""One person's recordings as a BIDS dataset, or as a new part of one."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import mne
import mne_bids

from rtcx._utils.text import decode_text
from rtcx.errors import InputError
from rtcx.files.export.single import portable_raw, staged, write_brainvision
from rtcx.files.recording import Recording
from rtcx.files.to_mne import set_start
from rtcx.files.write import not_a_formula

DESCRIPTION = "dataset_description.json"
PARTICIPANTS = "participants.tsv"
UNKNOWN_TASK = "unknown"


def write_bids(
    recordings: Iterable[Recording], root: Path, subject: str, session: str | None, task: str | None
) -> list[tuple[Path, Path]]:
    """Each recording's path, with that of its run. Without `task`, a recording's protocol names it."""
    subject, session = subject.removeprefix("sub-"), session and session.removeprefix("ses-")
    for option, label in {"--subject": subject, "--session": session, "--task": task}.items():
        if label is not None and not re.fullmatch("[A-Za-z0-9]{1,40}", label):
            raise InputError(f"{option} is {label!r:.60}. BIDS takes up to 40 letters and digits only.")
    part = Path(f"sub-{subject}", f"ses-{session}" if session else "")
    _check_root(root, part)
    written = []
    runs: Counter[str] = Counter()
    with staged(root) as draft:
        for recording in recordings:
            protocol = re.sub("[^A-Za-z0-9]", "", str(recording.stored.get("protocol") or ""))[:40]
            name = task or protocol or UNKNOWN_TASK
            runs[name] += 1
            where = mne_bids.BIDSPath(
                subject, session, name, run=f"{runs[name]:02}", root=draft, datatype="eeg"
            )
            written.append((recording.path, root / _write_run(recording, where).relative_to(draft)))
        mne_bids.make_dataset_description(path=draft, name=root.absolute().name, overwrite=True)
        (root / part).parent.mkdir(exist_ok=True)
        (draft / part).rename(root / part)
        _list_participant(root / PARTICIPANTS, part.parts[0])
        for file in draft.iterdir():
            if file.is_file() and not any(root.glob(f"{file.name}*")):
                file.rename(root / file.name)
    return written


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


def _write_run(recording: Recording, where: mne_bids.BIDSPath) -> Path:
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
