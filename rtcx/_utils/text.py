"""Decode users' text in any usual encoding, and print it safely."""

import codecs
import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 4096
_AS_WESTERN = "rtcx-western"
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def decode_text(raw: bytes) -> str:
    """The text of a file in any usual encoding, with every line end as a line feed."""
    text = raw.decode(_encoding(raw[:_HEAD_BYTES]), _AS_WESTERN)
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> TextIO:
    """The same, for a file to be read line by line."""
    with path.open("rb") as file:
        encoding = _encoding(file.read(_HEAD_BYTES))
    return path.open(encoding=encoding, errors=_AS_WESTERN)


def decode_label(raw: bytes) -> str:
    """A field of a binary file, in UTF-8 or Western European, without its padding."""
    return raw.decode("utf-8", _AS_WESTERN).strip("\0 \t\r\n")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            return encoding
    return "utf-8"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are most likely from Windows in a Western language."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(_AS_WESTERN, _as_western)


def split_list(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Names from a list, or from one string with commas between them, as on the command line."""
    if isinstance(names, str):
        names = [name.strip() for name in names.rstrip(", ").split(",")] if names.strip() else None
    return () if names is None else tuple(map(str, names))


def counted(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


def quoted(path: str | Path) -> str:
    """Return a path or an argument as the user would type it in this system's shell."""
    return printable(subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path)))


def printable(text: str) -> str:
    """One line of text with control characters spelt out, so that it cannot steer a terminal or a table."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
