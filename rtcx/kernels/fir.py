"""A finite impulse response filter."""

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.kernels.jit import kernel


@kernel()
def convolve_rows(samples: Floats, taps: Floats) -> Floats:
    """Convolve each row with `taps`, like `numpy.convolve` in "valid" mode.

    The terms of every output sample are added in the order of the taps, so the result is the same to the last
    bit however the signal is split into chunks. Each row must have at least len(taps) - 1 samples.
    """
    n_taps = len(taps)
    out = np.zeros((len(samples), samples.shape[1] - n_taps + 1))
    for row in range(len(samples)):
        sums = out[row]
        for delay in range(n_taps):
            tap, delayed = taps[delay], samples[row, n_taps - 1 - delay :]
            for index in range(len(sums)):
                sums[index] += tap * delayed[index]
    return out
