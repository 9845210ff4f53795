"""Neighbour searches among the delay vectors of one signal.

Every search works on the output of `sorted_vectors`. Throughout this module, *vector* means delay vector.
Two vectors within a distance r of each other are also within r in their first coordinate. After sorting by
that coordinate, the candidate neighbours of a vector are therefore one contiguous run of columns, which can
be compared with SIMD, one coordinate at a time.
"""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, subkernel


@kernel()
def sorted_vectors(x: Floats, order: Ints, m: int, lag: int) -> tuple[Floats, Ints]:
    """Return the delay vectors as columns sorted by their first coordinate, and the time index of each.

    `order` is `argsort(x)`. The extra row m holds the next coordinate. Beyond the end of x that coordinate is
    NaN, so that it matches nothing.
    """
    n_vectors = len(x) - (m - 1) * lag
    vectors, times = np.empty((m + 1, n_vectors)), np.empty(n_vectors, np.int64)
    column = 0
    for time in order:
        if time < n_vectors:
            times[column] = time
            for k in range(m + 1):
                vectors[k, column] = x[time + k * lag] if time + k * lag < len(x) else math.nan
            column += 1
    return vectors, times


@kernel(inline="always")
def _run_end(first: Floats, column: int, stop: int, radius: float) -> int:
    """Return the end of the run of candidates after `column`. `stop` is the end for the previous column."""
    while stop < len(first) and first[stop] - first[column] <= radius:
        stop += 1
    return stop


@subkernel()
def _squared_distances(
    vectors: Floats, times: Ints, column: int, start: int, stop: int, separation: int, out: Floats
) -> None:
    """Fill `out` with the squared distances, in m dimensions, from one vector to those in start:stop.

    Vectors that are fewer than `separation` samples away in time get an infinite distance.
    """
    others, time = times[start:stop], times[column]
    for j in range(len(others)):
        out[j] = 0.0 if abs(others[j] - time) >= separation else math.inf
    for k in range(len(vectors) - 1):
        run, own = vectors[k, start:stop], vectors[k, column]
        for j in range(len(run)):
            out[j] += (run[j] - own) ** 2


@kernel()
def approximate_entropy(vectors: Floats, radius: float) -> float:
    """Return Pincus' Φ(m) - Φ(m + 1). Each pair is compared once and counted for both of its vectors."""
    m, n = len(vectors) - 1, vectors.shape[1]
    matches, longer_matches, near = np.zeros(n, np.int64), np.zeros(n, np.int64), np.empty(n, np.int64)
    phi = longer_phi = 0.0
    n_longer = stop = 0
    for column in range(n):
        stop = _run_end(vectors[0], column, stop, radius)
        for j in range(stop - column):
            near[j] = 1
        # The run starts with the vector itself, because Pincus' definition counts self-matches.
        for k in range(m + 1):
            run, own = vectors[k, column:stop], vectors[k, column]
            if k:
                for j in range(len(run)):
                    near[j] &= abs(run[j] - own) <= radius
            if k >= m - 1:
                counts = (longer_matches if k == m else matches)[column:stop]
                total = counts[0]
                for j in range(len(run)):
                    counts[j] += near[j]
                    total += near[j]
                counts[0] = total
        phi += math.log(matches[column])
        if longer_matches[column]:
            longer_phi += math.log(longer_matches[column])
            n_longer += 1
    return float(phi / n - math.log(n) - (longer_phi / n_longer - math.log(n_longer)))


@kernel()
def count_pairs(vectors: Floats, times: Ints, radii: Floats, separation: int) -> Ints:
    """Count the pairs of vectors that are closer than each of the ascending `radii`, in m dimensions.

    One more count is appended: the pairs that are closer than the largest radius in m + 1 dimensions.
    """
    n, largest = len(times), radii[-1]
    counts, squared = np.zeros(len(radii) + 1, np.int64), np.empty(n)
    stop = 0
    for column in range(n):
        stop = _run_end(vectors[0], column, stop, largest)
        _squared_distances(vectors, times, column, column + 1, stop, separation, squared)
        extra, own = vectors[-1, column + 1 : stop], vectors[-1, column]
        n_within = 0
        for j in range(len(extra)):
            n_within += squared[j] + (extra[j] - own) ** 2 < largest**2
        counts[-1] += n_within
        for index in range(len(radii) - 1, -1, -1):
            n_within, limit = 0, radii[index] ** 2
            for j in range(len(extra)):
                n_within += squared[j] < limit
            if not n_within:
                break
            counts[index] += n_within
    return counts


