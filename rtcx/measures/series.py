"""The two ways that PyEEG prepares a series."""

import numpy as np
from numpy.typing import ArrayLike

from rtcx.arrays import Floats
from rtcx.measures.checks import as_signal, check_embedding, whole_number
from rtcx.measures.gram import embed


def delay_embedding(x: ArrayLike, *, m: int, lag: int = 1) -> Floats:
    """(N - (m - 1) lag, m): row i is x[i], x[i + lag], ... A read-only view of a copy of x."""
    signal, m, lag = as_signal(x, 1), whole_number("m", m), whole_number("lag", lag)
    check_embedding(len(signal), m, lag, min_rows=1)
    return embed(signal[None], m, lag).T


def first_differences(x: ArrayLike) -> Floats:
    """x[i + 1] - x[i], in floating point: N - 1 values."""
    with np.errstate(invalid="ignore"):
        return np.diff(as_signal(x))
