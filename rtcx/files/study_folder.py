"""Find the session recordings under a folder, and the person and the sitting of each.

A sitting is one visit by a person, in which one or more blocks or protocols are recorded.
"""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from rtcx._utils.storage import read_json
from rtcx.errors import InputError
from rtcx.files.read import read_recording
from rtcx.files.recording import Recording

MAX_INDEX_BYTES = 50_000_000
UNKNOWN = "unknown"
_BLOCK_NAME = re.compile(r"sitting([0-9]{1,6})_block([0-9]{1,6})_([a-z-]+)(?:_part([0-9]{1,6}))?")
_TIMED_NAME = re.compile(r"(.+)_([0-9]{4}-[0-9]{2}-[0-9]{2}_[0-9]{2}-[0-9]{2}-[0-9]{2})(?:_[0-9]+)?")


class SessionFile(NamedTuple):
    """A recording that `rtcx session` made, with its place in a study."""

    path: Path
    person: str
    sitting: int
    block: int | None
    """The block's number, or None if the file holds a whole session."""
    day: date | None
    """The day on which the sitting began, if known."""


class BlockDesign(NamedTuple):
    """What a block asked of the participant, and what they were shown."""

    kind: str
    feedback: str


def find_session_files(folder: Path) -> tuple[list[SessionFile], list[Path]]:
    """Return the session recordings under a folder, in order, and the other XDF files.

    Each folder that holds such recordings counts as one person, named by its path relative to `folder`.
    """
    found: list[SessionFile] = []
    others: list[Path] = []
    for parent, paths in sorted(_xdf_files(folder)):
        name = parent.relative_to(folder).as_posix()
        placed = _assign_sittings(paths, folder.resolve().name if parent == folder else name)
        if (
            parent == folder
            and not (folder / "training.json").exists()
            and any(folder.glob("*/training.json"))
        ):
            # A block next to the people's folders is a copy, such as one for `sham_from`, not a person.
            placed = [each for each in placed if each.block is None]
        found += placed
        others += sorted({*paths} - {each.path for each in placed})
    return found, others


def start_of(recording: Recording) -> datetime | None:
    """Return when a recording began. Release 0.2.0 stored it only in a whole session's file name."""
    return recording.started or (_time_in_name(recording.path) if recording.stored.get("protocol") else None)


def protocol_name(recording: Recording) -> str:
    """Return the name of the protocol that a session's recording ran."""
    if name := _dict_at(_session(recording), "protocol").get("name"):
        return str(name)
    is_training = _BLOCK_NAME.fullmatch(recording.path.stem)
    return "train" if is_training else str(recording.stored.get("protocol") or UNKNOWN)


def block_design(recording: Recording) -> BlockDesign:
    """Return the design that all the blocks in a session's recording share."""
    session = _session(recording)
    if "kind" in session:
        return BlockDesign(str(session["kind"]), str(session.get("feedback", UNKNOWN)))
    if named := _BLOCK_NAME.fullmatch(recording.path.stem):
        return BlockDesign("cued", "real") if named[3] == "feedback" else BlockDesign(named[3], "none")
    # Release 0.2.0 did not record whether a session ran with --feedback.
    return BlockDesign(str(recording.stored.get("protocol") or UNKNOWN), UNKNOWN)


def _xdf_files(folder: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder with its XDF files. A linked folder is entered once."""
    seen = {folder.resolve()}
    for parent, folders, names in os.walk(folder, followlinks=True):
        targets = {Path(parent, name).resolve(): name for name in sorted(folders, reverse=True)}
        folders[:] = [name for to, name in targets.items() if to not in seen and not _is_hidden(name)]
        seen.update(targets)
        paths = [Path(parent, name) for name in names if name.lower().endswith(".xdf")]
        yield Path(parent), [path for path in paths if not _is_hidden(path.name)]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__"))


def _assign_sittings(paths: Sequence[Path], person: str) -> list[SessionFile]:
    """Assign each of one person's recordings to a sitting.

    A block's file name gives its sitting. Files that hold a whole session are numbered after those, in order
    of time. They share a sitting if they are from the same day and have different protocols.
    """
    blocks: list[tuple[int, int, int, Path]] = []
    whole_sessions: list[tuple[datetime, str, Path]] = []
    for path in paths:
        if named := _BLOCK_NAME.fullmatch(path.stem):
            blocks.append((int(named[1]), int(named[2]), int(named[4] or 1), path))
        elif started := _time_in_name(path):
            whole_sessions.append((started, _TIMED_NAME.sub(r"\1", path.stem), path))
        elif (renamed := _open_quietly(path)) and renamed.stored.get("protocol"):
            sitting, block = (_session(renamed).get(key) for key in ("sitting", "block"))
            if isinstance(sitting, int) and isinstance(block, int):
                blocks.append((sitting, block, 1, path))
            else:
                # An unknown start becomes `datetime.max`, so that the file sorts last.
                started = (renamed.started or datetime.max).replace(tzinfo=None)
                whole_sessions.append((started, protocol_name(renamed), path))
    days = _days_of_sittings(paths[0].parent) if blocks else {}
    placed = [
        SessionFile(path, person, sitting, block, days.get(sitting))
        for sitting, block, _, path in sorted(blocks)
    ]
    number, last_day = max([0, *days, *(each.sitting for each in placed)]), None
    protocols: set[str] = set()
    for started, protocol, path in sorted(whole_sessions):
        if started.date() != last_day or protocol in protocols:
            number, last_day, protocols = number + 1, started.date(), set()
        protocols.add(protocol)
        placed.append(SessionFile(path, person, number, None, None if started == datetime.max else last_day))
    return placed


def _time_in_name(path: Path) -> datetime | None:
    with suppress(ValueError):
        if named := _TIMED_NAME.fullmatch(path.stem):
            return datetime.strptime(named[2], "%Y-%m-%d_%H-%M-%S")
    return None


def _open_quietly(path: Path) -> Recording | None:
    """Open a recording without warnings, or return None if it cannot be read."""
    with suppress(InputError, OSError), warnings.catch_warnings(action="ignore"):
        return read_recording(path)
    return None


def _days_of_sittings(folder: Path) -> dict[int, date]:
    """Return the day of each sitting that the person's index lists, or {} if the index is unreadable."""
    with suppress(ValueError, LookupError, TypeError):
        sittings = read_json(folder / "training.json", MAX_INDEX_BYTES, "")["sittings"]
        return {
            number: datetime.fromisoformat(each["started"]).date() for number, each in enumerate(sittings, 1)
        }
    return {}


def _session(recording: Recording) -> dict[str, Any]:
    return _dict_at(recording.stored, "session")


def _dict_at(parent: Any, key: str) -> dict[str, Any]:
    """Return the dict under `key`, or an empty one if it is missing or is not a dict."""
    value = parent.get(key)
    return value if isinstance(value, dict) else {}
