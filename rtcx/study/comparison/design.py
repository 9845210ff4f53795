"""The study design: each recording's subject and condition, from a table or from the names in a folder."""

import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

from rtcx._utils.storage import read_small_file
from rtcx._utils.text import counted, decode_text
from rtcx.errors import InputError, listed, warn
from rtcx.files.recording import Recording
from rtcx.files.workbook import sheets_as_text
from rtcx.study.core.in_memory import placeholder_path
from rtcx.study.core.inputs import (
    Source,
    absolute,
    expand_home,
    expand_sources,
    is_path,
    recordings_in,
    stem_of,
)

MAX_TABLE_BYTES = 10_000_000
MAX_CONDITIONS = 20
_MAX_HEADER_ROW = 100
_HEADINGS = {
    "file": ("file", "files", "filename", "filepath", "path", "recording"),
    "subject": ("subject", "subjects", "subjectid", "participant", "participantid", "sub", "subj"),
    "condition": ("condition", "conditions", "state", "group", "task"),
}
_EMPTY_CELLS = ("", "n/a", "#n/a")
_LAYOUT_HINT = "Its header row must name the columns file, subject (optional) and condition."
_INVISIBLE_CHARACTERS = re.compile("[\u200b\ufeff\x1a\x00]")


class Entry(NamedTuple):
    """One recording in the design, with its subject and condition."""

    file: str
    """The file name as the user wrote it."""
    path: Path
    subject: str
    """The subject's name. If the design has no subjects, this is the file name."""
    condition: str


@dataclass(frozen=True)
class Design:
    """The recordings, conditions and subjects of a comparison."""

    entries: tuple[Entry, ...]
    conditions: tuple[str, ...]
    """The conditions in order of first appearance. The first is the reference."""
    subjects: tuple[str, ...]
    repeated: bool
    """Whether subjects appear in several conditions; if not, the conditions are independent groups."""

    def describe(self) -> str:
        if self.repeated:
            return f"Repeated measures: {counted(len(self.subjects), 'subject')} in {listed(self.conditions)}"
        sizes = Counter(
            condition for _, condition in {(each.subject, each.condition) for each in self.entries}
        )
        return "Independent groups: " + listed(f"{name} (n = {sizes[name]})" for name in self.conditions)


class _Row(NamedTuple):
    """One row of a design, before it is checked. `path` is None if the row has no file."""

    file: str
    path: Path | None
    subject: str
    condition: str


def read_design(path: Path) -> Design:
    """Read the design from a table, or infer it from the names in a folder."""
    try:
        return _build_design(_folder_rows(path) if os.path.isdir(path) else list(_table_rows(path)))  # noqa: PTH112
    except InputError as error:
        raise InputError(f"{path.name or path}: {error}") from None


def design_of(
    rows: object, open_source: Callable[[Source], Recording]
) -> tuple[Design, dict[Path, Recording]]:
    """Build the design from (source, subject, condition) rows. Also return the recordings in memory."""
    design_rows, in_memory = [], {}
    for number, row in enumerate(rows if isinstance(rows, Iterable) else [rows], 1):
        if not (isinstance(row, tuple | list) and len(row) == 3):
            raise InputError("Give a table's path, a folder, or a list of (recording, subject, condition).")
        subject, condition = "" if row[1] is None else str(row[1]), str(row[2])
        for source in expand_sources(row[0]):
            if is_path(source):
                design_rows.append(_Row(str(source), Path(source), subject, condition))
            else:
                recording = open_source(source)
                in_memory[path := placeholder_path(recording)] = recording
                design_rows.append(_Row(f"{recording.path.name} (row {number})", path, subject, condition))
    return _build_design(design_rows), in_memory


