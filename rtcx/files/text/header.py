"""The top of a text table: its titles and comments, its column names, and where its data begin."""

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
from rtcx.files.text.sideways import lies_on_its_side, turned_lines

_HEAD_LINES = 600
_HEAD_CELLS = 40_000
_MAX_CELL_CHARACTERS = 200
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f\ufffd]")
_SD_CARD_ROW = re.compile(r"[0-9A-F]{2}(?:,[0-9A-F]{6}){8}(?:(?:,[0-9A-F]{6}){8})?(?=(?:,[0-9A-F]{4})*,?$)")
_NAME_BESIDE_NUMBERS = re.compile(
    r"(?i)time(?:[ _]?stamps?|:[\d.,]+hz| ?\(.*\))?|epoch|sample|index|unnamed.*|label|class|marker"
)
_UNKNOWN = (
    "It is not a recording in a format that rtcx reads: XDF, EDF, BDF, GDF, FIF, BrainVision, EEGLAB, "
    "MATLAB, BCI2000, .npy, a text table of numbers, or one that mne reads. Export it in one of those."
)


@dataclass(frozen=True)
class Head:
    """What the layout of a table is judged by."""

    sample: Floats
    """The first rows, with NaN for no number."""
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
    """Whether the rows end in a blank cell with no name, in which a marker may come later."""

    @property
    def numeric_columns(self) -> list[int]:
        return [at for at in range(self.sample.shape[1]) if at not in self.other_columns]


def read_head(
    path: Path, n_named_channels: int, progress: Progress | None
) -> tuple[Head, Iterator[TextLine]]:
    """The head of a table, and its lines of data from the first on."""
    source = _upright(path)
    top = _top(source(None))
    from_sd_card = 2 * sum(bool(_SD_CARD_ROW.match(line.text.strip())) for line in top) > len(top)
    if from_sd_card:
        top = _top(_in_decimal(source(None)))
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
        # Older Emotiv files have their names among the settings in the first line.
        names, units = labels[1].split(), []
    if names and _usual_width(body) == len(names) + 1 and body[-1][0].isdigit() and body[-1][-1]:
        # R writes no name over its row numbers.
        names = ["", *names]
    width = max(len(names), _usual_width(body))
    while (
        not any(names[width - 1 :])
        and width > 1
        and not any(len(row) >= width and row[width - 1] for row in body)
    ):
        width -= 1
    columns = list(zip_longest(*(row[:width] for row in body), [""] * width, fillvalue=""))
    clocks = [at for at, cells in enumerate(columns) if ":" in cells[-2] + cells[0] and _are_clocks(cells)]
    sample = np.array(
        [dialect.numbers(cells[:-1], clock=at in clocks)[0] for at, cells in enumerate(columns)]
    )
    names, units = ([*row, *[""] * width][:width] if row else [] for row in (names, units))
    others = [at for at, cells in enumerate(columns) if _hold_no_numbers(cells, dialect)]
    blanks = [at for at in others if not any(columns[at])]
    others = [at for at in others if at not in clocks]
    has_spare = not names and width < _usual_width(body)
    head = Head(
        sample.T, names, units, "".join(titles), clocks, others, dialect, from_sd_card, blanks, has_spare
    )
    return head, _data_lines(source(progress), plain[first].number, from_sd_card)


def _upright(path: Path) -> Callable[[Progress | None], Iterator[TextLine]]:
    """The lines of a table, turned if it has a row for each channel."""
    top = [line.text for line in _top(read_lines(path)) if not COMMENT.match(line.text)]
    if not (top and lies_on_its_side(top, path)):
        return partial(read_lines, path)
    turned = list(map(TextLine._make, enumerate(turned_lines(path), 1)))
    return lambda _: iter(turned)


def _data_lines(lines: Iterator[TextLine], first_number: int, from_sd_card: bool) -> Iterator[TextLine]:
    lines = _in_decimal(lines) if from_sd_card else lines
    return (line for line in lines if line.number >= first_number and not COMMENT.match(line.text))


def _in_decimal(lines: Iterator[TextLine]) -> Iterator[TextLine]:
    """The rows of an OpenBCI SD card, which are 24-bit hexadecimal, among statistics and unused space."""
    for number, text in lines:
        if found := _SD_CARD_ROW.match(text.strip()):
            counts = ((int(cell, 16) ^ 0x800000) - 0x800000 for cell in found[0].split(","))
            yield TextLine(number, ",".join(map(str, counts)) + "\n")


