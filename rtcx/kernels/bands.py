"""Sums over the frequency bands of complex spectra.

The spectra are real arrays of shape (n_rows, 2 * n_bins), in which each bin's real part is followed by its
imaginary part.
"""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, subkernel

Bins = tuple[int, int]
"""A frequency band as a range of bin indices: (start, stop), with `stop` excluded."""


@kernel(fastmath={"reassoc", "contract"})
def magnitude_sums(spectra: Floats, edges: Ints) -> Floats:
    """Sum the magnitudes between consecutive bin indices in `edges`. Returns (n_rows, n_edges - 1)."""
    out = np.empty((len(spectra), len(edges) - 1))
    for row in range(len(spectra)):
        for band in range(len(edges) - 1):
            parts, total = spectra[row, 2 * edges[band] : 2 * edges[band + 1]], 0.0
            for i in range(len(parts) // 2):
                total += math.sqrt(parts[2 * i] ** 2 + parts[2 * i + 1] ** 2)
            out[row, band] = total
    return out


@kernel()
def power_ratios(spectra: Floats, n_samples: int, band: Bins, reference: Bins) -> Floats:
    """Return each row's power in `band` divided by its power in `reference`, or NaN if the latter is 0.

    `n_samples` is the length of the FFT, which shows whether there is a Nyquist bin. Neither band may be
    empty or include the DC bin.
    """
    out = np.empty(len(spectra))
    for row in range(len(spectra)):
        total = _power(spectra[row], n_samples, reference)
        out[row] = _power(spectra[row], n_samples, band) / total if total > 0 else math.nan
    return out


@subkernel(fastmath={"reassoc", "contract"})
def _power(spectrum: Floats, n_samples: int, band: Bins) -> float:
    parts, total = spectrum[2 * band[0] : 2 * band[1]], 0.0
    for i in range(len(parts)):
        total += parts[i] * parts[i]
    # The Nyquist bin counts half, because it has no mirror image among the negative frequencies.
    return total - parts[-2] ** 2 / 2 if 2 * (band[1] - 1) == n_samples else total
