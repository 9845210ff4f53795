"""Users' text: decoded however it was saved, and printed as text only."""

import codecs
import re

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def decode_text(raw: bytes) -> str:
    """The text of a file in any usual encoding, with every line end as a line feed."""
    return _decode(raw).lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    head = raw[:4096]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            return raw.decode(encoding, errors="replace")
    return _decode_unmarked(raw)


def decode_label(raw: bytes) -> str:
    """A field of a binary file, in UTF-8 or Western European, without its padding."""
    return _decode_unmarked(raw).strip("\0 \t\r\n")


def _decode_unmarked(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """One line of text with control characters spelt out, so that it cannot steer a terminal or a table."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
