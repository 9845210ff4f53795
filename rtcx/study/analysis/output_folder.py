"""The folder that `analyze` fills: which names an input's results get, and whether they are finished.

The summary is written last and names its input, so the folder needs no other record.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from rtcx._utils.storage import write_atomically
from rtcx.errors import InputError
from rtcx.study.core.in_memory import is_stand_in
from rtcx.study.core.inputs import digest, stem_of

HOPS, EVENTS, REPORT, SUMMARY = "_hops.tsv", "_events.tsv", "_report.html", "_summary.json"
ENDINGS = (HOPS, EVENTS, REPORT, SUMMARY)
POOLED = "pooled.json"
EVENT_COLUMNS = ("onset", "duration", "trial_type", "p")
MAX_STEM_BYTES = 200


class OutputFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._owners = {
            path.name.removesuffix(SUMMARY): Path(owner)
            for path in sorted(folder.glob(f"*{SUMMARY}"))
            if isinstance(owner := _origin(_read_summary(path)).get("path"), str)
        }

    def paths(self, stem: str) -> list[Path]:
        return [self.folder / (stem + ending) for ending in ENDINGS]

    def stems(self, inputs: Sequence[Path]) -> dict[Path, str]:
        """A name for each input that no other has, in this run or an earlier one, even ignoring case."""
        earlier = {owner: stem for stem, owner in self._owners.items()}
        stems = {path: earlier[path] for path in inputs if path in earlier}
        # The name of an input that has gone is free: it was probably moved, and is among these.
        taken = {
            stem.casefold()
            for stem, owner in self._owners.items()
            if owner in stems or owner.exists() or is_stand_in(owner)
        }
        twins = Counter((path.parent, stem_of(path)) for path in inputs)
        waiting = {
            path: _candidates(path, twins[path.parent, stem_of(path)] > 1)
            for path in inputs
            if path not in stems
        }
        while waiting:
            offers = {path: next(candidates) for path, candidates in waiting.items()}
            wanted = Counter(stem.casefold() for stem in offers.values())
            for path, stem in offers.items():
                if wanted[stem.casefold()] == 1 and stem.casefold() not in taken:
                    stems[path] = stem
                    del waiting[path]
            taken |= set(wanted)
        return stems

    def check_free(self, stem: str) -> None:
        """Refuse to replace someone's own events, such as a BIDS sidecar of the same name."""
        events = self.folder / (stem + EVENTS)
        if events.is_file():
            with events.open("rb") as file:
                header = file.readline(1000).split()
            if header[:4] != [column.encode() for column in EVENT_COLUMNS] and stem not in self._owners:
                raise InputError(
                    f"A result would replace {events}, which is not from rtcx. Choose another --out."
                )

    def finished(self, stem: str, path: Path, settings: str) -> dict[str, Any] | None:
        """The summary, if the results are whole and came from this very input and these settings."""
        summary = _read_summary(self.folder / (stem + SUMMARY))
        origin = _origin(summary)
        try:
            whole = origin.get("settings_sha256") == settings and origin.get("result_bytes") == [
                result.stat().st_size for result in self.paths(stem)[:-1]
            ]
            same = whole and origin.get("path") == str(path) and origin.get("sha256") == digest(path)
        except OSError:
            return None
        return summary if same else None

    def publish(self, stem: str, texts: Mapping[str, str]) -> None:
        """Write the text for each ending. Without the summary, an interrupted set counts as unfinished."""
        (self.folder / (stem + SUMMARY)).unlink(missing_ok=True)
        for ending, path in zip(ENDINGS, self.paths(stem), strict=True):
            write_atomically(path, texts[ending])


def _candidates(path: Path, has_twin: bool) -> Iterator[str]:
    """Ever longer names: with the ending if only that differs, with folders, at last with a checksum."""
    name = stem_of(path)
    yield _shortened(name)
    if has_twin:
        name = path.name.replace(".", "_")
        yield _shortened(name)
    for folder in path.parts[-2:0:-1]:
        name = f"{folder}_{name}"
        yield _shortened(name)
    for attempt in count():
        mark = hashlib.sha256(bytes(path) + bytes(attempt)).hexdigest()[:8]
        yield _shortened(f"{stem_of(path)}_{mark}")


def _shortened(name: str) -> str:
    while len(name.encode(errors="replace")) > MAX_STEM_BYTES:
        name = name[1:]
    return name


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return summary if isinstance(summary, dict) else {}


def _origin(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    origin = summary.get("origin")
    return origin if isinstance(origin, dict) else {}
