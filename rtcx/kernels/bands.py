"""Sums over the bands of spectra, (n_rows, 2 * n_bins), which hold each bin's real and imaginary part."""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, step

Bins = tuple[int, int]
"""A band's first bin, and the one after its last."""


@kernel(fastmath={"reassoc", "contract"})
def magnitude_sums(spectra: Floats, edges: Ints) -> Floats:
    """(n_rows, n_edges - 1): the sums of the magnitudes from the bin of each edge to before the next."""
    out = np.empty((len(spectra), len(edges) - 1))
    for row in range(len(spectra)):
        for band in range(len(edges) - 1):
            parts, total = spectra[row, 2 * edges[band] : 2 * edges[band + 1]], 0.0
            for i in range(len(parts) // 2):
                total += math.sqrt(parts[2 * i] ** 2 + parts[2 * i + 1] ** 2)
            out[row, band] = total
    return out


@kernel()
def power_ratios(spectra: Floats, n_samples: int, band: Bins, whole: Bins) -> Floats:
    """The power in `band` over that in `whole`, or NaN if that is nothing."""
    out = np.empty(len(spectra))
    for row in range(len(spectra)):
        total = _power(spectra[row], n_samples, whole)
        out[row] = _power(spectra[row], n_samples, band) / total if total > 0 else math.nan
    return out


@step(fastmath={"reassoc", "contract"})
def _power(spectrum: Floats, n_samples: int, band: Bins) -> float:
    parts, total = spectrum[2 * band[0] : 2 * band[1]], 0.0
    for i in range(len(parts)):
        total += parts[i] * parts[i]
    # Unlike the others, the bin at half the rate has no twin among the negative frequencies.
    return total - parts[-2] ** 2 / 2 if 2 * (band[1] - 1) == n_samples else total
