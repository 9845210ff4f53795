"""Delay embedding and first differences, the two ways in which PyEEG prepares a series."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from rtcx._utils.arrays import Floats
from rtcx.measures.checks import as_series, check_embedding, whole_number
from rtcx.measures.docstrings import documented


@documented(
    "Bao",
    returns=("ndarray, shape (..., n_samples - (m - 1) * lag, m)", "A read-only view of a copy of x."),
)
def delay_embedding(x: ArrayLike, *, m: int, lag: int = 1) -> Floats:
    """Return the delay vectors of a series. Row i is x[i], x[i + lag], ..., x[i + (m - 1) * lag].

    Examples
    --------
    >>> delay_embedding([1, 2, 3, 4, 5], m=2, lag=3).tolist()
    [[1.0, 4.0], [2.0, 5.0]]
    """
    samples, m, lag = as_series(x, 1), whole_number("m", m), whole_number("lag", lag)
    check_embedding(samples.shape[-1], m, lag, min_rows=1)
    return sliding_window_view(samples.astype(np.float64), (m - 1) * lag + 1, axis=-1)[..., ::lag]


@documented("Bao", returns=("ndarray, shape (..., n_samples - 1)", "Floats, for any dtype of x."))
def first_differences(x: ArrayLike) -> Floats:
    """Return the differences between consecutive samples, x[i + 1] - x[i].

    Examples
    --------
    >>> first_differences([1, 4, 9, 7])
    array([ 3.,  5., -2.])
    """
    with np.errstate(invalid="ignore"):
        return np.diff(as_series(x).astype(np.float64, copy=False))
