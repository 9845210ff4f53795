"""The rows of a text table, read in batches into numbers and markers, with an account of the faulty ones.

pandas cannot do this: it drops a row with a cell too many, or takes the first column for an index.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.text import counted
from rtcx.errors import InputError, warn
from rtcx.files.text.columns import ColumnLayout
from rtcx.files.text.dialect import Dialect
from rtcx.files.text.header import Head
from rtcx.files.text.labels import Labels
from rtcx.files.text.lines import TextLine
from rtcx.files.triggers import MOST_LABELS

_BATCH_CELLS = 2**17
_MOST_UNREADABLE = 0.02
_FRACTION = re.compile(r"-?\d+\.\d+")


@dataclass
class Rows:
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """One row a sample, and one column for each of the layout's signals."""
    labels: dict[int, list[tuple[int, str]]] = field(default_factory=dict)
    """For each column of markers or trial numbers, every sample at which its label changes."""
    dated_events: list[tuple[int, list[str]]] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    """The samples that follow a line of other text, such as the header of a file that was appended."""


@dataclass
class _Faults:
    count: int = 0
    first: str = ""

    def add(self, rows: Bools, lines: Sequence[TextLine]) -> None:
        if rows.any() and not self.count:
            line = lines[int(rows.argmax())]
            self.first = f"line {line.number} ({line.text.strip()[:120]!r})"
        self.count += int(rows.sum())

    def report(self, name: str, what: str) -> None:
        if self.count:
            warn(f"{name} has {counted(self.count, 'row')} with {what}; the first is {self.first}.")


