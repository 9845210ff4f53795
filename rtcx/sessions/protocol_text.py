"""Read a protocol file so that its texts reach the participant exactly as they were written."""

import re
from pathlib import Path
from typing import Any

from rtcx._utils.storage import read_small_file
from rtcx._utils.text import decode_text
from rtcx._utils.toml_files import INVISIBLE_SPACE, MAX_TOML_BYTES, parse_toml
from rtcx.errors import InputError

# A string that is never closed matches too, which keeps the search linear. The parser reports it.
_STRING_OR_COMMENT = "|".join(
    (
        r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)',
        r"'{3}.*?(?:'{3,5}|\Z)",
        r'"(?:\\.|[^"\\\n])*"?',
        r"'[^'\n]*'?",
        r"#[^\n]*",
    )
)
# The non-ASCII letters of German, French, Spanish, Portuguese, Italian, Catalan, Dutch and the Nordic
# languages. Text in another code page, read as Windows-1252, mixes these alphabets or falls outside them.
_ALPHABETS = (
    *("äöüßé", "àâæçéèêëîïôœùûü", "áéíñóúü¿¡ªº", "áàâãçéêíóôõúªº", "àèéìòù"),
    *("àçèéíïòóúü", "éèëïóöü", "æøåé", "åäöé"),
)
_SIGNS = "\u00a0\u00ad\u2013\u2014\u2018\u2019\u201a\u00b4“”„«»…•·°±§©®€µ"


def read_protocol_toml(path: Path, remedy: str) -> dict[str, Any]:
    """Read a protocol file as `read_toml` does, but without altering its strings.

    Invisible spaces are replaced only outside strings, and a file whose encoding is uncertain is refused.
    """
    raw = read_small_file(path, MAX_TOML_BYTES, remedy)
    text = decode_text(raw)
    if "\ufffd" in text or not (_is_unicode(raw) or _looks_western_european(text)):
        line = next(number for number, each in enumerate(text.split("\n"), 1) if not each.isascii())
        raise InputError(
            f"Its encoding cannot be determined, so the letters from line {line} on might be shown wrongly. "
            "Open it in an editor, check the texts, and save it as UTF-8."
        )
    # Strings and comments are matched only so that they are put back unchanged.
    tidy = re.sub(
        f"({_STRING_OR_COMMENT})|{INVISIBLE_SPACE}", lambda found: found[1] or " ", text, flags=re.S
    )
    return parse_toml(tidy.replace("\x1a", " "), remedy)


def _is_unicode(raw: bytes) -> bool:
    """Return whether these bytes are UTF-8, or else UTF-16 or UTF-32, in which ASCII has zero bytes."""
    return b"\0" in raw or raw.decode("utf-8", "ignore").encode() == raw


def _looks_western_european(text: str) -> bool:
    """Return whether text that was read as Windows-1252 looks like one Western European language."""
    letters = "".join(" " if char in _SIGNS else char for char in text).lower()
    used = {char for char in letters if not char.isascii()}
    # Another script shows as four non-ASCII letters in a row, or as a whole word of two or more.
    has_foreign_word = re.search(r"[^\x00-\x7f]{4}|(?<![a-z])[^\x00-\x7f]{2,}(?![^\W\d])", letters)
    return not has_foreign_word and any(used <= set(alphabet) for alphabet in _ALPHABETS)
