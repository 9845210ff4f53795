"""Delay embeddings of successive windows: their Gram matrices and singular values, a hop at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx.arrays import Bools, Floats
from rtcx.errors import InputError
from rtcx.kernels.gram import Plan, joint_gram
from rtcx.kernels.lanes import LANES, lane_array
from rtcx.kernels.omega import TRACE_RANGE, gram_spectra, temporal_spectra, to_shares
from rtcx.measures.checks import check_embedding, kernel_input
from rtcx.measures.streaming import Layout, Window

MAX_M = 1024
MAX_COLUMNS = 2048

_MOST_BLOCKS = 16
_MOST_BLOCK_BYTES = 100e6
# Lanes take as long for one matrix as for eight. LAPACK is sooner for so few matrices above this size.
_MOST_LANE_COLUMNS = 32
_MOST_LONE_CHANNELS = 3


class Spectra(NamedTuple):
    shares: Floats
    """(n, n_columns): singular values, largest first, each row summing to 1. NaN for flat input."""
    omegas: Floats
    """(n,): the Ω of each row."""


def embed(data: Floats, m: int, lag: int) -> Floats:
    """The transposed embedding of (n_channels, n_samples): row c * m + j is channel c from sample j * lag."""
    n_rows = data.shape[1] - (m - 1) * lag
    return sliding_window_view(data, n_rows, axis=1)[:, ::lag].reshape(-1, n_rows)


class _Blocks:
    """The stored sums of lagged products, for channels or pairs in `shape` vectors, and where they stand."""

    def __init__(self, shape: tuple[int, ...], window: int, hop: int, m: int, lag: int) -> None:
        check_embedding(window, m, lag)
        self.n_rows = window - (m - 1) * lag
        self._m, self._lag, self._hop = m, lag, hop
        self._n_core = n_core = max(self.n_rows - (m - 1) * lag, 1)
        # A block is one hop, or a few if that would make too many.
        most = min(_MOST_BLOCKS, _MOST_BLOCK_BYTES / (math.prod(shape) * m * LANES * 8))
        self._block = min(hop * math.ceil(n_core / (hop * most)), n_core)
        self.sums = lane_array(*shape, math.ceil(n_core / self._block) + 2, m)
        self.noise = math.ulp(1.0) * (2 + math.sqrt(self._block / m))
        """The rounding error expected of an eigenvalue, as a share of the largest."""
        self._start: int | None = None

    def advance(self, continues: bool) -> Plan:
        if continues and self._start is not None and self._hop < self._n_core:
            self._start += self._hop
            return Plan(self._m, self._lag, self._block, self._start, self._n_core - self._hop)
        self._start = 0
        return Plan(self._m, self._lag, self._block, 0, 0)


class LaggedGram:
    """XᵀX, where X holds the delay embeddings of several channels side by side, as in `embed`."""

    def __init__(self, n_channels: int, window: int, hop: int, m: int, lag: int) -> None:
        self._size = n_channels * m
        if self._size > MAX_COLUMNS:
            raise InputError(
                f"{n_channels} channels with m = {m} make an embedding of {self._size} columns, "
                f"over the limit of {MAX_COLUMNS}. Use fewer channels or a smaller m."
            )
        self._shape = (n_channels, window)
        n_groups = math.ceil(n_channels / LANES)
        self._blocks = _Blocks((n_channels, n_groups), window, hop, m, lag)
        self._samples, self._work = lane_array(n_groups + 1, window), lane_array(m, m)
        self.n_rows, self.noise = self._blocks.n_rows, self._blocks.noise

    def update(self, data: Floats, continues: bool) -> Floats:
        """A new matrix for (n_channels, window). `continues`: whether the last data began one hop earlier."""
        blocks, gram = self._blocks, np.empty((self._size, self._size))
        plan = blocks.advance(continues)
        joint_gram(kernel_input(data, self._shape), plan, blocks.sums, self._samples, self._work, gram)
        return gram


class JointSpectra:
    """The singular values of several channels' embeddings side by side."""

    def __init__(self, n_channels: int, window: int, hop: int, m: int, lag: int) -> None:
        self._gram = LaggedGram(n_channels, window, hop, m, lag)
        self._m, self._lag = m, lag
        self._work = np.empty(0)

    def update(self, windows: Sequence[Floats], good: Bools, continues: bool) -> Spectra:
        """A row for each of at most LANES `windows`, one hop apart, over the channels that are `good`."""
        grams = np.array([self._gram.update(data, continues or k > 0) for k, data in enumerate(windows)])
        if np.count_nonzero(good) < good.size:
            columns = np.repeat(good, self._m)
            grams = grams.compress(columns, axis=1).compress(columns, axis=2)
        count, size, _ = grams.shape
        rank, noise = min(size, self._gram.n_rows), self._gram.noise
        shares, omegas = np.zeros((count, size)), np.empty(count)
        if size > _MOST_LANE_COLUMNS:
            omegas[:] = [_solve_by_lapack(grams[k], rank, noise, shares[k]) for k in range(count)]
        else:
            if len(self._work) != size + 2:
                self._work = lane_array(size + 2, size)
            gram_spectra(grams, rank, noise, self._work, shares, omegas)
        for k, value in enumerate(omegas.tolist()):
            if math.isnan(value):
                omegas[k] = _solve_by_svd(windows[k][good], self._m, self._lag, shares[k])
        return Spectra(shares, omegas)


