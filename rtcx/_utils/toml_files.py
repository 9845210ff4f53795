"""Read the TOML files that users write, with a clear message for each kind of mistake."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rtcx._utils.storage import read_small_file
from rtcx._utils.text import decode_text
from rtcx.errors import InputError

MAX_TOML_BYTES = 1_000_000
INVISIBLE_SPACE = "[\u00a0\u202f\u200b\ufeff\x1a]"
"""Invisible characters that editors and web pages insert, and that TOML does not accept as spaces."""


def read_toml(path: Path, remedy: str) -> dict[str, Any]:
    """Read a TOML file in any common encoding. `remedy` ends the message if the file is unusable."""
    raw = read_small_file(path, MAX_TOML_BYTES, remedy)
    return parse_toml(re.sub(INVISIBLE_SPACE, " ", decode_text(raw)), remedy)


def parse_toml(text: str, remedy: str) -> dict[str, Any]:
    """Parse the text of a TOML file, and refuse an empty one."""
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'It is not valid TOML: {error}. Write key = value, with a decimal point and "straight quotes".'
        ) from None
    if not text.strip():
        raise InputError(f"It is empty. {remedy}")
    return settings
