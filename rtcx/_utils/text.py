"""Decode users' text in any usual encoding, split lists of names, and format text for printing."""

import codecs
import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 4096
# The name under which `_as_western` is registered as a handler of decoding errors.
_AS_WESTERN = "rtcx-western"
# Control codes, line separators, marks that change the direction of text, and lone surrogates.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def decode_text(raw: bytes) -> str:
    """Decode the contents of a file in any common encoding, and convert every line ending to a line feed."""
    text = raw.decode(_encoding(raw[:_HEAD_BYTES]), _AS_WESTERN)
    # CR CR LF is one line ending that was converted twice, as by Python's csv module on Windows.
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> TextIO:
    """Open a text file in any common encoding, to read it line by line. CR CR LF gives a blank line."""
    with path.open("rb") as file:
        encoding = _encoding(file.read(_HEAD_BYTES))
    return path.open(encoding=encoding, errors=_AS_WESTERN)


def decode_label(raw: bytes) -> str:
    """Decode a text field of a binary file as UTF-8 or Windows-1252, and strip its padding."""
    return raw.decode("utf-8", _AS_WESTERN).strip("\0 \t\r\n")


def _encoding(head: bytes) -> str:
    """Detect the encoding from the first bytes: by a byte order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16, the high byte of most characters is zero, and the low byte rarely is.
    half_the_characters = len(head) / 4
    for high, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high_bytes, low_bytes = head[high::2], head[1 - high :: 2]
        if high_bytes.count(0) > half_the_characters > low_bytes.count(0):
            return encoding
    return "utf-8"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not valid UTF-8 as Windows-1252, which is their most likely encoding."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(_AS_WESTERN, _as_western)


def split_list(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Convert a list of names, or one comma-separated string as on the command line, to a tuple."""
    if isinstance(names, str):
        names = [name.strip() for name in names.rstrip(", ").split(",")] if names.strip() else None
    return () if names is None else tuple(map(str, names))


def counted(n: int, noun: str) -> str:
    """Return a count with its noun, such as "1 channel" or "2 channels"."""
    return f"{n} {noun}{'' if n == 1 else 's'}"


def quoted(path: str | Path) -> str:
    """Quote a path or an argument for this system's shell.

    On Windows, `$`, `%` and the backtick are not protected, because no quoting suits both cmd and PowerShell.
    """
    if os.name != "nt":
        return printable(shlex.quote(str(path)))
    text = subprocess.list2cmdline([path])
    # list2cmdline adds quotes only for spaces, but cmd and PowerShell also act on these characters.
    if re.fullmatch(r"[^ ]*[&|<>^();'][^ ]*", text):
        # Backslashes before the closing quote must be doubled.
        text = '"' + re.sub(r"\\+$", r"\g<0>\g<0>", text) + '"'
    return printable(text)


def printable(text: str) -> str:
    """Escape the control characters in a text, so that it stays on one line and cannot control a terminal."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
