"""Write TSV tables and JSON atomically."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtcx._utils.storage import replacing, write_atomically
from rtcx._utils.text import printable

NO_VALUE = "n/a"
FORMULA_START = r'[ "]*[-=+@]'


def write_tsv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table with numbers in full precision, and with NaN and None as `n/a`."""
    with replacing(path) as file:
        file.write("\t".join(map(_format_cell, header)) + "\n")
        file.writelines("\t".join(map(_format_cell, row)) + "\n" for row in rows)


def write_json(path: Path, value: Any) -> None:
    """Write JSON, with null for NaN and infinities, which JSON cannot hold."""
    write_atomically(
        path, json.dumps(_to_builtin(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    )


def not_a_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if re.match(FORMULA_START, text) else text


def _format_cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        # Only NaN differs from itself.
        return repr(float(value)) if value == value else NO_VALUE
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if value is None:
        return NO_VALUE
    text = not_a_formula(printable(str(value)))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _to_builtin(value: Any) -> Any:
    """Convert a value to the built-in types that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _to_builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_builtin(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
