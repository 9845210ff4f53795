"""The logic of the start window, without Qt: the sources and people to list, and each button's job."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rtcx._utils.text import printable, quoted
from rtcx.errors import InputError
from rtcx.live.discovery import StreamResolver
from rtcx.live.inputs.cue_inlet import carries_markers
from rtcx.live.live import Live
from rtcx.live.setup import MODEL_FILE, SETUP_FILE
from rtcx.live.sources.serial_ports import list_serial_ports

SERIAL_BOARDS = ("cyton", "cyton-daisy", "ganglion")
_OWN_FILES = (MODEL_FILE, SETUP_FILE, "training.json")


class SourceChoice(NamedTuple):
    """An entry in the list of sources, with the options of `Live` that select it."""

    title: str
    options: dict[str, Any]


SIMULATED_SOURCE = SourceChoice("The simulated subject (no hardware)", {"simulate": True})


def find_sources(resolver: StreamResolver) -> list[SourceChoice]:
    """List the visible LSL signal streams, and every serial board type for each USB serial port."""
    streams = [
        SourceChoice(printable(f"LSL stream {stream}"), {"stream": stream.name})
        for stream in resolver.streams()
        if not (
            carries_markers(stream)
            or (stream.source_id.startswith("rtcx-") and "replay" not in stream.source_id)
        )
    ]
    boards = [
        SourceChoice(
            printable(f"{board} on {port.device} {port.description}"), {"board": board, "port": port.device}
        )
        for port in list_serial_ports()
        if port.is_usb
        for board in SERIAL_BOARDS
    ]
    return [*sorted(streams, key=lambda choice: choice.title), *boards]


def find_people(root: Path) -> list[Path]:
    """List the people's folders in `root`: those that rtcx has written in, and empty ones."""
    folders = [path for path in sorted(root.iterdir()) if path.is_dir()] if root.is_dir() else []
    return [
        path
        for path in folders
        if not path.name.startswith(".") and os.access(path, os.R_OK | os.X_OK)
        if any((path / name).exists() for name in _OWN_FILES) or not any(path.iterdir())
    ]


def add_person(root: Path, name: str) -> Path:
    """Create the folder for a new person, and return it."""
    if not (name := name.strip()) or name.startswith(".") or any(each in name for each in '/\\:*?"<>|'):
        raise InputError(f"{name!r:.60} cannot be a folder's name. Use letters, digits and spaces.")
    (root / name).mkdir(parents=True, exist_ok=True)
    return root / name


def last_report(folder: Path) -> Path:
    """Return the most recent HTML report in a person's folder."""
    if not (reports := list(folder.glob("*.html"))):
        raise InputError(f"{folder.name} has no report yet. Training ends with one.")
    return max(reports, key=lambda path: path.stat().st_mtime)


@dataclass(frozen=True)
class Job:
    """A run, or a session if it has a `protocol`.

    `options` holds keyword arguments of `Live`, which have the same names as the command's flags.
    """

    folder: Path | None
    protocol: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def command(self) -> str:
        """The equivalent command line."""
        folder = [str(self.folder)] if self.folder else []
        words = ["session", self.protocol, "--out", *folder] if self.protocol else ["run", *folder]
        for name, value in self.options.items():
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return " ".join(["rtcx", *map(quoted, words)])

    def make(self) -> Live:
        """Create the run or the session, without starting it."""
        from rtcx.sessions.session import Session

        if self.protocol and self.folder:
            return Session(self.protocol, self.folder, headless=False, **self.options)
        return Live(self.folder, headless=False, **self.options)
