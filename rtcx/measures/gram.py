"""The Gram matrices and singular values of delay embeddings."""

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

_MAX_BLOCKS = 16
_MAX_BLOCK_BYTES = 100e6
# Gram matrices are solved in batches of at most this size (but at least one group), to fit the CPU cache.
_MAX_GRAM_BYTES = 2**20
# The SIMD solver takes as long for one matrix as for eight. LAPACK is faster for up to _FEW_MATRICES
# matrices with more than _MAX_LANE_COLUMNS columns, and for any number of joint matrices with more than
# _MAX_STACKED_COLUMNS columns.
_MAX_LANE_COLUMNS = 32
_FEW_MATRICES = 3
_MAX_STACKED_COLUMNS = 128


class Spectra(NamedTuple):
    """The normalised singular values of n embeddings, and their Ω."""

    shares: Floats
    """(n, n_columns): singular values, largest first, each row summing to 1. NaN for flat input."""
    omegas: Floats
    """(n,): the Ω of each row."""


def embed(data: Floats, m: int, lag: int) -> Floats:
    """Return the transposed delay embedding of `data`, (n_channels, n_samples).

    Row c * m + j is channel c, starting at sample j * lag.
    """
    n_rows = data.shape[1] - (m - 1) * lag
    return sliding_window_view(data, n_rows, axis=1)[:, ::lag].reshape(-1, n_rows)


def check_joint(n_channels: int, window: int, m: int, lag: int) -> None:
    """Raise `InputError` if the joint embedding has too many columns, or does not fit in the window."""
    if n_channels * m > MAX_COLUMNS:
        raise InputError(
            f"{n_channels} channels with m = {m} make an embedding of {n_channels * m} columns, "
            f"over the limit of {MAX_COLUMNS}. Use fewer channels or a smaller m."
        )
    check_embedding(window, m, lag)


def gram_matrix(data: Floats, m: int, lag: int) -> Floats:
    """Return XᵀX, where X is the joint delay embedding of `data`, with columns ordered as in `embed`."""
    n_channels, n_samples = data.shape
    check_joint(n_channels, n_samples, m, lag)
    gram, picks = np.empty((1, n_channels * m, n_channels * m, 1)), np.arange(n_channels, dtype=np.int64)
    joint_grams(for_kernels(data), picks, (n_channels, n_samples, m, lag), 0, 1, gram)
    return gram[0, :, :, 0]


class JointSpectra:
    """Compute the Ω of the picked channels' embeddings, side by side. No state is kept between windows."""

    def __init__(
        self, picks: Sequence[int], shape: tuple[int, int], m: int, lag: int, count: int = 1
    ) -> None:
        """Allocate memory for `count` windows at a time, each of this `shape` including unpicked channels."""
        check_joint(len(picks), shape[1], m, lag)
        self._arguments = picks, shape, m, lag, count
        self._shape, self._embedding = shape, (*shape, m, lag)
        self._picks = np.arange(shape[0], dtype=np.int64)[list(picks)]
        size, n_rows = len(picks) * m, shape[1] - (m - 1) * lag
        # The kernel splits each sum over many lanes, so its rounding error is that of a much shorter sum.
        self._rank, self._noise = min(size, n_rows), _noise(n_rows / 4, m)
        if size <= (_MAX_LANE_COLUMNS if count <= _FEW_MATRICES else _MAX_STACKED_COLUMNS):
            self._solver, self._grams, self._batch_size = gram_spectra, lane_array(GROUPS, size, size), WIDTH
        else:
            self._solver, self._grams, self._batch_size = _lapack_spectra, np.empty((1, size, size, 1)), 1
        self._work, self._shares = workspace(size), np.empty((self._batch_size, size))
        self._single_omega = np.empty(1)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy allocates its own scratch memory, because joblib would give it read-only arrays.
        return type(self), self._arguments

    def omega(self, data: Floats) -> float:
        """Return the Ω of one window."""
        self._solve(kernel_input(data, self._shape), 0, self._single_omega)
        return self._single_omega.item()

    def omegas(self, stack: Floats) -> Floats:
        """Return the Ω of every window, one sample apart, in (n_items, n_channels, n_samples)."""
        n_items, _, n_samples = stack.shape
        data = kernel_input(stack.reshape(-1, n_samples), (n_items * self._shape[0], n_samples))
        omegas = np.empty(n_items * max(n_samples - self._shape[1] + 1, 0))
        for first in range(0, len(omegas), self._batch_size):
            self._solve(data, first, omegas[first : first + self._batch_size])
        return omegas

    def _solve(self, data: Floats, first: int, omegas: Floats) -> None:
        joint_grams(data, self._picks, self._embedding, first, len(omegas), self._grams)
        # The solver returns the number of windows that it could not solve accurately.
        if self._solver(self._grams, self._rank, self._noise, self._work, self._shares, omegas):
            n_channels, window, m, lag = self._embedding
            for k in np.flatnonzero(np.isnan(omegas)).tolist():
                item, start = divmod(first + k, data.shape[1] - window + 1)
                samples = data[item * n_channels + self._picks, start : start + window]
                omegas[k] = _solve_by_svd(samples, m, lag, self._shares[k])


