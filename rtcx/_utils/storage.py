"""Read small files within a size limit, and write files atomically."""

import errno
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from rtcx._utils.text import decode_text
from rtcx.errors import InputError

_IN_USE_TIMEOUT_S = 1.0
# ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION
_WINDOWS_IN_USE_ERRORS = (5, 32)


def read_small_file(path: Path, max_bytes: int, remedy: str) -> bytes:
    """Read a small file, such as a config or a model, and refuse one larger than `max_bytes`.

    Error messages end with `remedy`. The caller must add the name of the file to those that begin "It".
    """
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). {remedy}") from None
    if len(raw) > max_bytes:
        raise InputError(f"It is over the limit of {max_bytes} bytes. {remedy}")
    return raw


def read_json(path: Path, max_bytes: int, remedy: str) -> Any:
    """Read a JSON file in any common encoding. The arguments are those of `read_small_file`."""
    text = decode_text(read_small_file(path, max_bytes, remedy))
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON ({error}). {remedy}") from None


def sync(descriptor: int) -> None:
    """Wait until a file's data are on the disk."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network and FUSE file systems have no fsync.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a file that replaces `path` only once it is complete and on the disk."""
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            yield file
            file.flush()
            sync(file.fileno())
        _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    # Sync the folder too, so that the new name survives a power cut. Windows cannot open a folder.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


def _replace(source: Path, target: Path) -> None:
    """Rename `source` to `target`, and wait briefly if another program has one of them open.

    Windows cannot replace an open file, and virus scanners and sync clients open every new file for a moment.
    """
    deadline = time.monotonic() + _IN_USE_TIMEOUT_S
    while True:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not _may_be_in_use(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _may_be_in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _WINDOWS_IN_USE_ERRORS


def write_atomically(path: Path, text: str) -> None:
    """Write text to a file, so that a crash leaves either the whole old file or the whole new one."""
    with replacing(path) as file:
        file.write(text)


def write_remedy(error: OSError, otherwise: str) -> str:
    """Return the remedy for a failed write: `otherwise`, unless the disk is full or the file is open."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space, and give the same command again."
    if _may_be_in_use(error):
        return f"{otherwise} Or, if another program such as Excel has the file open, close it there."
    return otherwise
