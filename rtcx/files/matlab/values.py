"""The values in a MATLAB file, as plain Python.

A struct is a dict, a cell array or an array of structs is a list, text is a str (a list, if it has several
rows), numbers are an array without its axes of length 1, and anything else is None.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.limits import check_unpacked_size
from rtcx.errors import InputError

Struct = dict[str, Any]


class MemoryBudget:
    """A limit on the memory of a file's values, so that a small file cannot unpack into a huge one."""

    def __init__(self, path: Path) -> None:
        self._file_bytes = path.stat().st_size
        self._spent = 0

    def spend(self, n_bytes: int) -> None:
        """Count more bytes, and raise `InputError` if the total is over the limit."""
        self._spent += n_bytes
        check_unpacked_size(self._spent, self._file_bytes)


def damaged(cause: object) -> InputError:
    """Return the error for a truncated or damaged MATLAB file."""
    return InputError(f"It is cut or damaged ({cause!s:.150}). Copy it again, or save it again from MATLAB.")


def as_text(codes: NDArray[Any]) -> str | list[str]:
    """Decode a matrix of character codes, which has one text in each row."""
    dtype, codec = ("<u4", "utf-32-le") if codes.itemsize == 4 else ("<u2", "utf-16-le")
    rows = codes.reshape(len(codes), -1).astype(dtype) if codes.size else np.empty((1, 0), dtype)
    texts = [row.tobytes().decode(codec, "replace").strip("\0 ") for row in rows]
    return texts[0] if len(texts) == 1 else texts


def as_list(value: Any) -> list[Any]:
    """Return the items of a list. A list of one is stored as its item, and an empty one as an empty array."""
    is_empty = value is None or (isinstance(value, np.ndarray) and not value.size)
    return value if isinstance(value, list) else [] if is_empty else [value]


def field(struct: Any, *names: str) -> Any:
    """Return the first of these fields that a struct has, ignoring case and underscores, or None."""
    keys = {_normalise_name(key): key for key in struct} if isinstance(struct, dict) else {}
    for name in names if keys else ():
        if name in struct or _normalise_name(name) in keys:
            return struct[name if name in struct else keys[_normalise_name(name)]]
    return None


def numbers(value: Any) -> NDArray[np.float64]:
    """Return an array, or a list of scalars, as a flat float array. Other items become NaN."""
    if isinstance(value, np.ndarray):
        return value.astype(np.float64).ravel("F")
    return np.array([number(item) for item in value] if isinstance(value, list) else [], dtype=np.float64)


def number(value: Any) -> float:
    """Return a scalar as a float, and anything else as NaN."""
    return float(value.item()) if isinstance(value, np.ndarray) and value.size == 1 else np.nan


def texts(value: Any) -> list[str]:
    """Return words or numeric codes as strings, with an empty string for any other item."""
    items = list(numbers(value)) if isinstance(value, np.ndarray) else as_list(value)
    # Below, `code == code` is false only for NaN.
    codes = (item if isinstance(item, str | float) else number(item) for item in items)
    return [
        code.strip() if isinstance(code, str) else f"{code:.15g}" if code == code else "" for code in codes
    ]


def is_matrix(value: Any, n_axes: tuple[int, ...] = (2,)) -> bool:
    """Return whether a value is a non-empty array whose number of axes is among `n_axes`."""
    return isinstance(value, np.ndarray) and value.ndim in n_axes and value.size > 0


def select(variables: Struct, path: str) -> Any:
    """Return the value at a path such as `o.data` or `data{4}.X`, or None.

    A field of a list of structs gives the list of that field's values.
    """
    value: Any = variables
    for step in re.findall(r"[^.(){}\[\] ]+", path):
        if re.fullmatch(r"[0-9]{1,9}", step):
            items = as_list(value)
            value = items[int(step) - 1] if 0 < int(step) <= len(items) else None
        elif isinstance(value, list):
            value = column(value, step)
            value = value if any(item is not None for item in value) else None
        else:
            value = field(value, step)
    return None if value is variables else value


def walk(struct: Struct, prefix: str = "", depth: int = 2) -> Iterator[tuple[str, Any]]:
    """Yield (path, value) for each variable, descending into structs. `select` accepts the paths."""
    for name, value in struct.items():
        items = as_list(value)
        if depth and items and isinstance(items[0], dict):
            columns = value if isinstance(value, dict) else {key: column(items, key) for key in items[0]}
            yield from walk(columns, f"{prefix}{name}.", depth - 1)
        else:
            yield prefix + name, value


def column(structs: list[Any], name: str) -> list[Any]:
    """Return one field of each struct."""
    return [field(struct, name) for struct in structs]


def describe(value: Any) -> str:
    """Return a short description of a value, for messages."""
    if isinstance(value, np.ndarray):
        return f"{number(value):g}" if value.size == 1 else "×".join(map(str, value.shape)) + " numbers"
    if isinstance(value, list):
        if all(isinstance(item, str) for item in value):
            return f"{len(value)} texts"
        return f"{len(value)} cells; the first: {describe(value[0])}"
    return "text" if isinstance(value, str) else "struct" if isinstance(value, dict) else "unreadable type"


def _normalise_name(name: str) -> str:
    return name.lower().replace("_", "")