def _build_design(rows: Sequence[_Row]) -> Design:
    subjects = _unify_spellings(row.subject for row in rows if row.subject)
    conditions = _unify_spellings(row.condition for row in rows)
    entries: dict[tuple[Path, str, str], Entry] = {}
    for row in rows:
        subject, condition = subjects.get(row.subject, row.file), conditions[row.condition]
        if row.path is None:
            warn(f"No file is given for {subject or 'a row'} in {condition}.")
        elif (key := (absolute(row.path), subject, condition)) in entries:
            warn(f"{row.file} is listed twice for {condition}; it counts once.")
        else:
            entries[key] = Entry(row.file, *key)
    names = tuple(dict.fromkeys(entry.condition for entry in entries.values()))
    if not 2 <= len(names) <= MAX_CONDITIONS:
        raise InputError(
            f"A comparison takes 2 to {MAX_CONDITIONS} conditions, but there are {len(names)}"
            f"{f' ({listed(names)})' if names else ''}. Check the column `condition`."
        )
    uses = Counter(entry.path for entry in entries.values())
    if shared := dict.fromkeys(entry.file for entry in entries.values() if uses[entry.path] > 1):
        warn(
            "These files are listed for several subjects or conditions, which misleads the tests: "
            f"{listed(shared)}."
        )
    cells = Counter((entry.subject, entry.condition) for entry in entries.values())
    n_conditions = Counter(subject for subject, _ in cells)
    repeated = bool(subjects) and max(n_conditions.values()) > 1
    everyone = dict.fromkeys(subjects.values()) if repeated else n_conditions
    return Design(tuple(entries.values()), names, tuple(everyone), repeated)


def _unify_spellings(names: Iterable[str]) -> dict[str, str]:
    """Map each name to its first spelling, so that `Rest` and `rest.` are the same condition."""
    first: dict[str, str] = {}
    spellings = {
        name: first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        for name in names
    }
    if others := [f"{name!r} as {usual!r}" for name, usual in spellings.items() if name != usual]:
        warn(f"Reading {listed(others)}.")
    return spellings


def _table_rows(path: Path) -> Iterator[_Row]:
    rows = _read_columns(path, ("file", "condition"), _LAYOUT_HINT)
    has_subjects = any(cells.get("subject") for _, cells in rows)
    for line, cells in rows:
        for needed in ("condition", "subject") if has_subjects else ("condition",):
            if not cells[needed]:
                raise InputError(f"Line {line} has no {needed}. Fill it in, or remove the line.")
        name, subject = cells["file"], cells.get("subject", "")
        if not name:
            yield _Row(name, None, subject, cells["condition"])
            continue
        place = _locate(name, path.parent)
        for file in recordings_in(place):
            shown = name if file == place else (Path(name) / file.relative_to(place)).as_posix()
            yield _Row(shown, file, subject, cells["condition"])


def _locate(name: str, folder: Path) -> Path:
    """Find a file relative to the table's folder, or else to the working folder.

    The name may have been written on another system, with backslashes or another Unicode normalisation.
    """
    slashed = name.replace("\\", "/")
    spellings = (name, slashed, unicodedata.normalize("NFD", slashed))
    places = [base / expand_home(each) for base in (folder, Path()) for each in spellings]
    return next(filter(os.path.exists, places), folder / slashed)


def _read_columns(path: Path, required: Sequence[str], layout_hint: str) -> list[tuple[int, dict[str, str]]]:
    """Return the line number and the cells, by column, of each row below the header.

    The header may come after a title. The separator is detected.
    """
    for text, separator in product(_read_sheets(path), "\t,;| "):
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            for _, header in zip(range(_MAX_HEADER_ROW), reader, strict=False):
                columns = _columns(header)
                # A title such as "File and condition list" is not a header.
                if set(required) <= set(columns) and (separator != " " or len(columns) == len(header)):
                    return list(_cells(((reader.line_num, row) for row in reader), header, columns))
        except csv.Error as error:
            raise InputError(f"Line {reader.line_num} cannot be read ({error}). {layout_hint}") from None
    raise InputError(f"It is not a table of recordings. {layout_hint}")


def _read_sheets(path: Path) -> list[str]:
    """Return the text of each sheet of a workbook, or the contents of a text file as one sheet."""
    raw = read_small_file(path, MAX_TABLE_BYTES, "Give a table of files, or a folder.")
    # These are the signatures of an OLE file, such as .xls, and of a ZIP file, such as .xlsx.
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or an encrypted workbook. Save it as .xlsx or CSV, and give that.")
    texts = sheets_as_text(raw, 5 * MAX_TABLE_BYTES) if raw.startswith(b"PK\x03\x04") else [decode_text(raw)]
    return [_INVISIBLE_CHARACTERS.sub("", unicodedata.normalize("NFC", text)) for text in texts]


