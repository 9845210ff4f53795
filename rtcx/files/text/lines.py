"""Read the numbered lines of a text table, keeping each quoted line break inside its row.

`csv.reader` and pandas are not used for this: a stray quote makes them swallow the rows after it.
"""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rtcx._utils.progress import Progress
from rtcx._utils.text import open_text

# The start of a comment line. Spreadsheet errors such as #DIV/0! and #N/A are cells, not comments.
COMMENT = re.compile(r'[ "]*(?:%|#(?![A-Z/0]{3,5}[!?]|N/A)|//|```|sep=.[ "]*$)')
_MAX_LINE_CHARACTERS = 2**17
_MAX_BREAKS_IN_CELL = 20
_PROGRESS_LINES = 2**13
_BLANK = re.compile(r'[\s,;|"]*')
_SEPARATORS = " \t\n,;|"
_NUMBER_CELL = re.compile(r'(?<![^\t\n,;|"]) ?[-+]?\d[\d.]*(?![^\t\n,;|"])')


class TextLine(NamedTuple):
    """One row of a file as text, with the number of the line on which it begins."""

    number: int
    text: str
    """The text, including its line feed if it has one."""


def read_lines(
    path: Path, progress: Progress | None = None, max_characters: int = _MAX_LINE_CHARACTERS
) -> Iterator[TextLine]:
    """Yield the lines that are not blank. A line break within quotes becomes a space."""
    with open_text(path) as file:
        lines = enumerate(iter(lambda: file.readline(max_characters), ""), 1)
        ahead: deque[tuple[int, str]] = deque()
        while line := ahead.popleft() if ahead else next(lines, None):
            # Strip the NULs left by SD cards and crashes, the ^Z of DOS, and the BOMs of joined files.
            number, text = line[0], line[1].strip("\0\x1a\ufeff")
            if progress and not number % _PROGRESS_LINES:
                progress(file.buffer.tell() / path.stat().st_size)
            while text.count('"') % 2 and len(text) < max_characters:
                ahead.extend(islice(lines, _MAX_BREAKS_IN_CELL - len(ahead)))
                if not (n_lines := _lines_in_cell(text, [following for _, following in ahead])):
                    break
                for _ in range(n_lines):
                    text = text.removesuffix("\n") + " " + ahead.popleft()[1]
            if not _BLANK.fullmatch(text):
                yield TextLine(number, text)


def _lines_in_cell(text: str, following: list[str]) -> int:
    """Return how many of the following lines an open quote spans, or 0 if it is a stray quote."""
    n_lines = next((n for n, line in enumerate(following, 1) if line.count('"') % 2), 0)
    before, _, opening = text.replace('""', "").rpartition('"')
    closing, _, after = "".join(following[:n_lines]).replace('""', "").partition('"')
    # An empty string is also `in` the separators, so the start and the end of the text count too.
    is_cell = before[-1:] in _SEPARATORS and after[:1] in _SEPARATORS
    # Two stray quotes, such as ditto marks, enclose at least a row's worth of numbers.
    n_inside, n_outside = (len(_NUMBER_CELL.findall(part)) for part in (opening + closing, before + after))
    return n_lines if is_cell and n_inside < max(n_outside, 1) else 0
