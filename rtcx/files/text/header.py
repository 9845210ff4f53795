"""Parse the top of a text table: its titles and comments, its column names, and where its data begin."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_CHANNELS, check_source_size
from rtcx._utils.progress import Progress
from rtcx.channels.montage import electrode, looks_auxiliary
from rtcx.errors import InputError
from rtcx.files.text.dialect import Dialect, clock_s, find_dialect
from rtcx.files.text.lines import COMMENT, TextLine, read_lines
from rtcx.files.text.sideways import has_channels_as_rows, transposed_lines

_HEAD_LINES = 600
_HEAD_CELLS = 40_000
_MAX_CELL_CHARACTERS = 200
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f\ufffd]")
_SD_CARD_ROW = re.compile(r"[0-9A-F]{2}(?:,[0-9A-F]{6}){8}(?:(?:,[0-9A-F]{6}){8})?(?=(?:,[0-9A-F]{4})*,?$)")
_NAME_BESIDE_NUMBERS = re.compile(
    r"(?i)time(?:[ _]?stamps?|:[\d.,]+hz| ?\(.*\))?|epoch|sample|index|unnamed.*|label|class|marker"
)
_UNKNOWN_FORMAT = (
    "It is not a recording in a format that rtcx reads: XDF, EDF, BDF, GDF, FIF, BrainVision, EEGLAB, "
    "MATLAB, BCI2000, .npy, a text table of numbers, or one that mne reads. Export it in one of those."
)


@dataclass(frozen=True)
class Head:
    """The header and the first rows of a table, from which its layout is detected."""

    sample: Floats
    """The first rows of data, with NaN where a cell is not a number."""
    names: Sequence[str] = ()
    units: Sequence[str] = ()
    titles: str = ""
    clock_columns: Sequence[int] = ()
    """The columns of times such as 12:00:53.329."""
    other_columns: Sequence[int] = ()
    """The columns that are empty or hold words."""
    dialect: Dialect = field(default_factory=lambda: Dialect(","))
    from_sd_card: bool = False
    blank_columns: Sequence[int] = ()
    has_spare_column: bool = False
    """Whether the rows end in an unnamed blank cell, which may hold a marker in later rows."""

    @property
    def numeric_columns(self) -> list[int]:
        return [column for column in range(self.sample.shape[1]) if column not in self.other_columns]


def read_head(
    path: Path, n_named_channels: int, progress: Progress | None
) -> tuple[Head, Iterator[TextLine]]:
    """Return the head of a table, and an iterator over all its data lines."""
    source = _line_source(path)
    top = _first_lines(source(None))
    from_sd_card = 2 * sum(bool(_SD_CARD_ROW.match(line.text.strip())) for line in top) > len(top)
    if from_sd_card:
        top = _first_lines(_decode_sd_card(source(None)))
    plain = [line for line in top if not COMMENT.match(line.text)]
    texts = [line.text.rstrip("\n") for line in plain]
    dialect = find_dialect(texts, n_named_channels)
    rows = [
        [cell.strip()[:_MAX_CELL_CHARACTERS].replace("\xa0", " ") for cell in dialect.split(text)]
        for text in texts
    ]
    numeric = _numeric_columns(rows, dialect)
    first, names, units = _find_start(rows, numeric, dialect)
    if first == len(rows):
        raise InputError("It has column names but no rows of numbers. Check that recording had started.")
    titles = [line.text for line in top if line.number < plain[first].number]
    body = rows[first:]
    names = names or _commented_names(titles, dialect, _usual_width(body))
    if labels := re.search(r"labels:(COUNTER [\w ]+)", "".join(titles)):
        # Older Emotiv files list their column names among the settings in the first line.
        names, units = labels[1].split(), []
    if names and _usual_width(body) == len(names) + 1 and body[-1][0].isdigit() and body[-1][-1]:
        # R writes no column name for its row numbers.
        names = ["", *names]
    width = max(len(names), _usual_width(body))
    # Drop the columns at the end that have neither a name nor a value.
    while (
        not any(names[width - 1 :])
        and width > 1
        and not any(len(row) >= width and row[width - 1] for row in body)
    ):
        width -= 1
    # The extra row of blanks ensures that there are `width` columns. It becomes the last cell of each.
    columns = list(zip_longest(*(row[:width] for row in body), [""] * width, fillvalue=""))
    clocks = [
        column for column, cells in enumerate(columns) if ":" in cells[-2] + cells[0] and _are_clocks(cells)
    ]
    sample = np.array(
        [dialect.numbers(cells[:-1], clock=column in clocks)[0] for column, cells in enumerate(columns)]
    )
    names, units = ([*row, *[""] * width][:width] if row else [] for row in (names, units))
    others = [column for column, cells in enumerate(columns) if _is_non_numeric(cells, dialect)]
    blanks = [column for column in others if not any(columns[column])]
    others = [column for column in others if column not in clocks]
    has_spare = not names and width < _usual_width(body)
    head = Head(
        sample.T, names, units, "".join(titles), clocks, others, dialect, from_sd_card, blanks, has_spare
    )
    return head, _data_lines(source(progress), plain[first].number, from_sd_card)


def _line_source(path: Path) -> Callable[[Progress | None], Iterator[TextLine]]:
    """Return a function that gives the table's lines, transposed if it has a row for each channel."""
    top = [line.text for line in _first_lines(read_lines(path)) if not COMMENT.match(line.text)]
    if not (top and has_channels_as_rows(top, path)):
        return partial(read_lines, path)
    transposed = list(map(TextLine._make, enumerate(transposed_lines(path), 1)))
    return lambda _: iter(transposed)


