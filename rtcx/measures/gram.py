"""Delay embeddings of successive windows: their Gram matrices and singular values, a hop at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx.arrays import Floats
from rtcx.measures.checks import check_embedding
from rtcx.measures.streaming import Layout, Window

MAX_M = 1024


def embed(data: Floats, m: int, lag: int) -> Floats:
    """The transposed embedding of (n_channels, n_samples): row c * m + j is channel c from sample j * lag."""
    n_rows = data.shape[1] - (m - 1) * lag
    return sliding_window_view(data, n_rows, axis=1)[:, ::lag].reshape(-1, n_rows)


def exact_spectrum(data: Floats, m: int, lag: int) -> Floats:
    shares = np.zeros(len(data) * m)
    if (data == data[:, :1]).all():
        return shares + np.nan
    values = np.linalg.svd(embed(data, m, lag).T, compute_uv=False)
    shares[: values.size] = values / values.sum()
    return shares


class LaggedGram:
    """XᵀX, where X holds the delay embeddings of several channels side by side."""

    def __init__(self, n_channels: int, window: int, hop: int, m: int, lag: int) -> None:
        check_embedding(window, m, lag)
        self._m, self._lag = m, lag
        self.n_rows = window - (m - 1) * lag

    def update(self, data: Floats, continues: bool) -> Floats:
        columns = embed(data, self._m, self._lag)
        return columns @ columns.T


class SingularSpectra:
    """The singular values of each channel's own delay embedding."""

    def __init__(self, layout: Layout, m: int, lag: int) -> None:
        check_embedding(layout.window, m, lag)
        self._m, self._lag = m, lag

    def update(self, window: Window) -> Floats:
        """(n_channels, m), largest first, each row summing to 1; NaN for a flat channel. Do not write to it."""
        return window.shared(
            ("singular spectra", self._m, self._lag),
            lambda: np.array([exact_spectrum(row[None], self._m, self._lag) for row in window.data]),
        )
