"""Checks that find the rows of an array that are flat or not finite, and therefore cannot be measured."""

from rtcx._utils.arrays import Bools, Floats
from rtcx.kernels.jit import kernel

# A row's variation is the sum of its absolute differences from its first sample. It is 0 for a flat row, and
# infinite or NaN for a row that is not finite. Outside this range, products of squared distances would
# underflow or overflow.
MIN_VARIATION, MAX_VARIATION = 1e-70, 1e70


@kernel(fastmath={"reassoc"})
def is_measurable(x: Floats) -> bool:
    """Return whether x is finite and not flat."""
    variation = 0.0
    for i in range(len(x)):
        variation += abs(x[i] - x[0])
    return MIN_VARIATION < variation < MAX_VARIATION


@kernel(_nrt=False)
def mark_measurable(data: Floats, good: Bools) -> int:
    """Set `good` to whether each row is finite and not flat. Returns the number of bad rows."""
    n_bad = 0
    for row in range(len(data)):
        good[row] = is_measurable(data[row])
        n_bad += not good[row]
    return n_bad


@kernel(_nrt=False)
def mark_varying(data: Floats, good: Bools) -> int:
    """Set `good` to whether each row is not flat. Returns the number of flat rows.

    This replaces `mark_measurable` for measures that handle NaN and extreme scales themselves.
    """
    n_rows, n = data.shape
    n_flat = 0
    for row in range(n_rows):
        i = 1
        while i < n and data[row, i] == data[row, 0]:
            i += 1
        good[row] = i < n
        n_flat += i >= n
    return n_flat
