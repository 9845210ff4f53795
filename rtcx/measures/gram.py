"""Delay embeddings of windows: their Gram matrices and singular values."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_WINDOW_SAMPLES
from rtcx.errors import InputError
from rtcx.kernels import series_gram
from rtcx.kernels.eigen import GROUPS, WIDTH
from rtcx.kernels.gram import lagged_grams
from rtcx.kernels.joint import joint_grams
from rtcx.kernels.lanes import LANES, lane_array
from rtcx.kernels.omega import TOLERANCE, TRACE_RANGE, gram_spectra, workspace
from rtcx.kernels.rows import is_measurable
from rtcx.measures.checks import check_embedding, for_kernels, kernel_input
from rtcx.measures.streaming import Layout, Window

MAX_M = 1024
MAX_COLUMNS = 2048

_MOST_BLOCKS = 16
_MOST_BLOCK_BYTES = 100e6
# Matrices wait in the cache to be solved: no more than this many bytes of them, if one group is smaller.
_MOST_GRAM_BYTES = 2**20
# Lanes take as long for one matrix as for eight. LAPACK is sooner for so few matrices above this size.
_MOST_LANE_COLUMNS = 32
_FEW_MATRICES = 3
_MOST_STACKED_COLUMNS = 128


class Spectra(NamedTuple):
    shares: Floats
    """(n, n_columns): singular values, largest first, each row summing to 1. NaN for flat input."""
    omegas: Floats
    """(n,): the Ω of each row."""


def embed(data: Floats, m: int, lag: int) -> Floats:
    """The transposed embedding of (n_channels, n_samples): row c * m + j is channel c from sample j * lag."""
    n_rows = data.shape[1] - (m - 1) * lag
    return sliding_window_view(data, n_rows, axis=1)[:, ::lag].reshape(-1, n_rows)


def check_joint(n_channels: int, window: int, m: int, lag: int) -> None:
    """Refuse embeddings that are too wide side by side, or too long for the window."""
    if n_channels * m > MAX_COLUMNS:
        raise InputError(
            f"{n_channels} channels with m = {m} make an embedding of {n_channels * m} columns, "
            f"over the limit of {MAX_COLUMNS}. Use fewer channels or a smaller m."
        )
    check_embedding(window, m, lag)


def gram_matrix(data: Floats, m: int, lag: int) -> Floats:
    """XᵀX, where X holds the delay embeddings of (n_channels, n_samples) side by side, as in `embed`."""
    n_channels, n_samples = data.shape
    check_joint(n_channels, n_samples, m, lag)
    gram, picks = np.empty((1, n_channels * m, n_channels * m, 1)), np.arange(n_channels, dtype=np.int64)
    joint_grams(for_kernels(data), picks, (n_channels, n_samples, m, lag), 0, 1, gram)
    return gram[0, :, :, 0]


class JointSpectra:
    """The Ω of the picked channels' embeddings side by side. It keeps nothing of a window."""

    def __init__(
        self, picks: Sequence[int], shape: tuple[int, int], m: int, lag: int, count: int = 1
    ) -> None:
        """`shape` is that of a window, with all of its channels, and `count` how many come at once."""
        check_joint(len(picks), shape[1], m, lag)
        self._arguments = picks, shape, m, lag, count
        self._shape, self._embedding = shape, (*shape, m, lag)
        self._picks = np.arange(shape[0], dtype=np.int64)[list(picks)]
        size, n_rows = len(picks) * m, shape[1] - (m - 1) * lag
        # The kernel's sums are far shorter than the window, since it spreads each over many lanes.
        self._rank, self._noise = min(size, n_rows), _noise(n_rows / 4, m)
        if size <= (_MOST_LANE_COLUMNS if count <= _FEW_MATRICES else _MOST_STACKED_COLUMNS):
            self._solver, self._grams, self._at_once = gram_spectra, lane_array(GROUPS, size, size), WIDTH
        else:
            self._solver, self._grams, self._at_once = _lapack_spectra, np.empty((1, size, size, 1)), 1
        self._work, self._shares = workspace(size), np.empty((self._at_once, size))
        self._one = np.empty(1)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy makes its own work space: joblib would hand it a read-only one.
        return type(self), self._arguments

    def omega(self, data: Floats) -> float:
        """Of one window."""
        self._solve(kernel_input(data, self._shape), 0, self._one)
        return self._one.item()

    def omegas(self, stack: Floats) -> Floats:
        """Of each item of (n_items, n_channels, n_samples), at every start where a window fits."""
        n_items, _, n_samples = stack.shape
        data = kernel_input(stack.reshape(-1, n_samples), (n_items * self._shape[0], n_samples))
        omegas = np.empty(n_items * max(n_samples - self._shape[1] + 1, 0))
        for first in range(0, len(omegas), self._at_once):
            self._solve(data, first, omegas[first : first + self._at_once])
        return omegas

    def _solve(self, data: Floats, first: int, omegas: Floats) -> None:
        joint_grams(data, self._picks, self._embedding, first, len(omegas), self._grams)
        if self._solver(self._grams, self._rank, self._noise, self._work, self._shares, omegas):
            n_channels, window, m, lag = self._embedding
            for k in np.flatnonzero(np.isnan(omegas)).tolist():
                item, start = divmod(first + k, data.shape[1] - window + 1)
                samples = data[item * n_channels + self._picks, start : start + window]
                omegas[k] = _solve_by_svd(samples, m, lag, self._shares[k])


