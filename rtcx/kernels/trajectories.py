"""The searches of `neighbours`, applied to each row of an array. Radii are in units of the row's SD.

Rows with an SD of NaN are skipped. In such a row nearly every pair could be neighbours, which would be slow.
"""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel
from rtcx.kernels.neighbours import (
    approximate_entropy,
    count_pairs,
    shell_divergence,
    sorted_vectors,
    wolf_exponent,
)

Sorted = tuple[Floats, Ints, Floats]
"""The data, the `argsort` of each row, and the standard deviation of each row."""


@kernel()
def approximate_entropies(rows: Sorted, m: int, lag: int, r: float) -> Floats:
    """Return the approximate entropy of each row."""
    data, orders, sds = rows
    out = np.empty(len(data))
    for row in range(len(data)):
        out[row] = math.nan
        if sds[row] > 0:
            vectors, _ = sorted_vectors(data[row], orders[row], m, lag)
            out[row] = approximate_entropy(vectors, r * sds[row])
    return out


@kernel()
def pair_counts(rows: Sorted, m: int, lag: int, separation: int, radii: Floats) -> Ints:
    """Return the result of `count_pairs` for each row, as an array of shape (n_rows, n_radii + 1)."""
    data, orders, sds = rows
    out, scaled = np.zeros((len(data), len(radii) + 1), np.int64), np.empty(len(radii))
    for row in range(len(data)):
        if sds[row] > 0:
            for index in range(len(radii)):
                scaled[index] = radii[index] * sds[row]
            vectors, times = sorted_vectors(data[row], orders[row], m, lag)
            for index, count in enumerate(count_pairs(vectors, times, scaled, separation)):
                out[row, index] = count
    return out


@kernel()
def wolf_exponents(
    rows: Sorted, m: int, lag: int, separation: int, r_min: float, r_max: float, cone: float
) -> Floats:
    """Return the result of `wolf_exponent` for each row."""
    data, orders, sds = rows
    out = np.empty(len(data))
    for row in range(len(data)):
        x, sd, out[row] = data[row], sds[row], math.nan
        if sd > 0:
            vectors, times = sorted_vectors(x, orders[row], m, lag)
            out[row] = wolf_exponent(x, vectors, times, lag, r_min * sd, r_max * sd, separation, cone)
    return out


@kernel()
def divergence_curves(
    rows: Sorted, m: int, lag: int, separation: int, shells: Floats, min_pairs: int, out: Floats
) -> None:
    """Fill each row of `out` with the `shell_divergence` of the first shell with at least `min_pairs` pairs.

    `shells`, (n_rows, n_shells), holds the outer radii, in the unit of the samples and not in SDs.
    """
    data, orders, sds = rows
    n_steps = out.shape[1] - 1
    for row in range(len(data)):
        if not sds[row] > 0:
            continue
        vectors, times = sorted_vectors(data[row], orders[row], m, lag)
        for outer in shells[row]:
            inner = outer / math.sqrt(2)
            n_pairs, logs = shell_divergence(
                data[row], vectors, times, lag, inner, outer, separation, n_steps
            )
            if n_pairs >= min_pairs:
                for ahead in range(n_steps + 1):
                    out[row, ahead] = logs[ahead]
                break
