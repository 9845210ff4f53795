"""Spend less time on garbage collection in a process that does one job and then exits."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

ALLOCATIONS_PER_COLLECTION = 50_000


@contextmanager
def collecting_garbage_rarely() -> Iterator[None]:
    """Run the cycle collector less often within this block, and skip its last passes at exit.

    Importing Numba, SciPy and matplotlib creates several hundred thousand objects that are never freed.
    Scanning them again and again takes about a tenth of the time of a calibration.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