class SingularSpectra:
    """The singular values of each channel's own embedding. Measures with equal m and lag share the work."""

    def __init__(self, layout: Layout, m: int, lag: int) -> None:
        check_embedding(layout.window, m, lag)
        self._arguments, self._key = (layout, m, lag), ("spectra", m, lag)
        self._shape = n_channels, window = len(layout.channels), layout.window
        self._m, self._lag, self._hop = m, lag, layout.hop
        few = m > _MOST_LANE_COLUMNS and n_channels <= _FEW_MATRICES
        self._solver = _lapack_spectra if few else gram_spectra

        n_groups, n_rows = math.ceil(n_channels / LANES), window - (m - 1) * lag
        self._n_core = n_core = max(n_rows - (m - 1) * lag, 1)
        # A block is one hop, or a few if that would make too many.
        most = min(_MOST_BLOCKS, _MOST_BLOCK_BYTES / (n_groups * m * LANES * 8))
        self._block = min(self._hop * math.ceil(n_core / (self._hop * most)), n_core)
        self._sums = lane_array(n_groups, math.ceil(n_core / self._block) + 2, m)
        self._start: int | None = None
        """The samples from the first window that the sums know to the last. None if they missed that one."""

        self._rank, self._noise = min(m, n_rows), _noise(self._block, m)
        self._result = shares, omegas = Spectra(np.empty((n_channels, m)), np.empty(n_channels))
        at_once = max(_MOST_GRAM_BYTES // (m * m * LANES * 8), 1)
        self._samples, self._work = lane_array(window), workspace(m)
        self._grams = lane_array(min(at_once, n_groups), m, m)
        self._batches = []
        for group in range(0, n_groups, at_once):
            rows = slice(group * LANES, (group + at_once) * LANES)
            self._batches.append((rows, self._sums[group : group + at_once], shares[rows], omegas[rows]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments, (self._sums, self._start)

    def __setstate__(self, state: tuple[Floats, int | None]) -> None:
        self._sums[:], self._start = state

    def spectra(self, window: Window) -> Spectra:
        """One row a channel, valid until the next window. Other measures get the same arrays."""
        # The sums miss any hop that another measure solved.
        start, self._start = self._start, None
        return window.shared(self._key, self._solve, window, start)

    def _solve(self, window: Window, last_start: int | None) -> Spectra:
        data = kernel_input(window.data, self._shape)
        start = known = unsolved = 0
        if window.continues and last_start is not None and self._hop < self._n_core:
            start, known = last_start + self._hop, self._n_core - self._hop
        self._start, plan = start, (self._lag, self._block, start, known)
        for rows, sums, shares, omegas in self._batches:
            lagged_grams(data[rows], plan, sums, self._samples, self._grams)
            unsolved += self._solver(self._grams, self._rank, self._noise, self._work, shares, omegas)
        if unsolved:
            shares, omegas = self._result
            shares[np.isnan(omegas)] = math.nan
            # A bad channel's value is thrown away, so a dead electrode need not cost an SVD every hop.
            for k in np.flatnonzero(np.isnan(omegas) & window.good).tolist():
                omegas[k] = _solve_by_svd(data[k : k + 1], self._m, self._lag, shares[k])
        return self._result


def quick_omega(x: object, m: object, lag: object, workers: object) -> float:
    """Return the temporal Ω of one ordinary float64 series, or NaN if the input needs the general path.

    The value is the same to the last bit, but the general path takes twice as long for a single series.
    """
    if (
        type(x) is np.ndarray
        and x.ndim == 1
        and type(m) is type(lag) is type(workers) is int
        and workers == 1
    ):
        arguments = _series_arguments(threading.get_ident(), len(x), m, lag)
        if arguments and x.dtype == np.float64 and x.flags.carray and is_measurable(x):
            copies, grams, noise, work, shares, omegas = arguments
            series_gram.series_gram(x, m, copies, grams)
            gram_spectra(grams, m, noise, work, shares, omegas)
            return float(omegas.item())
    return math.nan


@functools.lru_cache(maxsize=8)
def _series_arguments(_thread: int, n_samples: int, m: int, lag: int) -> tuple[Any, ...]:
    """Make the kernels' arguments for `quick_omega`, or none if the sizes do not suit. Threads share none."""
    n_core = n_samples - 2 * (m - 1) * lag
    if not (2 <= m <= min(series_gram.MAX_M, n_core) and lag >= 1 and n_samples <= MAX_WINDOW_SAMPLES):
        return ()
    copies, grams = series_gram.workspace(n_samples, lag), lane_array(1, m, m)
    return copies, grams, _noise(n_core, m), workspace(m), np.empty((1, m)), np.empty(1)


def _noise(n_terms: float, m: int) -> float:
    """The rounding error expected of an eigenvalue, as a share of the largest, after sums of that length."""
    return math.ulp(1.0) * (2 + math.sqrt(n_terms / m))


def _lapack_spectra(
    grams: Floats, rank: int, noise: float, work: Floats, shares: Floats, omegas: Floats
) -> int:
    """As `gram_spectra`, with the same estimate of the error, for a few large matrices in one group."""
    omegas[:] = math.nan
    for lane, row in enumerate(shares[: len(omegas)]):
        gram = grams[0, :, :, lane]
        if TRACE_RANGE[0] < gram.diagonal().max() <= TRACE_RANGE[1]:
            omega = _fill_shares(np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1][:rank], 0.0)), row)
            used, blur = row[:rank], math.sqrt(noise) * row[0]
            if -(blur * blur / (2 * used + blur)) @ np.log(np.maximum(used, blur)) <= TOLERANCE:
                omegas[lane] = omega
    return int(np.isnan(omegas).sum())


def _solve_by_svd(data: Floats, m: int, lag: int, shares: Floats) -> float:
    """Fill `shares` and return Ω, for the rare window whose squares have lost too many digits."""
    if (data == data[:, :1]).all() or not np.isfinite(data).all():
        shares[:] = math.nan
        return math.nan
    values: Any = np.linalg.svd(embed(data / np.abs(data).max(), m, lag).T, compute_uv=False)
    return _fill_shares(values, shares)


def _fill_shares(values: Floats, shares: Floats) -> float:
    shares[: values.size], shares[values.size :] = values / values.sum(), 0.0
    return math.exp(-shares @ np.log(shares + 1e-300))
