"""Type aliases for arrays, and a mean that ignores undefined values."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def defined_mean(values: float | Floats) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    defined = [value for value in np.ravel(values).tolist() if math.isfinite(value)]
    return sum(defined) / len(defined) if defined else math.nan
