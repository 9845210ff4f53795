"""Detect and transpose a text table that has a row for each channel."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from rtcx._utils.limits import MAX_CHANNELS
from rtcx._utils.text import counted, open_text
from rtcx.channels.montage import electrode
from rtcx.errors import InputError, warn
from rtcx.files.text.dialect import find_dialect
from rtcx.files.text.lines import COMMENT, read_lines

_WIDE_COLUMNS = 64
_MAX_BYTES = 2**27
_EXCERPT_CHARACTERS = 2000
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")
_REMEDY = "Save it with a column for each channel, or as .npy."


def has_channels_as_rows(top: Sequence[str], path: Path) -> bool:
    """Return whether a table has far more columns than rows, and no channel names above the columns."""
    longest = max(top, key=len)
    if len(_NUMBER.findall(longest)) <= _WIDE_COLUMNS:
        return False
    names = (re.split(r'[,;\t|"]', line[:_EXCERPT_CHARACTERS])[1:] for line in top[:5])
    if any(
        sum(bool(electrode(name) or re.match(r"(?i) *(?:ch|e[ex]g|elec)", name)) for name in row) > 3
        for row in names
    ):
        return False
    width = len(find_dialect([_excerpt(line) for line in top], 2).split(longest))
    if width <= _WIDE_COLUMNS:
        return False
    with open_text(path) as file:
        pieces = iter(lambda: file.read(2**20), "")
        n_rows = sum(piece.count("\n") for piece in islice(pieces, _MAX_BYTES // 2**20))
    return 2 * n_rows < width or (width > MAX_CHANNELS and n_rows <= MAX_CHANNELS)


def transposed_lines(path: Path) -> list[str]:
    """Return the table's titles as comments, followed by one line for each of its columns."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"Its rows are the channels, and it is over {_MAX_BYTES // 2**20} MiB. {_REMEDY}")
    lines = [text.rstrip("\n") for _, text in read_lines(path, None, _MAX_BYTES) if re.search(r"\w", text)]
    longest = max(map(len, lines))
    # The table begins at the first line that is not a title and is over 1/20 as long as the longest.
    first = next(
        index for index, line in enumerate(lines) if 20 * len(line) > longest and not _is_title(line)
    )
    table = [line for line in lines[first:] if not COMMENT.match(line)]
    dialect = find_dialect([_excerpt(line) for line in table], 2)
    rows = [dialect.split(line.rstrip(" ")) for line in table]
    if len({len(row) for row in rows}) != 1 or len(rows) > MAX_CHANNELS + 1:
        raise InputError(
            f"Its rows seem to be the channels, but they differ in length or are too many. {_REMEDY}"
        )
    warn(f"{path.name} has {len(rows[0])} columns and {counted(len(rows), 'row')}: taking rows for channels.")
    transposed = io.StringIO()
    writer = csv.writer(
        transposed, delimiter=(dialect.separator or "").strip("\n") or "\t", lineterminator="\n"
    )
    writer.writerows(filter(any, zip(*rows, strict=True)))
    return [f"# {line}\n" for line in lines[:first]] + transposed.getvalue().splitlines(keepends=True)


def _is_title(line: str) -> bool:
    """Return whether the start of a line has too few cells to be a row of samples."""
    return len(re.findall(r"[^\s,;|]+", line[:_EXCERPT_CHARACTERS])) <= _WIDE_COLUMNS / 2


def _excerpt(line: str) -> str:
    """Return the start of a line, cut at the end of a cell."""
    return (
        re.sub(r"[\s,;|][^\s;|]{0,40}$", "", line[:_EXCERPT_CHARACTERS])
        if len(line) > _EXCERPT_CHARACTERS
        else line.rstrip("\n")
    )
