"""Apply a measure to every series in an array, in batches that fill the SIMD lanes and fit the CPU cache."""

import functools
import math
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtcx._utils.arrays import Bools, Floats
from rtcx._utils.limits import MAX_CHANNELS
from rtcx.config import Settings
from rtcx.kernels.lanes import LANES
from rtcx.kernels.rows import mark_measurable
from rtcx.measures.checks import as_series, for_kernels, whole_number
from rtcx.measures.streaming import Layout, Window

Values = Any
"""A float for a single series, and otherwise an array, as `numpy.mean` returns along the last axis."""
Bounds = tuple[int, int]
Compute = Callable[[Window], Floats]
Parameters = TypeVar("Parameters", bound=Settings)

MAX_WORKERS = 256
_BATCH_SAMPLES = 2**17
_ALL_GOOD = np.ones(MAX_CHANNELS + LANES, bool)


class OnArrays(Generic[Parameters]):
    """Adapt a measure of windows so that it can be called on arrays of any shape.

    `prepare` takes a layout and the validated parameters, and returns the function that measures a window.
    `screen` marks the series that can be measured, and returns the number of others, which give NaN.
    """

    def __init__(
        self,
        parameters: type[Parameters],
        prepare: Callable[[Layout, Parameters], Compute],
        screen: Callable[[Floats, Bools], int] | None = mark_measurable,
    ) -> None:
        def prepare_once(_thread: int, n_series: int, n_samples: int, sfreq: float, **values: Any) -> Compute:
            return prepare(Layout(sfreq, n_samples, n_samples, ("x",) * n_series), parameters.checked(values))

        self._screen, self._prepare = screen, prepare_once
        # Cache the prepared function, because preparing takes longer than the fastest measures, and callers
        # often loop over windows of one size. Each thread has its own entry, since some hold scratch memory.
        self._prepared = functools.lru_cache(maxsize=8, typed=True)(prepare_once)

    def __call__(self, x: ArrayLike, workers: int, sfreq: float = 1.0, **values: Any) -> Values:
        def measure(rows: Floats) -> Floats:
            n_series, n_samples = rows.shape
            try:
                compute = self._prepared(threading.get_ident(), n_series, n_samples, sfreq, **values)
            except TypeError:  # A list among the values cannot be a cache key.
                compute = self._prepare(0, n_series, n_samples, sfreq, **values)
            if self._screen is None:
                return compute(Window(rows, _ALL_GOOD[:n_series], False))
            good = np.empty(n_series, bool)
            if self._screen(rows, good) == 0:
                return compute(Window(rows, good, False))
            results = compute(Window(np.where(good[:, np.newaxis], rows, 0.0), good, False))
            results[~good] = math.nan
            return results

        return in_batches(measure, as_series(x), 1, workers)


def in_batches(
    measure: Callable[[Floats], Floats], samples: NDArray[Any], n_axes: int, workers: int
) -> Values:
    """Apply `measure` to every item of `samples`, where an item consists of the last `n_axes` axes.

    `measure` receives a C-contiguous float64 array, (n_items, *item_shape), and returns a new array with one
    row per item. The result has the shape of the leading axes of `samples`.
    """
    n_threads = 1 if type(workers) is int and workers == 1 else _n_threads(workers)
    if samples.ndim == n_axes:
        results = measure(for_kernels(samples[np.newaxis]))
        return results.item() if results.ndim == 1 else results[0]
    shape, item_shape = samples.shape[:-n_axes], samples.shape[-n_axes:]
    count = math.prod(shape)
    if not count:
        return np.empty(shape + measure(np.zeros((1, *item_shape))).shape[1:])

    def measure_batch(bounds: Bounds) -> Floats:
        if samples.flags.c_contiguous:
            return measure(for_kernels(samples.reshape(count, *item_shape)[slice(*bounds)]))
        # Reshaping would copy the whole array, which for a view of overlapping windows may not fit in memory.
        return measure(for_kernels(samples[np.unravel_index(np.arange(*bounds), shape)]))

    batches = _batches(count, math.prod(item_shape), n_threads)
    if n_threads == 1 or len(batches) == 1:
        parts = [measure_batch(batch) for batch in batches]
    else:
        parts = _on_threads(measure_batch, batches, min(n_threads, len(batches)))
    return np.concatenate(parts).reshape(shape + parts[0].shape[1:])


def _on_threads(measure: Callable[[Bounds], Floats], batches: list[Bounds], n_threads: int) -> list[Floats]:
    """Measure the batches on `n_threads` threads, including the calling thread.

    Each thread fetches its next batch itself. Submitting each batch to the pool would take about 5% longer.
    """
    waiting, parts = deque(batches), {}

    def work() -> None:
        try:
            while True:
                try:
                    batch = waiting.popleft()
                except IndexError:
                    return
                parts[batch] = measure(batch)
        finally:
            # After an error or Ctrl-C, this makes the other threads stop too.
            waiting.clear()

    with ThreadPoolExecutor(n_threads - 1, "rtcx-measure") as pool:
        others = [pool.submit(work) for _ in range(n_threads - 1)]
        work()
    for other in others:
        other.result()
    return [parts[batch] for batch in batches]


def _batches(count: int, item_size: int, n_threads: int) -> list[Bounds]:
    """Split `count` items into batches, and return the (start, stop) of each."""
    max_size = min(
        _BATCH_SAMPLES // max(item_size, 1), MAX_CHANNELS, math.ceil(count / n_threads) + LANES - 1
    )
    size = max(max_size - max_size % LANES, LANES)
    # A very small batch may use another solver, whose last digits differ, so merge it into the previous one.
    return list(pairwise([0, *range(size, count - LANES // 2, size), count]))


def _n_threads(workers: object) -> int:
    if not (isinstance(workers, int | np.integer) and workers == -1):
        return whole_number("workers", workers, high=MAX_WORKERS, otherwise=", or -1 for every core")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