class SingularSpectra:
    """Compute the singular values of each channel's own embedding, hop by hop.

    Measures with the same m and lag share the result for a window.
    """

    def __init__(self, layout: Layout, m: int, lag: int) -> None:
        check_embedding(layout.window, m, lag)
        self._arguments, self._key = (layout, m, lag), ("spectra", m, lag)
        self._shape = n_channels, window = len(layout.channels), layout.window
        self._m, self._lag, self._hop = m, lag, layout.hop
        is_lapack_faster = m > _MAX_LANE_COLUMNS and n_channels <= _FEW_MATRICES
        self._solver = _lapack_spectra if is_lapack_faster else gram_spectra

        n_groups, n_rows = math.ceil(n_channels / LANES), window - (m - 1) * lag
        self._n_core = n_core = max(n_rows - (m - 1) * lag, 1)
        # A block of partial sums covers one hop, or several hops if there would otherwise be too many blocks.
        max_blocks = min(_MAX_BLOCKS, _MAX_BLOCK_BYTES / (n_groups * m * LANES * 8))
        self._block = min(self._hop * math.ceil(n_core / (self._hop * max_blocks)), n_core)
        self._sums = lane_array(n_groups, math.ceil(n_core / self._block) + 2, m)
        self._start: int | None = None
        """The last window's offset in samples from the first window in the sums, or None if it was missed."""

        self._rank, self._noise = min(m, n_rows), _noise(self._block, m)
        self._result = shares, omegas = Spectra(np.empty((n_channels, m)), np.empty(n_channels))
        batch_size = max(_MAX_GRAM_BYTES // (m * m * LANES * 8), 1)
        self._samples, self._work = lane_array(window), workspace(m)
        self._grams = lane_array(min(batch_size, n_groups), m, m)
        self._batches = []
        for group in range(0, n_groups, batch_size):
            rows = slice(group * LANES, (group + batch_size) * LANES)
            self._batches.append((rows, self._sums[group : group + batch_size], shares[rows], omegas[rows]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments, (self._sums, self._start)

    def __setstate__(self, state: tuple[Floats, int | None]) -> None:
        self._sums[:], self._start = state

    def spectra(self, window: Window) -> Spectra:
        """Return the spectra, with one row per channel.

        The arrays are shared with other measures, and are valid only until the next window.
        """
        # If another measure has already computed this window, `_solve` is not called and the sums become
        # stale.
        start, self._start = self._start, None
        return window.shared(self._key, self._solve, window, start)

    def _solve(self, window: Window, last_start: int | None) -> Spectra:
        data = kernel_input(window.data, self._shape)
        start = known = n_unsolved = 0
        if window.continues and last_start is not None and self._hop < self._n_core:
            start, known = last_start + self._hop, self._n_core - self._hop
        self._start, plan = start, (self._lag, self._block, start, known)
        for rows, sums, shares, omegas in self._batches:
            lagged_grams(data[rows], plan, sums, self._samples, self._grams)
            n_unsolved += self._solver(self._grams, self._rank, self._noise, self._work, shares, omegas)
        if n_unsolved:
            shares, omegas = self._result
            shares[np.isnan(omegas)] = math.nan
            # Skip bad channels, whose values are discarded, so that a dead electrode does not cost an SVD per
            # hop.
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
    """Allocate the kernels' arguments for `quick_omega`, or return () if the sizes are not supported.

    `_thread` is part of the cache key, so that threads never share scratch memory.
    """
    n_core = n_samples - 2 * (m - 1) * lag
    if not (2 <= m <= min(series_gram.MAX_M, n_core) and lag >= 1 and n_samples <= MAX_WINDOW_SAMPLES):
        return ()
    copies, grams = series_gram.workspace(n_samples, lag), lane_array(1, m, m)
    return copies, grams, _noise(n_core, m), workspace(m), np.empty((1, m)), np.empty(1)


def _noise(n_terms: float, m: int) -> float:
    """Estimate an eigenvalue's rounding error, relative to the largest one, for sums of `n_terms` terms."""
    return math.ulp(1.0) * (2 + math.sqrt(n_terms / m))


def _lapack_spectra(
    grams: Floats, rank: int, noise: float, work: Floats, shares: Floats, omegas: Floats
) -> int:
    """Do the work of `gram_spectra` with LAPACK, for a few large matrices in one group."""
    omegas[:] = math.nan
    for lane, row in enumerate(shares[: len(omegas)]):
        gram = grams[0, :, :, lane]
        if TRACE_RANGE[0] < gram.diagonal().max() <= TRACE_RANGE[1]:
            omega = _fill_shares(np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1][:rank], 0.0)), row)
            used, uncertainty = row[:rank], math.sqrt(noise) * row[0]
            # This is the same estimate of the entropy's error as in `kernels.omega`.
            errors = uncertainty * uncertainty / (2 * used + uncertainty)
            if -errors @ np.log(np.maximum(used, uncertainty)) <= TOLERANCE:
                omegas[lane] = omega
    return int(np.isnan(omegas).sum())


def _solve_by_svd(data: Floats, m: int, lag: int, shares: Floats) -> float:
    """Fill `shares` and return Ω by a direct SVD, for a window whose Gram matrix is not accurate enough."""
    if (data == data[:, :1]).all() or not np.isfinite(data).all():
        shares[:] = math.nan
        return math.nan
    values: Any = np.linalg.svd(embed(data / np.abs(data).max(), m, lag).T, compute_uv=False)
    return _fill_shares(values, shares)


def _fill_shares(values: Floats, shares: Floats) -> float:
    """Fill `shares` with the singular values scaled to sum to 1, and return their Ω."""
    shares[: values.size], shares[values.size :] = values / values.sum(), 0.0
    return math.exp(-shares @ np.log(shares + 1e-300))
