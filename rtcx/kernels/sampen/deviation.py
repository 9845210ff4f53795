"""A standard deviation that adds its terms in NumPy's order, and so equals `numpy.std` to the last bit."""

import math

from rtcx.kernels.jit import subkernel
from rtcx.kernels.lanes import broadcast, lane_sum, load
from rtcx.kernels.pointers import Pointer, on_stack

_MAX_RUN = 128
_N_PARTIAL_SUMS = 8
# Much more than the depth of the summation tree for the longest window.
_STACK_SIZE = 32


def summing_plan(n: int) -> list[tuple[int, int]]:
    """Describe NumPy's pairwise summation of n terms as a list of consecutive runs of terms.

    Each entry is the length of a run, and the number of earlier partial sums that are then added to its sum.
    """
    if n <= _MAX_RUN:
        return [(n, 0)]
    half = n // 2 - n // 2 % _N_PARTIAL_SUMS
    *runs, (length, n_pairs) = summing_plan(half) + summing_plan(n - half)
    return [*runs, (length, n_pairs + 1)]


@subkernel()
def deviation(x: Pointer, n: int, plan: Pointer) -> float:
    """Return the population standard deviation of n samples, or NaN if any sample is not finite."""
    sums, scale = on_stack(0.0, _STACK_SIZE), 1.0
    mean, squared = 0.0, False
    # The first pass computes the mean, and the second the mean squared deviation from it.
    while True:
        t = top = run = 0
        while t < n:
            stop, partial_sums = t + plan[run], broadcast(0.0, _N_PARTIAL_SUMS)
            while t + _N_PARTIAL_SUMS <= stop:
                terms = load(x, t, _N_PARTIAL_SUMS) * scale - mean
                partial_sums += terms * terms if squared else terms
                t += _N_PARTIAL_SUMS
            total = lane_sum(partial_sums)
            while t < stop:
                term = x[t] * scale - mean
                total += term * term if squared else term
                t += 1
            bottom = top - plan[run + 1]
            while top > bottom:
                top -= 1
                total += sums[top]
            sums[top] = total
            top, run = top + 1, run + 2
        if not squared:
            mean, squared = sums[0] / n, True
        elif scale != 1 or 1e-200 < sums[0] < 1e200:
            return math.sqrt(sums[0] / n) / scale
        else:
            # The squares may have overflowed or underflowed. Repeat with the samples scaled by a power of
            # two, which is exact.
            mean, squared, scale = 0.0, False, 2.0**600 if sums[0] < 1 else 2.0**-600
