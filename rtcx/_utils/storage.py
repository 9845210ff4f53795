"""Small files, read within a size limit and written atomically."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)