class SingularSpectra:
    """The singular values of each channel's own embedding. Measures with equal m and lag share the work."""

    def __init__(self, layout: Layout, m: int, lag: int) -> None:
        self._shape = (len(layout.channels), layout.window)
        self._m, self._lag = m, lag
        self._blocks = _Blocks((math.ceil(self._shape[0] / LANES),), layout.window, layout.hop, m, lag)
        self._samples, self._work = lane_array(layout.window), lane_array(m + 2, m)
        few = m > _MOST_LANE_COLUMNS and len(layout.channels) <= _MOST_LONE_CHANNELS
        self._lone = [JointSpectra(1, layout.window, layout.hop, m, lag) for _ in layout.channels if few]
        self._solved_last = False

    def update(self, window: Window) -> Floats:
        """The `shares` of `spectra`."""
        return self.spectra(window).shares

    def spectra(self, window: Window) -> Spectra:
        """One row a channel. Other measures get the same arrays: do not write to them."""
        # The blocks miss any hop that another measure solved.
        continues, self._solved_last = window.continues and self._solved_last, False
        return window.shared(("spectra", self._m, self._lag), lambda: self._solve(window, continues))

    def _solve(self, window: Window, continues: bool) -> Spectra:
        blocks, data = self._blocks, kernel_input(window.data, self._shape)
        shares, omegas = np.empty((len(data), self._m)), np.empty(len(data))
        self._solved_last = True
        if self._lone:
            for k, lone in enumerate(self._lone):
                shares[k : k + 1], omegas[k : k + 1] = lone.update(
                    [data[k : k + 1]], np.ones(1, bool), continues
                )
            return Spectra(shares, omegas)
        plan = blocks.advance(continues)
        if temporal_spectra(data, plan, blocks.noise, blocks.sums, self._samples, self._work, shares, omegas):
            unsolved = np.isnan(omegas)
            shares[unsolved] = math.nan
            # A bad channel's value is thrown away, so a dead electrode need not cost an SVD every hop.
            for k in np.flatnonzero(unsolved & window.good).tolist():
                omegas[k] = _solve_by_svd(data[k : k + 1], self._m, self._lag, shares[k])
        return Spectra(shares, omegas)


def _solve_by_lapack(gram: Floats, rank: int, noise: float, shares: Floats) -> float:
    if not TRACE_RANGE[0] < gram.diagonal().max() <= TRACE_RANGE[1]:
        return math.nan
    shares[:rank] = np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1][:rank], 0.0))
    return to_shares(shares, rank, noise)


def _solve_by_svd(data: Floats, m: int, lag: int, shares: Floats) -> float:
    """Fill `shares` and return Ω, for the rare window whose squares have lost too many digits."""
    if (data == data[:, :1]).all() or not np.isfinite(data).all():
        shares[:] = math.nan
        return math.nan
    values = np.linalg.svd(embed(data / np.abs(data).max(), m, lag).T, compute_uv=False)
    shares[: values.size], shares[values.size :] = values, 0.0
    return to_shares(shares, values.size, 0.0)
