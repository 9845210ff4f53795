"""The standard deviation, with its sums in NumPy's order, so that it equals `numpy.std` to the last bit."""

import math

from rtcx.arrays import Floats, Ints
from rtcx.kernels.jit import step
from rtcx.kernels.lanes import load, spread, store
from rtcx.kernels.pointers import flat

_LONGEST_RUN = 128
_STRANDS = 8
# Far more than the depth of the longest window's tree of sums, and a run's strands on top.
STACK_SIZE = 32


def summing_plan(n: int) -> list[tuple[int, int]]:
    """NumPy's pairwise sum of n terms as runs: each one's length, and how many pairs of sums it completes."""
    if n <= _LONGEST_RUN:
        return [(n, 0)]
    half = n // 2 - n // 2 % _STRANDS
    *runs, (length, n_pairs) = summing_plan(half) + summing_plan(n - half)
    return [*runs, (length, n_pairs + 1)]


@step()
def deviation(x: Floats, peak: float, plan: Ints, stack: Floats) -> float:
    """The population SD of `x`, whose largest magnitude is `peak`. `stack` is work space of STACK_SIZE."""
    # A power of two changes no digit, and keeps the squares from overflow and underflow.
    scale = 2.0**-600 if peak > 1e100 else 2.0**600 if peak < 1e-100 else 1.0
    samples, runs, sums = flat(x), flat(plan), flat(stack)
    mean = 0.0
    # The first pass finds the mean, and the second the mean square about it.
    for squared in range(2):
        t = top = 0
        for run in range(len(plan)):
            stop, strands = t + runs[2 * run], spread(0.0, _STRANDS)
            while t + _STRANDS <= stop:
                terms = load(x, t, _STRANDS) * scale - mean
                strands += terms * terms if squared else terms
                t += _STRANDS
            store(stack, top, strands)
            total = (sums[top] + sums[top + 1]) + (sums[top + 2] + sums[top + 3])
            total += (sums[top + 4] + sums[top + 5]) + (sums[top + 6] + sums[top + 7])
            while t < stop:
                term = samples[t] * scale - mean
                total += term * term if squared else term
                t += 1
            for _ in range(runs[2 * run + 1]):
                top -= 1
                total += sums[top]
            sums[top] = total
            top += 1
        mean = sums[0] / len(x)
    return math.sqrt(mean) / scale