def read_rows(head: Head, layout: ColumnLayout, lines: Iterator[TextLine], name: str) -> Rows:
    parser = _Parser(head, layout)
    lines = islice(lines, layout.n_false_rows, None)
    size = max(_BATCH_CELLS // head.sample.shape[1], 32)
    batch = list(islice(lines, size))
    while batch:
        following = list(islice(lines, size))
        if len(following) < size:
            batch, following = batch + following, []
            _drop_false_end(batch, head, name)
        parser.add(batch)
        batch = following
    return parser.finish(name)


def _drop_false_end(lines: list[TextLine], head: Head, name: str) -> None:
    """Remove a last line that is cut short, or is a spreadsheet's totals."""
    first_cell = head.dialect.split(lines[-1].text)[0].strip()
    is_word = first_cell[:1].isalpha() and head.dialect.number(first_cell) is None
    if _is_cut(lines, head.dialect):
        warn(f"{name} is cut short inside its last row, line {lines.pop().number}. Reading the rest.")
    elif is_word and len(lines) > 1 and np.isfinite(head.sample[0, 0]) and ":" not in first_cell:
        warn(
            f"The last row of {name}, line {lines.pop().number}, is no sample: it begins {first_cell!r:.40}."
        )


def _is_cut(lines: Sequence[TextLine], dialect: Dialect) -> bool:
    """Whether the last line has no end and is shorter than all those before it lead one to expect."""
    if lines[-1].text.endswith("\n") or len(lines) < 2:
        return False
    *earlier, last = (dialect.split(line.text.rstrip("\n")) for line in lines[-50:])
    if len(last) != (width := min(map(len, earlier))):
        return len(last) < width
    # Where the last column always has as many decimals, or is a long timestamp, a shorter one is cut.
    *usual, found = (re.sub(r"^-?\d{1,8}(?!\d)", "", row[width - 1].strip()) for row in (*earlier, last))
    is_fixed = len(usual) >= 10 and len(set(map(len, usual))) == 1 and usual[0][-1:].isdigit()
    return is_fixed and len(found) < len(usual[0])


class _Parser:
    def __init__(self, head: Head, layout: ColumnLayout) -> None:
        self._head, self._layout, self._dialect = head, layout, head.dialect
        self._width: int = head.sample.shape[1] + head.has_spare_column
        eeg = [at for at, signal in layout.signals.items() if signal.is_eeg]
        self._needed = eeg or list(layout.signals)
        self._rows = Rows()
        self._batches: list[Floats] = []
        self._n_samples = 0
        trial = [] if layout.trial is None else [layout.trial]
        self._rows.labels = {at: [] for at in (*layout.markers, *layout.possible_markers, *trial)}
        self._labels = Labels()
        self._seen: dict[int, set[str]] = {at: set() for at in layout.possible_markers}
        self._unreadable, self._missing, self._text = _Faults(), _Faults(), _Faults()

    def add(self, lines: Sequence[TextLine]) -> None:
        rows = [self._dialect.split(line.text.rstrip("\n")) for line in lines]
        self._dialect = self._dialect.settled_by(rows)
        dialect, layout = self._dialect, self._layout
        misshapen = self._fit_to_width(rows)
        columns = list(zip(*rows, strict=True))
        values = np.empty((len(rows), len(layout.signals)))
        has_text = np.zeros(len(rows), dtype=bool)
        for index, at in enumerate(layout.signals):
            values[:, index], words = dialect.numbers(columns[at], clock=at in self._head.clock_columns)
            has_text[words] |= at in self._needed
        is_number = np.isfinite(values)
        values[~is_number | misshapen[:, None]] = np.nan
        is_needed = np.isin(list(layout.signals), self._needed)
        is_text = has_text & ~is_number.any(axis=1)
        is_other = ~is_number[:, is_needed].any(axis=1) & ~has_text & layout.is_sparse
        kept = ~(is_text | is_other)
        self._text.add(is_text, lines)
        self._unreadable.add(kept & (has_text | misshapen), lines)
        self._missing.add(kept & ~(has_text | misshapen) & ~is_number[:, is_needed].all(axis=1), lines)
        samples = self._n_samples + np.cumsum(kept) - kept
        self._rows.breaks += samples[is_text].tolist()
        self._note_markers(columns, samples.tolist(), is_text)
        self._batches.append(values[kept])
        self._n_samples += int(kept.sum())

    def _fit_to_width(self, rows: list[list[str]]) -> Bools:
        """Pad or trim each row, and tell which have so many or so few cells that none can be trusted."""
        misshapen = np.zeros(len(rows), dtype=bool)
        dialect, last_needed = self._dialect, max(self._needed, default=0)
        for index, row in enumerate(rows):
            if len(row) != self._width:
                misshapen[index] = len(row) <= last_needed or any(map(dialect.has_number, row[self._width :]))
                rows[index] = (row + [""] * (self._width - len(row)))[: self._width]
        return misshapen

    def _note_markers(self, columns: Sequence[Sequence[str]], samples: list[int], is_text: Bools) -> None:
        for at, changes in list(self._rows.labels.items()):
            labels = {cell: self._label(cell) for cell in dict.fromkeys(columns[at])}
            if at in self._seen:
                self._seen[at] |= set(labels.values())
                # Free text, or a sensor that is sampled now and then.
                if len(self._seen[at]) > MOST_LABELS or any(map(_FRACTION.fullmatch, labels.values())):
                    del self._rows.labels[at]
                    continue
            for index, cell in enumerate(columns[at]):
                if (not changes or labels[cell] != changes[-1][1]) and not is_text[index]:
                    changes.append((samples[index], labels[cell]))
        if self._layout.dated_events:
            for index, cells in enumerate(
                zip(*(columns[at] for at in self._layout.dated_events), strict=True)
            ):
                if cells[0].strip() and not is_text[index]:
                    self._rows.dated_events.append((samples[index], list(cells)))

    def _label(self, cell: str) -> str:
        value = self._dialect.number({"true": "1", "false": "0"}.get(cell.strip().lower(), cell))
        if value is not None:
            return f"{value + 0:.15g}" if np.isfinite(value) else ""
        return self._labels.spelling(cell)

    def finish(self, name: str) -> Rows:
        unreadable, text, missing = self._unreadable, self._text, self._missing
        if unreadable.count + text.count > max(_MOST_UNREADABLE * self._n_samples, 1 + min(text.count, 4)):
            raise InputError(
                f"{unreadable.count + text.count} of its rows are not numbers in the columns of the others, "
                f"such as {unreadable.first or text.first}. Fix them, or export it again."
            )
        self._labels.warn_if_garbled(name)
        unreadable.report(name, "damaged values, read as NaN")
        missing.report(name, "missing values, read as NaN")
        text.report(name, "text and no numbers, skipped")
        # Each batch is freed as it is copied, so that the table is never in memory twice.
        values, stop = np.empty((self._n_samples, len(self._layout.signals))), self._n_samples
        while self._batches:
            batch = self._batches.pop()
            values[stop - len(batch) : stop] = batch
            stop -= len(batch)
        self._rows.values = values
        return self._rows
