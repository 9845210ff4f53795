"""Small JSON files that a user hands in, such as a model."""

import json
from pathlib import Path
from typing import Any

from rtcx.errors import InputError
from rtcx.text import decode_text


def read_json(path: Path, most_bytes: int, remedy: str) -> Any:
    """The file's content. Errors end with `remedy`; the caller says which file they concern."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). {remedy}") from None
    if len(raw) > most_bytes:
        raise InputError(f"It is over the limit of {most_bytes} bytes. {remedy}")
    try:
        return json.loads(decode_text(raw))
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON ({error}). {remedy}") from None
