"""Detect a text table's separator and decimal mark, and parse its numbers.

`csv.Sniffer` is not used: it takes a decimal comma for the separator. With `thousands="."`, pandas reads a
stray 1.5 as 15.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.errors import InputError

_NO_VALUE = re.compile(r"|[-.?]|[-+]?(?:nan|inf|infinity)|n/?a|null|none|#[A-Z/0]+[!?]?", re.IGNORECASE)
_CLOCK = re.compile(r"(?<![\d:])(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d{1,9})?)")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' ’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' ’]\d{3})+(?:,\d*)?"),
}
_TWO_INTEGERS = re.compile(r"(-?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")
_HAS_MARK = re.compile(r"\d[.,]\d")
_OTHER_MARK = {".": ",", ",": "."}
_MAX_NUMBER_LENGTH = 64


@dataclass(frozen=True)
class Dialect:
    """How a table separates its cells and writes its numbers."""

    separator: str | None
    """The separator: None for white space, or a line feed if each line is one cell."""
    decimal: str = "."
    is_settled: bool = True
    """Whether the decimal mark is known. It is unknown while only integers have been seen."""

    def settled_by(self, rows: Sequence[Sequence[str]]) -> "Dialect":
        """Return the dialect with the decimal mark of these rows, if the mark was still unknown."""
        if self.is_settled:
            return self
        marked = [row for row in rows if _HAS_MARK.search("\n".join(row))][:100]
        mark = _decimal_mark([*marked, *rows[-100:]]) if marked else None
        return Dialect(self.separator, mark) if mark else self

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.separator)
        if self.separator == "\n":
            return [line.strip().strip('"')]
        try:
            spaced = line if self.separator else line.strip().replace("\t", " ")
            return next(csv.reader([spaced], delimiter=self.separator or " ", skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        """Return a cell's value: NaN if the cell marks a missing value, and None if it is other text."""
        text = cell.strip()
        if len(text) > _MAX_NUMBER_LENGTH or "_" in text:
            return None
        if _NO_VALUE.fullmatch(text):
            return math.nan
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        # Spreadsheets may write a negative number in brackets, or with the minus sign last.
        if text[0] + text[-1] == "()":
            text = "-" + text[1:-1]
        elif text[-1] == "-":
            text = "-" + text[:-1]
        if _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(f"[{_OTHER_MARK[self.decimal]}' ’]", "", text)
        try:
            return None if _OTHER_MARK[self.decimal] in text else float(text.replace(",", "."))
        except ValueError:
            return None

    def has_number(self, cell: str) -> bool:
        """Return whether a cell holds a finite number."""
        value = self.number(cell)
        return value is not None and math.isfinite(value)

    def numbers(self, cells: Sequence[str], *, clock: bool = False) -> tuple[Floats, list[int]]:
        """Return a column's values, and the indices of the cells that hold other text.

        With `clock`, a time such as 12:00:53.3 is converted to seconds.
        """
        joined = "\n".join(cells)
        if _OTHER_MARK[self.decimal] not in joined and "_" not in joined:
            try:
                plain = cells if self.decimal == "." else joined.replace(",", ".").split("\n")
                return np.array(plain, dtype=np.float64), []
            except ValueError:
                pass
        value_of = {
            cell: clock_s(cell) if clock and ":" in cell else self.number(cell) for cell in set(cells)
        }
        values = [value_of[cell] for cell in cells]
        return np.array(values, dtype=np.float64), [
            index for index, value in enumerate(values) if value is None
        ]


def clock_s(cell: str) -> float | None:
    """Return the time of day in a cell as seconds, ignoring any date, or None if there is no time."""
    found = _CLOCK.search(cell)
    return (
        3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", ".")) if found else None
    )


def find_dialect(lines: Sequence[str], n_named_channels: int) -> Dialect:
    """Detect the dialect of a table's first lines. The later ones decide, since titles may come first."""
    body = [line for line in lines if re.search(r"(?i)\d|\bnan\b", line)]
    body = body[max(len(body) // 2, len(body) - 100) :]
    separator = _separator(lines, body, n_named_channels)
    unsettled = Dialect(separator, is_settled=False)
    return unsettled.settled_by([unsettled.split(line) for line in body])


def _separator(lines: Sequence[str], body: Sequence[str], n_named_channels: int) -> str | None:
    """Detect the separator from the `body` lines, in the form of `Dialect.separator`."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in body]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in unquoted) > len(body):
            # A tab can also be padding after each comma.
            padded = separator == "\t" and all(",\t" in line for line in unquoted)
            return "," if padded else separator
    if all(map(_TWO_INTEGERS.fullmatch, unquoted)) and any("," in line for line in unquoted):
        return "\n" if _is_one_column(lines, n_named_channels) else ","
    spaced = [line.split(" ") for line in unquoted]
    decimal_comma = Dialect(None, ",")
    if all(
        len(words) > 1 and all(decimal_comma.number(word) is not None for word in words) for words in spaced
    ):
        return "," if any(", " in line for line in unquoted) else None
    if 2 * sum("," in line for line in unquoted) > len(body):
        return ","
    return None if 2 * sum(len(words) > 1 for words in spaced) > len(body) else "\n"


def _is_one_column(lines: Sequence[str], n_named_channels: int) -> bool:
    """Return whether lines such as 12,5 are one number with a decimal comma, rather than two integers."""
    found = [_TWO_INTEGERS.fullmatch(line.strip()) for line in lines]
    pairs = [(pair[1], pair[2]) for pair in found if pair]
    first = next(index for index, pair in enumerate(found) if pair) if pairs else len(lines)
    if any(re.search(r",\s*-|\.", line) for line in lines[first:]):
        return False
    if any(whole == "-0" or re.match(r"0\d|\d+[eE]", part or "") for whole, part in pairs):
        return True
    if sum(part is None for _, part in pairs[:-1]) > len(pairs) / 100:
        return True
    if first and (names := lines[first - 1].strip()) and ("," in names or " " not in names):
        return "," not in names
    if [whole for whole, _ in pairs] in ([str(n + start) for n in range(len(pairs))] for start in (0, 1)):
        return False
    if n_named_channels:
        return n_named_channels == 1
    raise InputError(
        f"A line such as {lines[-1].strip()!r} is either one number with a decimal comma, or two. "
        "Name the one channel, or the two, with --channels."
    )


def _decimal_mark(rows: Sequence[Sequence[str]]) -> str | None:
    """Return the decimal mark that most cells use, or None if no cell has one."""
    columns = [[cell.strip() for cell in column] for column in zip_longest(*rows, fillvalue="")]
    point, comma = Dialect(None, "."), Dialect(None, ",")
    votes = {".": 0, ",": 0}
    ambiguous = []
    for column in columns:
        either = []
        for cell in column:
            if "." in cell or "," in cell:
                as_point, as_comma = point.has_number(cell), comma.has_number(cell)
                if as_point and as_comma:
                    either.append(cell)
                elif as_point or as_comma:
                    votes["." if as_point else ","] += 1
        # If a whole column has three digits after the mark, they are decimals and not thousands.
        if either and len(either) >= sum(map(bool, column)) - 1:
            votes["." if "." in either[0] else ","] += 1
        ambiguous += either
    if ambiguous and not any(votes.values()):
        raise InputError(
            f"Among whole numbers, {ambiguous[0]!r} could have decimals or a thousands separator. "
            "Save the table without thousands separators."
        )
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
