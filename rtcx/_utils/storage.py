"""Small files, read within a size limit and written atomically."""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from rtcx._utils.text import decode_text
from rtcx.errors import InputError


def read_small_file(path: Path, most_bytes: int, remedy: str) -> bytes:
    """A config, a model or the like. Errors end with `remedy`; the caller says which file they concern."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). {remedy}") from None
    if len(raw) > most_bytes:
        raise InputError(f"It is over the limit of {most_bytes} bytes. {remedy}")
    return raw


def read_json(path: Path, most_bytes: int, remedy: str) -> Any:
    text = decode_text(read_small_file(path, most_bytes, remedy))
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
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    # Syncing the folder makes the new name last too. Windows cannot open a folder.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


def write_atomically(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def write_remedy(error: OSError, otherwise: str) -> str:
    """Say what to do about a failed write: free some space if the disk is full, or else `otherwise`."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return "Free some space, and give the same command again." if is_full else otherwise
