"""Play a file that BrainFlow wrote, with the timing with which the board delivered it.

BrainFlow's playback board is not used, because it reports neither the end of a file nor why it finds no
samples in one.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx._utils.text import open_text
from rtcx.errors import InputError
from rtcx.live import lsl
from rtcx.live.sources.boards import Board

MAX_PAUSE_S = 5.0
MAX_LINE_CHARACTERS = 100_000
MAX_HEADER_LINES = 20


def read_rows(board: Board) -> Iterator[list[float]]:
    """Return an iterator over the file's samples. Raise `InputError` at once if it starts with none."""
    path = Path(str(board.parameters["file"]))
    lines = _read_lines(path)
    head = list(itertools.islice(lines, MAX_HEADER_LINES))
    if head and head[0].startswith("%OpenBCI"):
        raise InputError(
            f"{path.name} is in the OpenBCI GUI's format, not BrainFlow's. "
            "Replay it with `rtcx run --file`, and leave out --board and --port."
        )
    if not any(_is_sample(board, _parse_line(line)) for line in head):
        raise InputError(
            f"{path.name} does not hold a {board.name}'s samples as BrainFlow writes them, in lines of "
            f"{board.n_rows} numbers. Name the board that it came from, or replay it with `rtcx run --file`."
        )
    # A damaged line is skipped. The packet counter then shows it as a lost sample.
    return (row for row in map(_parse_line, itertools.chain(head, lines)) if _is_sample(board, row))


def play_rows(
    board: Board, rows: Iterator[list[float]], stop: threading.Event
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each packet and its samples' times of arrival, at the original pace, until `stop` is set."""
    # Infinity makes the first interval negative, so that the first packet is sent at once.
    arrival, previous_s = lsl.now(), math.inf
    for packet in _group_packets(board, rows):
        # Use the last sample's time. A driver may backdate the others, even into the time of a lost packet.
        stamp_s = packet[-1][board.time_row]
        arrival, previous_s = arrival + min(max(stamp_s - previous_s, 0), MAX_PAUSE_S), stamp_s
        if stop.wait(max(arrival - lsl.now(), 0)):
            return
        yield np.array(packet).T, np.full(len(packet), arrival)


def _group_packets(board: Board, rows: Iterator[list[float]]) -> Iterator[list[list[float]]]:
    size = board.counter.samples if board.counter else 1
    for _, same_number in itertools.groupby(rows, lambda row: row[board.counter_row]):
        while packet := list(itertools.islice(same_number, size)):
            yield packet


def _read_lines(path: Path) -> Iterator[str]:
    try:
        with open_text(path) as file:
            while line := file.readline(MAX_LINE_CHARACTERS):
                yield line
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file's permissions.") from None


def _parse_line(line: str) -> list[float]:
    """Return the numbers in a line, or an empty list if it holds anything else.

    BrainFlow separates them with tabs, and its older versions with commas. A spreadsheet may have saved the
    file with semicolons, decimal commas or quotes.
    """
    separator = next((each for each in "\t;" if each in line), ",")
    try:
        return [
            float(cell.strip('" ').replace(",", ".")) for cell in line.strip("\x1a\t\r\n ,;").split(separator)
        ]
    except ValueError:
        return []


def _is_sample(board: Board, row: list[float]) -> bool:
    return len(row) == board.n_rows and math.isfinite(row[board.time_row])