def _top(lines: Iterator[TextLine]) -> list[TextLine]:
    top, n_characters = [], 0
    for line in islice(lines, _HEAD_LINES):
        top.append(line)
        n_characters += len(line.text)
        if n_characters > 8 * _HEAD_CELLS:
            break
    if not top:
        raise InputError("It is empty but for blank lines. Record, copy or export it again.")
    if sum(len(_BINARY.findall(line.text)) for line in top) > max(n_characters / 50, 2):
        raise InputError(_UNKNOWN)
    return top


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _is_value(cell: str, dialect: Dialect) -> bool:
    return dialect.has_number(cell) or cell.lower() == "nan"


def _hold_no_numbers(cells: Sequence[str], dialect: Dialect) -> bool:
    """Whether a column has no number, or only a few codes among its words or blanks."""
    n_values = sum(_is_value(cell, dialect) for cell in cells)
    n_words = sum(dialect.number(cell) is None for cell in cells)
    return not n_values or 2 * n_values < n_words or 10 * n_values < cells.count("") - 1


def _numeric_columns(rows: Sequence[Sequence[str]], dialect: Dialect) -> list[int]:
    """The columns that are mostly numbers in the later rows."""
    later = rows[max(len(rows) // 2, len(rows) - 20) :]
    if later and (width := max(map(len, later))) > 2 * MAX_CHANNELS:
        check_source_size(1, width)
    counts = Counter(at for row in later for at, cell in enumerate(row) if _is_value(cell, dialect))
    if not counts:
        is_header = not rows or 2 * _n_known_names(rows[-1]) > len(rows[-1]) or any(map(electrode, rows[-1]))
        raise InputError(
            "It has no rows of numbers. Check that recording had started." if is_header else _UNKNOWN
        )
    return sorted(at for at, count in counts.items() if 2 * count >= max(counts.values()))


def _find_start(
    rows: Sequence[list[str]], numeric: Sequence[int], dialect: Dialect
) -> tuple[int, list[str], list[str]]:
    """The index of the first row of data, and the names and units above it."""
    first, candidates = len(rows), []
    for index, row in enumerate(rows):
        cells = [row[at] if at < len(row) else "" for at in numeric]
        n_numbers = sum(_is_value(cell, dialect) for cell in cells)
        n_words = sum(dialect.number(cell) is None for cell in cells)
        if _numbers_the_columns(row, rows[index + 1 : index + 2], dialect) or _names_by_number(
            row, numeric, dialect
        ):
            candidates.append(index)
        elif 2 * n_numbers > len(numeric) or (
            n_numbers and not n_words and len(row) > numeric[-1] and candidates
        ):
            first = index
            break
        elif candidates[-1:] == [index - 1] and set(row) <= {"", "-"}:
            # A row of units, for columns that have none.
            candidates.append(index)
        elif 2 * n_words > len(numeric) or (n_words and not n_numbers and len(row) > numeric[-1]):
            candidates.append(index)
    else:
        if not candidates:
            raise InputError(_UNKNOWN)
    if not candidates:
        return first, [], []
    at = max(candidates, key=lambda index: (_n_known_names(rows[index]), index))
    names = rows[at]
    if _is_title(names, numeric):
        return first, [], []
    has_units = at + 1 in candidates
    return max(candidates) + 1, names, rows[at + 1] if has_units else []


def _numbers_the_columns(row: Sequence[str], below: Sequence[Sequence[str]], dialect: Dialect) -> bool:
    """Return whether a row is a header that numbers its channels, such as `0,1,2` or `trial,1,2,label`."""
    has_corner = not dialect.has_number(row[0])
    cells = [cell for cell in row[has_corner:] if cell]
    numbered = [cell for cell in cells if dialect.number(cell) is not None]
    values = list(map(dialect.number, numbered))
    if not (len(values) > 1 and any(values == [*range(at, at + len(values))] for at in (0, 1))):
        return False
    has_decimals_below = any("." in cell or "," in cell for cell in chain(*below))
    has_names_too = len(cells) > len(values) > 2
    return has_corner or (all(map(str.isdigit, numbered)) and (has_decimals_below or has_names_too))


def _names_by_number(row: Sequence[str], numeric: Sequence[int], dialect: Dialect) -> bool:
    """Whether a row such as `Time,1,2,3` names its time in words and its channels by number."""
    cells = [row[at] for at in numeric if at < len(row)]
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
    """Column names in a last comment, where numpy puts them."""
    text = titles[-1].lstrip("#%/ ").strip() if titles else ""
    for names in (dialect.split(text), text.replace(",", " ").split()):
        if len(names) == width and any(electrode(name) for name in names):
            return [name.strip() for name in names]
    return []


def _are_clocks(cells: Sequence[str]) -> bool:
    return 2 * sum(clock_s(cell) is not None for cell in cells) >= len(cells)
