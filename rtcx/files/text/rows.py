"""Parse the rows of a text table in batches, into numbers and markers, and report the faulty rows.

pandas is not used: its C parser drops or trims a row with an extra cell, or takes column 1 as the index.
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
from rtcx.files.triggers import MAX_LABELS

_BATCH_CELLS = 2**17
_MAX_UNREADABLE_FRACTION = 0.02
_FRACTION = re.compile(r"-?\d+\.\d+")


@dataclass
class Rows:
    """The parsed body of a table."""

    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """One row per sample, and one column for each of the layout's signals."""
    labels: dict[int, list[tuple[int, str]]] = field(default_factory=dict)
    """For each column of markers or trial numbers, the (sample, label) of each change."""
    dated_events: list[tuple[int, list[str]]] = field(default_factory=list)
    """The sample and the three event cells of each OpenViBE row that has events."""
    breaks: list[int] = field(default_factory=list)
    """The samples that follow a line of other text, such as the header of a file that was appended."""


@dataclass
class _RowProblems:
    """A count of the rows with one kind of problem, and a description of the first."""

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
    """Parse the data lines of a table. `name` is the file to name in warnings."""
    parser = _Parser(head, layout)
    lines = islice(lines, layout.n_skipped_rows, None)
    size = max(_BATCH_CELLS // head.sample.shape[1], 32)
    batch = list(islice(lines, size))
    while batch:
        following = list(islice(lines, size))
        if len(following) < size:
            batch, following = batch + following, []
            _drop_invalid_last_line(batch, head, name)
        parser.add(batch)
        batch = following
    return parser.finish(name)


def _drop_invalid_last_line(lines: list[TextLine], head: Head, name: str) -> None:
    """Remove the last line if it is truncated, or is a spreadsheet's row of totals."""
    first_cell = head.dialect.split(lines[-1].text)[0].strip()
    is_word = first_cell[:1].isalpha() and head.dialect.number(first_cell) is None
    if _is_cut(lines, head.dialect):
        warn(f"{name} is cut short inside its last row, line {lines.pop().number}. Reading the rest.")
    elif is_word and len(lines) > 1 and np.isfinite(head.sample[0, 0]) and ":" not in first_cell:
        warn(
            f"The last row of {name}, line {lines.pop().number}, is not a sample: "
            f"it begins {first_cell!r:.40}."
        )


def _is_cut(lines: Sequence[TextLine], dialect: Dialect) -> bool:
    """Return whether the last line lacks a line feed, and is shorter than the lines before it suggest."""
    if lines[-1].text.endswith("\n") or len(lines) < 2:
        return False
    *earlier, last = (dialect.split(line.text.rstrip("\n")) for line in lines[-50:])
    if len(last) != (width := min(map(len, earlier))):
        return len(last) < width
    # If the last column has a fixed number of decimals, or is a long timestamp, a shorter cell is cut.
    *usual, found = (re.sub(r"^-?\d{1,8}(?!\d)", "", row[width - 1].strip()) for row in (*earlier, last))
    is_fixed = len(usual) >= 10 and len(set(map(len, usual))) == 1 and usual[0][-1:].isdigit()
    return is_fixed and len(found) < len(usual[0])


class _Parser:
    """Collects the values, labels and problems of a table, one batch of lines at a time."""

    def __init__(self, head: Head, layout: ColumnLayout) -> None:
        self._head, self._layout, self._dialect = head, layout, head.dialect
        self._width: int = head.sample.shape[1] + head.has_spare_column
        eeg = [column for column, signal in layout.signals.items() if signal.is_eeg]
        self._needed = eeg or list(layout.signals)
        self._rows = Rows()
        self._batches: list[Floats] = []
        self._n_samples = 0
        trial = [] if layout.trial is None else [layout.trial]
        self._rows.labels = {column: [] for column in (*layout.markers, *layout.possible_markers, *trial)}
        self._labels = Labels()
        self._seen: dict[int, set[str]] = {column: set() for column in layout.possible_markers}
        self._unreadable, self._missing, self._text = _RowProblems(), _RowProblems(), _RowProblems()

    def add(self, lines: Sequence[TextLine]) -> None:
        """Parse one batch of lines."""
        rows = [self._dialect.split(line.text.rstrip("\n")) for line in lines]
        self._dialect = self._dialect.settled_by(rows)
        dialect, layout = self._dialect, self._layout
        malformed = self._fit_to_width(rows)
        columns = list(zip(*rows, strict=True))
        values = np.empty((len(rows), len(layout.signals)))
        has_text = np.zeros(len(rows), dtype=bool)
        for index, column in enumerate(layout.signals):
            values[:, index], words = dialect.numbers(
                columns[column], clock=column in self._head.clock_columns
            )
            has_text[words] |= column in self._needed
        is_number = np.isfinite(values)
        values[~is_number | malformed[:, None]] = np.nan
        is_needed = np.isin(list(layout.signals), self._needed)
        is_text = has_text & ~is_number.any(axis=1)
        # In a sparse table, a row without any EEG holds other data, and is not a sample.
        is_other = ~is_number[:, is_needed].any(axis=1) & ~has_text & layout.is_sparse
        kept = ~(is_text | is_other)
        self._text.add(is_text, lines)
        self._unreadable.add(kept & (has_text | malformed), lines)
        self._missing.add(kept & ~(has_text | malformed) & ~is_number[:, is_needed].all(axis=1), lines)
        samples = self._n_samples + np.cumsum(kept) - kept
        self._rows.breaks += samples[is_text].tolist()
        self._collect_markers(columns, samples.tolist(), is_text)
        self._batches.append(values[kept])
        self._n_samples += int(kept.sum())

    def _fit_to_width(self, rows: list[list[str]]) -> Bools:
        """Pad or trim each row in place, and return a mask of those too long or too short to trust."""
        malformed = np.zeros(len(rows), dtype=bool)
        dialect, last_needed = self._dialect, max(self._needed, default=0)
        for index, row in enumerate(rows):
            if len(row) != self._width:
                malformed[index] = len(row) <= last_needed or any(map(dialect.has_number, row[self._width :]))
                rows[index] = (row + [""] * (self._width - len(row)))[: self._width]
        return malformed

    def _collect_markers(self, columns: Sequence[Sequence[str]], samples: list[int], is_text: Bools) -> None:
        """Record the label changes and the OpenViBE events in a batch."""
        for column, changes in list(self._rows.labels.items()):
            labels = {cell: self._label(cell) for cell in dict.fromkeys(columns[column])}
            if column in self._seen:
                self._seen[column] |= set(labels.values())
                # This column holds free text or a slowly sampled sensor, not cues.
                if len(self._seen[column]) > MAX_LABELS or any(map(_FRACTION.fullmatch, labels.values())):
                    del self._rows.labels[column]
                    continue
            for index, cell in enumerate(columns[column]):
                if (not changes or labels[cell] != changes[-1][1]) and not is_text[index]:
                    changes.append((samples[index], labels[cell]))
        if self._layout.dated_events:
            for index, cells in enumerate(
                zip(*(columns[column] for column in self._layout.dated_events), strict=True)
            ):
                if cells[0].strip() and not is_text[index]:
                    self._rows.dated_events.append((samples[index], list(cells)))

    def _label(self, cell: str) -> str:
        value = self._dialect.number({"true": "1", "false": "0"}.get(cell.strip().lower(), cell))
        if value is not None:
            # Adding 0 turns -0.0 into 0.0.
            return f"{value + 0:.15g}" if np.isfinite(value) else ""
        return self._labels.spelling(cell)

    def finish(self, name: str) -> Rows:
        """Report the faulty rows, refuse a table with too many, and return the rest."""
        unreadable, text, missing = self._unreadable, self._text, self._missing
        # Even a short table may have one unreadable row, and four lines of text such as a repeated header.
        n_allowed = max(_MAX_UNREADABLE_FRACTION * self._n_samples, 1 + min(text.count, 4))
        if unreadable.count + text.count > n_allowed:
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