def _data_lines(lines: Iterator[TextLine], first_number: int, from_sd_card: bool) -> Iterator[TextLine]:
    lines = _decode_sd_card(lines) if from_sd_card else lines
    return (line for line in lines if line.number >= first_number and not COMMENT.match(line.text))


def _decode_sd_card(lines: Iterator[TextLine]) -> Iterator[TextLine]:
    """Convert the 24-bit hexadecimal rows of an OpenBCI SD card to decimal, and skip all other lines."""
    for number, text in lines:
        if found := _SD_CARD_ROW.match(text.strip()):
            # The XOR and the subtraction extend the sign of a 24-bit number.
            counts = ((int(cell, 16) ^ 0x800000) - 0x800000 for cell in found[0].split(","))
            yield TextLine(number, ",".join(map(str, counts)) + "\n")


def _first_lines(lines: Iterator[TextLine]) -> list[TextLine]:
    """Return the first lines of a file, and refuse one that is empty or binary."""
    top, n_characters = [], 0
    for line in islice(lines, _HEAD_LINES):
        top.append(line)
        n_characters += len(line.text)
        if n_characters > 8 * _HEAD_CELLS:
            break
    if not top:
        raise InputError("It is empty but for blank lines. Record, copy or export it again.")
    if sum(len(_BINARY.findall(line.text)) for line in top) > max(n_characters / 50, 2):
        raise InputError(_UNKNOWN_FORMAT)
    return top


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _is_value(cell: str, dialect: Dialect) -> bool:
    return dialect.has_number(cell) or cell.lower() == "nan"


def _is_non_numeric(cells: Sequence[str], dialect: Dialect) -> bool:
    """Return whether a column has no numbers, or only a few codes among its words or blanks."""
    n_values = sum(_is_value(cell, dialect) for cell in cells)
    n_words = sum(dialect.number(cell) is None for cell in cells)
    return not n_values or 2 * n_values < n_words or 10 * n_values < cells.count("") - 1


