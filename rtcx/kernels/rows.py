"""Which rows of an array can be measured at all."""

from rtcx._utils.arrays import Bools, Floats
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


@kernel(_nrt=False)
def mark_measurable(data: Floats, good: Bools) -> int:
    """Set `good` for each row that is finite and not flat. Returns how many are not."""
    n_bad = 0
    for row in range(len(data)):
        good[row] = is_measurable(data[row])
        n_bad += not good[row]
    return n_bad


@kernel(_nrt=False)
def mark_varying(data: Floats, good: Bools) -> int:
    """As `mark_measurable`, but only flat rows fail: for measures that take any scale, and NaN too."""
    n_rows, n = data.shape
    n_flat = 0
    for row in range(n_rows):
        i = 1
        while i < n and data[row, i] == data[row, 0]:
            i += 1
        good[row] = i < n
        n_flat += i >= n
    return n_flat