def _columns(header: Sequence[str]) -> dict[str, int]:
    """Return the index of each known column that the header has."""
    plain = [re.sub(r"[\W_]", "", cell.casefold()) for cell in header]
    columns = {}
    for column, headings in _HEADINGS.items():
        if present := [heading for heading in headings if heading in plain]:
            columns[column] = plain.index(present[0])
    return columns


def _cells(
    rows: Iterable[tuple[int, list[str]]], header: list[str], columns: dict[str, int]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the line number and cells of each row, skipping blank rows, comments and repeated headers."""
    for line, row in rows:
        row = [cell.strip() for cell in row] + [""] * (len(header) - len(row))
        cells = {column: row[at] for column, at in columns.items()}
        if (
            not any(cells.values())
            or _columns(row) == columns
            or (row[0].startswith("#") and not any(row[1:]))
        ):
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"Line {line} has more cells than the header. Quote a name that holds the separator."
            )
        if any("\n" in cell for cell in cells.values()):
            raise InputError(f"A cell that ends on line {line} runs over several lines. Close its quotes.")
        yield (
            line,
            {column: "" if cell.casefold() in _EMPTY_CELLS else cell for column, cell in cells.items()},
        )


def _folder_rows(folder: Path) -> list[_Row]:
    files = recordings_in(folder)
    for read_names in (_bids_names, _subfolder_names, _underscore_names):
        names = read_names(folder, files)
        if len({condition for _, condition in names}) > 1:
            return [
                _Row(file.relative_to(folder).as_posix(), file, *name)
                for file, name in zip(files, names, strict=True)
            ]
    raise InputError(
        "The names in this folder show no conditions. Give a BIDS tree, a subfolder for each group, "
        "files named SUBJECT_CONDITION, or a table with the columns file, subject and condition."
    )


def _bids_names(folder: Path, files: Sequence[Path]) -> list[tuple[str, str]]:
    """Return the (subject, condition) of each file in a BIDS tree, or an empty list.

    The condition is the task, or else the session, or else the group in participants.tsv.
    """
    entities = [dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", stem_of(file))) for file in files]
    if not all("sub" in each for each in entities):
        return []
    subjects = [f"sub-{each['sub']}" for each in entities]
    for key in ("task", "ses"):
        if len({each.get(key) for each in entities}) > 1:
            return [(name, each.get(key, f"no {key}")) for name, each in zip(subjects, entities, strict=True)]
    if not (participants := folder / "participants.tsv").is_file():
        return []
    hint = "With one task and one session, participants.tsv must have the columns participant_id and group."
    rows = _read_columns(participants, ("subject", "condition"), hint)
    groups = {cells["subject"]: cells["condition"] for _, cells in rows}
    if unknown := dict.fromkeys(name for name in subjects if not groups.get(name)):
        raise InputError(f"participants.tsv gives no group for {listed(unknown)}. Add it.")
    return [(name, groups[name]) for name in subjects]


def _subfolder_names(folder: Path, files: Sequence[Path]) -> list[tuple[str, str]]:
    """Use each file's top subfolder as its condition, with no subject, or return an empty list."""
    places = [file.relative_to(folder).parts for file in files]
    if any(len(parts) < 2 or parts[0].startswith("sub-") for parts in places):
        return []
    return [("", parts[0]) for parts in places]


def _underscore_names(_folder: Path, files: Sequence[Path]) -> list[tuple[str, str]]:
    """Split file names of the form SUBJECT_CONDITION, or return an empty list."""
    names = [stem_of(file).rpartition("_")[::2] for file in files]
    # Subject names must repeat, and there must be at least as many subjects as conditions. Otherwise rest_01
    # would be read as subject `rest`.
    subjects, conditions = ({name[part] for name in names} for part in (0, 1))
    return names if all(map(all, names)) and len(conditions) <= len(subjects) < len(names) else []
