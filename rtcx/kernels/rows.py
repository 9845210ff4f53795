"""Which rows of an array can be measured at all."""

import numpy as np

from rtcx.arrays import Floats
from rtcx.kernels.jit import kernel

# Beyond these, products of squared distances leave the range of a float.
FAINTEST, LOUDEST = 1e-70, 1e70


@kernel(fastmath={"reassoc"})
def is_measurable(x: Floats) -> bool:
    """Whether x is finite and not flat."""
    spread = 0.0
    for i in range(len(x)):
        spread += abs(x[i] - x[0])
    return FAINTEST < spread < LOUDEST


@kernel()
def blank_unmeasurable(data: Floats, values: Floats) -> Floats:
    """A copy of `values`, with NaN for each row of `data` that is flat or not finite."""
    out = np.empty(len(data))
    for row in range(len(data)):
        out[row] = values[row] if is_measurable(data[row]) else np.nan
    return out