@kernel(inline="always")
def _dot(x: Floats, origin: int, a: int, b: int, m: int, lag: int) -> float:
    """Return the dot product of v[a] - v[origin] and v[b] - v[origin], where v[t] is a delay vector."""
    total = 0.0
    for k in range(m):
        own = x[np.uint64(origin + k * lag)]
        total += (x[np.uint64(a + k * lag)] - own) * (x[np.uint64(b + k * lag)] - own)
    return total


@kernel()
def shell_divergence(
    x: Floats,
    vectors: Floats,
    times: Ints,
    lag: int,
    inner: float,
    outer: float,
    separation: int,
    n_steps: int,
) -> tuple[int, Floats]:
    """Follow the pairs of vectors whose initial distance is between `inner` and `outer` (a shell).

    Returns the number of pairs, and their mean log distance after 0 to `n_steps` samples. Pairs are excluded
    if they run past the end of x, or if their distance becomes zero, which has no logarithm.
    """
    m, n = len(vectors) - 1, len(times)
    squared, path = np.empty(n), np.empty(n_steps + 1)
    logs, products = np.zeros(n_steps + 1), np.empty(n_steps + 1)
    for ahead in range(n_steps + 1):
        products[ahead] = 1.0
    n_pairs = stop = 0
    for column in range(n):
        stop = _run_end(vectors[0], column, stop, outer)
        _squared_distances(vectors, times, column, column + 1, stop, separation, squared)
        for j in range(stop - column - 1):
            a, b = times[column], times[column + 1 + j]
            if not inner**2 <= squared[j] <= outer**2 or max(a, b) + n_steps >= n:
                continue
            coincides = False
            for ahead in range(n_steps + 1):
                path[ahead] = _dot(x, a + ahead, b + ahead, b + ahead, m, lag)
                coincides |= path[ahead] == 0
            if coincides:
                continue
            n_pairs += 1
            # Multiplying is much cheaper than a logarithm, so take the logarithm only when the running
            # product is about to overflow or underflow.
            for ahead in range(n_steps + 1):
                products[ahead] *= path[ahead] / outer**2
                if not 1e-200 < products[ahead] < 1e200:
                    logs[ahead] += math.log(products[ahead])
                    products[ahead] = 1.0
    for ahead in range(n_steps + 1):
        logs[ahead] = (logs[ahead] + math.log(products[ahead])) / (2 * n_pairs) + math.log(outer)
    return n_pairs, logs


@kernel()
def wolf_exponent(
    x: Floats,
    vectors: Floats,
    times: Ints,
    lag: int,
    r_min: float,
    r_max: float,
    separation: int,
    cone: float,
) -> float:
    """Estimate the largest Lyapunov exponent, per sample, by Wolf's method.

    A neighbour is followed until it is further away than `r_max`, and is then replaced. The replacement is
    between `r_min` and `r_max` away. It is the nearest vector within a cone around the old neighbour's
    direction or, if there is none, the best aligned one. Ties go to the earliest vector. `cone` is the cosine
    of the cone's half angle.
    """
    m, n = len(vectors) - 1, len(times)
    squared, columns = np.empty(n), np.empty(n, np.int64)
    starts, stops = np.empty(n, np.int64), np.empty(n, np.int64)
    start = stop = 0
    for column in range(n):
        while vectors[0, column] - vectors[0, start] > r_max:
            start += 1
        stop = _run_end(vectors[0], column, stop, r_max)
        columns[times[column]], starts[column], stops[column] = column, start, stop
    # `old` and `new` are the times of the previous neighbour and of its replacement, or -1 if there is none.
    growth, n_steps, time, old = 0.0, 0, 0, -1
    while time < n - 1:
        column = columns[time]
        _squared_distances(vectors, times, column, starts[column], stops[column], separation, squared)
        old_squared = _dot(x, time, old, old, m, lag) if old >= 0 else 0.0
        new, best = -1, (math.inf, math.inf, 0)
        for j in range(stops[column] - starts[column]):
            other = times[starts[column] + j]
            if r_min**2 <= squared[j] <= r_max**2 and other < n - 1:
                cosine = 1.0
                if old >= 0:
                    cosine = abs(_dot(x, time, old, other, m, lag)) / math.sqrt(old_squared * squared[j])
                rank = (-min(cosine, cone), squared[j], other)
                if rank < best:
                    new, best = other, rank
        old = -1
        if new < 0:
            time += 1
            continue
        steps, reached = 0, best[1]
        while 0 < reached <= r_max**2 and max(time, new) + steps < n - 1:
            steps += 1
            reached = _dot(x, time + steps, new + steps, new + steps, m, lag)
        time += steps
        if reached > 0:
            growth, n_steps, old = growth + math.log(reached / best[1]) / 2, n_steps + steps, new + steps
    return growth / n_steps if n_steps else math.nan
