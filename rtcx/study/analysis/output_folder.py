"""The output folder of `analyze`: name the result files of each input, and check if they are complete.

The summary is written last and records its input, so the folder needs no separate index.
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
from rtcx.study.core.in_memory import is_placeholder
from rtcx.study.core.inputs import digest, stem_of

HOPS, EVENTS, REPORT, SUMMARY = "_hops.tsv", "_events.tsv", "_report.html", "_summary.json"
ENDINGS = (HOPS, EVENTS, REPORT, SUMMARY)
"""The endings of the file names of one input's results, in the order of writing. SUMMARY must be last."""
POOLED = "pooled.json"
"""The file with the scores of all inputs together."""
EVENT_COLUMNS = ("onset", "duration", "trial_type", "p")
MAX_STEM_BYTES = 200


class OutputFolder:
    """A folder of results, in which the files of each input share a stem (the start of their names)."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        origins = {
            path.name.removesuffix(SUMMARY): _origin(_read_summary(path))
            for path in sorted(folder.glob(f"*{SUMMARY}"))
        }
        # For each stem that is already in the folder, the path and the checksum of its input.
        self._owners = {
            stem: Path(owner)
            for stem, origin in origins.items()
            if isinstance(owner := origin.get("path"), str)
        }
        self._checksums = {stem.casefold(): origin.get("sha256") for stem, origin in origins.items()}

    def paths(self, stem: str) -> list[Path]:
        return [self.folder / (stem + ending) for ending in ENDINGS]

    def stems(self, inputs: Sequence[Path]) -> dict[Path, str]:
        """Choose a stem for each input that is unique, ignoring case, in this run and in earlier ones.

        An input that was analysed before keeps its stem, even if it has been moved to another folder.
        """
        earlier = {owner: stem for stem, owner in self._owners.items()}
        stems = {path: earlier[path] for path in inputs if path in earlier}
        taken = {
            stem.casefold()
            for stem, owner in self._owners.items()
            if owner in stems or owner.exists() or is_placeholder(owner)
        }
        # The other earlier inputs are missing. They may have been moved, or be on a drive that is unplugged,
        # so only an input with the same content may take over their stems.
        orphaned = {stem.casefold() for stem in self._owners} - taken
        n_same_stem = Counter((path.parent, stem_of(path)) for path in inputs)
        waiting = {
            path: _candidates(path, n_same_stem[path.parent, stem_of(path)] > 1)
            for path in inputs
            if path not in stems
        }
        # In each round, every input without a stem proposes its next candidate. A stem that several inputs
        # propose goes to none of them, so that the result does not depend on the order of the inputs.
        while waiting:
            proposals = {path: next(candidates) for path, candidates in waiting.items()}
            n_proposals = Counter(stem.casefold() for stem in proposals.values())
            for path, stem in proposals.items():
                key = stem.casefold()
                if n_proposals[key] > 1 or key in taken:
                    continue
                if key not in orphaned or _has_checksum(path, self._checksums[key]):
                    stems[path] = stem
                    del waiting[path]
            taken |= set(n_proposals)
        return stems

    def refuse_foreign_events(self, stem: str) -> None:
        """Refuse to overwrite an events table that rtcx did not write, such as a BIDS sidecar."""
        events = self.folder / (stem + EVENTS)
        if events.is_file():
            with events.open("rb") as file:
                header = file.readline(1000).split()
            if header[:4] != [column.encode() for column in EVENT_COLUMNS] and stem not in self._owners:
                raise InputError(
                    f"A result would replace {events}, which rtcx did not write. Choose another --out."
                )

    def reusable_summary(self, stem: str, path: Path, settings_sha256: str) -> dict[str, Any] | None:
        """Return the stored summary if the results are complete and up to date, or else None."""
        summary = _read_summary(self.folder / (stem + SUMMARY))
        origin = _origin(summary)
        try:
            sizes = [result.stat().st_size for result in self.paths(stem)[:-1]]
            is_current = (
                origin.get("settings_sha256") == settings_sha256
                and origin.get("result_bytes") == sizes
                and origin.get("path") == str(path)
                and origin.get("sha256") == digest(path)
            )
        except OSError:
            return None
        return summary if is_current else None

    def publish(self, stem: str, texts: Mapping[str, str]) -> None:
        """Write one input's result files. `texts` holds the content for each of ENDINGS.

        The summary is removed first and written last, so that interrupted results are never reused.
        """
        (self.folder / (stem + SUMMARY)).unlink(missing_ok=True)
        for ending, path in zip(ENDINGS, self.paths(stem), strict=True):
            write_atomically(path, texts[ending])


def _candidates(path: Path, shares_stem: bool) -> Iterator[str]:
    """Yield increasingly specific stems for an input.

    After the plain name come the name with its extension (if another input differs only in that), then with
    parent folders, and finally with a checksum.
    """
    name = stem_of(path)
    yield _shortened(name)
    if shares_stem:
        name = path.name.replace(".", "_")
        yield _shortened(name)
    for folder in path.parts[-2:0:-1]:
        name = f"{folder}_{name}"
        yield _shortened(name)
    for attempt in count():
        # bytes(n) is n zero bytes, which is enough to give each attempt another checksum.
        checksum = hashlib.sha256(bytes(path) + bytes(attempt)).hexdigest()[:8]
        yield _shortened(f"{stem_of(path)}_{checksum}")


def _has_checksum(path: Path, checksum: object) -> bool:
    try:
        return digest(path) == checksum
    except OSError:
        return False


def _shortened(name: str) -> str:
    """Cut a name to MAX_STEM_BYTES from the front, so that it loses its folders before its file name."""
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
    """Return the part of a summary that records which input and settings it came from."""
    origin = summary.get("origin")
    return origin if isinstance(origin, dict) else {}
