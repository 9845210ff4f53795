"""Sample entropy's counts."""

from rtcx.arrays import Floats
from rtcx.kernels.jit import kernel


@kernel()
def count_matches(x: Floats, m: int, tolerance: float) -> tuple[int, int]:
    n_templates = x.size - m
    shorter = longer = 0
    for i in range(n_templates):
        for j in range(i + 1, n_templates):
            k = 0
            while k <= m and abs(x[i + k] - x[j + k]) <= tolerance:
                k += 1
            shorter += k >= m
            longer += k > m
    return shorter, longer
