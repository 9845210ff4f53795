"""Check that files have not changed since they were opened, because samples are read on demand."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rtcx.errors import InputError

_TAIL_BYTES = 65_536


class _FileState(NamedTuple):
    size: int
    modified_ns: int
    inode: int


class OpenedFiles:
    """The state of some files at the time when they were opened."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._states = {path: state for path in paths if (state := _file_state(path))}
        self._tails = {path: _tail_digest(path, state.size) for path, state in self._states.items()}

    def check(self) -> None:
        """Raise `InputError` if a file has changed, other than by growing as it does while being recorded.

        A file counts as having only grown if the last 64 KiB of its earlier content are the same. A missing
        file is not reported here, because reading its samples fails with a clearer message.
        """
        for path, before in self._states.items():
            now = _file_state(path)
            if now is None or now == before:
                continue
            has_only_grown = now.size > before.size and _tail_digest(path, before.size) == self._tails[path]
            if not has_only_grown:
                raise InputError(f"{path} has changed since it was opened. Open it again.")


def _file_state(path: Path) -> _FileState | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _FileState(status.st_size, status.st_mtime_ns, status.st_ino)


def _tail_digest(path: Path, size: int) -> bytes:
    """Return a digest of the bytes just before position `size`."""
    with path.open("rb") as file:
        file.seek(max(size - _TAIL_BYTES, 0))
        return hashlib.sha256(file.read(min(size, _TAIL_BYTES))).digest()