def _numeric_columns(rows: Sequence[Sequence[str]], dialect: Dialect) -> list[int]:
    """Return the columns that hold mostly numbers in the later rows."""
    later = rows[max(len(rows) // 2, len(rows) - 20) :]
    if later and (width := max(map(len, later))) > 2 * MAX_CHANNELS:
        check_source_size(sfreq=1, n_channels=width)
    counts = Counter(column for row in later for column, cell in enumerate(row) if _is_value(cell, dialect))
    if not counts:
        is_header = not rows or 2 * _n_known_names(rows[-1]) > len(rows[-1]) or any(map(electrode, rows[-1]))
        raise InputError(
            "It has no rows of numbers. Check that recording had started." if is_header else _UNKNOWN_FORMAT
        )
    return sorted(column for column, count in counts.items() if 2 * count >= max(counts.values()))


def _find_start(
    rows: Sequence[list[str]], numeric: Sequence[int], dialect: Dialect
) -> tuple[int, list[str], list[str]]:
    """Return the index of the first row of data, and the rows of names and of units above it."""
    first, candidates = len(rows), []
    for index, row in enumerate(rows):
        cells = [row[column] if column < len(row) else "" for column in numeric]
        n_numbers = sum(_is_value(cell, dialect) for cell in cells)
        n_words = sum(dialect.number(cell) is None for cell in cells)
        if _is_numbered_header(row, rows[index + 1 : index + 2], dialect) or _is_header_with_numbers(
            row, numeric, dialect
        ):
            candidates.append(index)
        elif 2 * n_numbers > len(numeric) or (
            n_numbers and not n_words and len(row) > numeric[-1] and candidates
        ):
            first = index
            break
        elif candidates[-1:] == [index - 1] and set(row) <= {"", "-"}:
            # This is a row of units, for columns that have no unit.
            candidates.append(index)
        elif 2 * n_words > len(numeric) or (n_words and not n_numbers and len(row) > numeric[-1]):
            candidates.append(index)
    else:
        if not candidates:
            raise InputError(_UNKNOWN_FORMAT)
    if not candidates:
        return first, [], []
    names_row = max(candidates, key=lambda index: (_n_known_names(rows[index]), index))
    names = rows[names_row]
    if _is_title(names, numeric):
        return first, [], []
    has_units = names_row + 1 in candidates
    return max(candidates) + 1, names, rows[names_row + 1] if has_units else []


def _is_numbered_header(row: Sequence[str], below: Sequence[Sequence[str]], dialect: Dialect) -> bool:
    """Return whether a row is a header that numbers its channels, such as `0,1,2` or `trial,1,2,label`."""
    has_row_name = not dialect.has_number(row[0])
    cells = [cell for cell in (row[1:] if has_row_name else row) if cell]
    numbered = [cell for cell in cells if dialect.number(cell) is not None]
    values = list(map(dialect.number, numbered))
    if not (len(values) > 1 and any(values == [*range(start, start + len(values))] for start in (0, 1))):
        return False
    has_decimals_below = any("." in cell or "," in cell for cell in chain(*below))
    has_names_too = len(cells) > len(values) > 2
    return has_row_name or (all(map(str.isdigit, numbered)) and (has_decimals_below or has_names_too))


def _is_header_with_numbers(row: Sequence[str], numeric: Sequence[int], dialect: Dialect) -> bool:
    """Return whether a row is a header such as `Time,3,7`, with a known name and numbered channels."""
    cells = [row[column] for column in numeric if column < len(row)]
    numbers = [value for cell in cells if (value := dialect.number(cell)) is not None]
    is_numbering = len(set(numbers)) == len(numbers) > 1 and not any(value % 1 > 0 for value in numbers)
    has_name = any(map(_NAME_BESIDE_NUMBERS.fullmatch, cells))
    return len(cells) == len(numeric) and has_name and (is_numbering or "Epoch" in cells)


def _n_known_names(row: Sequence[str]) -> int:
    return sum(
        bool(electrode(cell) or looks_auxiliary(cell) or re.match(r"(?i)e[ex]g|ch", cell)) for cell in row
    )


def _is_title(row: Sequence[str], numeric: Sequence[int]) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) == 1 and not electrode(filled[0]) and (len(numeric) > 2 or " " in filled[0])


def _commented_names(titles: Sequence[str], dialect: Dialect, width: int) -> list[str]:
    """Return the column names in the last comment line, where `numpy.savetxt` puts them."""
    text = titles[-1].lstrip("#%/ ").strip() if titles else ""
    for names in (dialect.split(text), text.replace(",", " ").split()):
        if len(names) == width and any(electrode(name) for name in names):
            return [name.strip() for name in names]
    return []


def _are_clocks(cells: Sequence[str]) -> bool:
    return 2 * sum(clock_s(cell) is not None for cell in cells) >= len(cells)
