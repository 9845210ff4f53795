"""Progress callbacks, which are called with the fraction done."""

from collections.abc import Callable

Progress = Callable[[float], None]


def no_progress(_fraction: float) -> None:
    """Ignore a report of progress."""
