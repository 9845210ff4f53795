"""Print results to standard output, and progress and warnings to standard error.

Control characters in names and labels are escaped, so that they cannot affect the terminal.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rtcx._utils.console import enable_redrawing
from rtcx._utils.progress import no_progress
from rtcx._utils.text import printable


def say(message: str) -> None:
    """Print a message for the user to standard error."""
    print("\n".join(printable(line) for line in message.split("\n")), file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning without its source location. This replaces `warnings.showwarning`."""
    say(f"Warning: {message}")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print aligned columns. Rows are never wrapped or cut, so that other programs can read them."""
    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar if standard error is a terminal. Yield a function that takes the fraction done."""
    if not enable_redrawing(sys.stderr):
        yield no_progress
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(label), total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
