"""Kernels for the Petrosian and Higuchi dimensions, Hjorth parameters, DFA and the rescaled range."""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, subkernel
from rtcx.kernels.lanes import LANES, absolute, broadcast, lane_sum, load, store, where
from rtcx.kernels.logarithm import logarithm
from rtcx.kernels.pointers import Pointer, after, flat, on_stack, vectors
from rtcx.kernels.rows import MAX_VARIATION, MIN_VARIATION

# Fast-math flags that allow sums to be reordered for SIMD, but still handle NaN and infinity correctly.
ANY_ORDER = {"reassoc", "contract"}
# A residual below this fraction of the original energy is treated as rounding error.
ROUNDING = 1e-24
_WIDTH = 2 * LANES


@kernel()
def slope(x: Floats, y: Floats, intercept: bool) -> float:
    """Return the least-squares slope over the points with a finite y, or NaN if there are fewer than two.

    Without `intercept`, the line passes through the origin.
    """
    n = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for i in range(len(x)):
        if math.isfinite(y[i]):
            n += 1
            sum_x += x[i]
            sum_y += y[i]
            sum_xx += x[i] * x[i]
            sum_xy += x[i] * y[i]
    if n < 2:
        return math.nan
    return (n * sum_xy - sum_x * sum_y) / (n * sum_xx - sum_x * sum_x) if intercept else sum_xy / sum_xx


@kernel()
def slopes(x: Floats, rows: Floats) -> Floats:
    """Return the slope of the first len(x) values of each row against x, fitted with an intercept."""
    out = np.empty(len(rows))
    for row in range(len(rows)):
        out[row] = slope(x, rows[row], True)
    return out


@subkernel(fastmath=ANY_ORDER)
def _mean(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total / len(x)


@kernel(fastmath={"reassoc"})
def petrosian(data: Floats) -> Floats:
    """Return the Petrosian fractal dimension of each row, or NaN if the row is flat or not finite.

    The check of `rows.is_measurable` is done in the same loop, since a second pass would slow this down.
    """
    n_rows, n = data.shape
    out = np.empty(n_rows)
    for row in range(n_rows):
        x = data[row]
        turns, variation = 0, abs(x[n - 1] - x[0])
        for i in range(n - 2):
            a, b, c = x[i], x[i + 1], x[i + 2]
            turns += (b > (a if a > c else c)) | (b < (a if a < c else c))
            variation += abs(b - x[0])
        out[row] = (
            math.log(n) / math.log(n * n / (n + 0.4 * turns))
            if MIN_VARIATION < variation < MAX_VARIATION
            else math.nan
        )
    return out


@kernel(fastmath=ANY_ORDER)
def hjorth(data: Floats) -> Floats:
    """Return the Hjorth mobility and complexity of each row, as an array of shape (2, n_rows).

    They are computed from the variances of the signal and of its first and second differences.
    """
    n_rows, n = data.shape
    out = np.empty((2, n_rows))
    for row in range(n_rows):
        x = data[row]
        mean = _mean(x)
        mean_diff1 = (x[n - 1] - x[0]) / (n - 1)
        mean_diff2 = (x[n - 1] - x[n - 2] - x[1] + x[0]) / (n - 2)
        squares0 = squares1 = squares2 = 0.0
        for i in range(n):
            squares0 += (x[i] - mean) ** 2
        for i in range(n - 1):
            squares1 += (x[i + 1] - x[i] - mean_diff1) ** 2
        for i in range(n - 2):
            squares2 += (x[i + 2] - 2 * x[i + 1] + x[i] - mean_diff2) ** 2
        out[0, row] = math.sqrt(squares1 / (n - 1) / (squares0 / n))
        is_line = squares1 <= ROUNDING * squares0
        out[1, row] = (
            math.nan if is_line else math.sqrt(squares2 / (n - 2) / (squares1 / (n - 1))) / out[0, row]
        )
    return out


@kernel(fastmath={"contract"})
def higuchi(data: Floats, k_max: int) -> Floats:
    """Return the Higuchi fractal dimension of each row, or NaN for a flat row.

    The dimension is 2 minus the slope of ln S against ln k. For each interval k the signal is split into k
    subsampled curves, and S is their mean absolute step, averaged over the curves. Step i belongs to curve
    i % k, so S can be computed as one sum over contiguous samples, with periodic weights.
    """
    n_rows, n = data.shape
    out, weights, steps = np.empty(n_rows + LANES), np.empty(k_max + _WIDTH), on_stack(0.0, LANES)
    mean_log = math.lgamma(k_max + 1.0) / k_max
    # Process eight rows at a time: they fit in the CPU cache, and one SIMD logarithm serves all of them.
    for first in range(0, n_rows, LANES):
        moments, squares = broadcast(0.0, LANES), 0.0
        vectors(steps)[0] = moments
        for k in range(1, k_max + 1):
            # The first curves have one step more than the others.
            n_steps, n_longer = divmod(n - k, k)
            longer, shorter, advance, curve = 1 / (k * (n_steps + 1)), 1 / (k * n_steps), _WIDTH % k, 0
            for i in range(k + _WIDTH):
                weights[i], curve = longer if curve < n_longer else shorter, curve + 1 if curve + 1 < k else 0
            for lane in range(min(LANES, n_rows - first)):
                steps[lane] = _weighted_steps(
                    after(flat(data), (first + lane) * n), n, k, flat(weights), advance
                )
            sizes, centred = vectors(steps)[0], math.log(k) - mean_log
            moments += centred * where((sizes > 1e-307) & (sizes <= 1e308), logarithm(sizes), math.nan)
            squares += centred * centred
        store(out, first, 2.0 - moments / squares)
    return out[:n_rows]


@subkernel(fastmath={"contract"})
def _weighted_steps(x: Pointer, n: int, k: int, weights: Pointer, advance: int) -> float:
    """Return the sum of |x[i + k] - x[i]| * weights[i % k]. `advance` must be _WIDTH % k."""
    sums, rest, i, curve = broadcast(0.0, _WIDTH), 0.0, 0, 0
    while i + _WIDTH <= n - k:
        sums += absolute(load(x, i + k, _WIDTH) - load(x, i, _WIDTH)) * load(weights, curve, _WIDTH)
        i, curve = i + _WIDTH, curve + advance - (k if curve + advance >= k else 0)
    for j in range(n - k - i):
        rest += abs(x[i + j + k] - x[i + j]) * weights[curve + j]
    total: float = lane_sum(sums)
    return total + rest


@subkernel(fastmath=ANY_ORDER)
def _fluctuation(walk: Floats, size: int) -> float:
    """Return the RMS residual after a line is fitted to each complete box of `size` samples.

    The result is NaN if the residual is only rounding error.
    """
    middle = (size - 1) / 2
    squares = size * (size * size - 1.0) / 12
    n_boxes = len(walk) // size
    residual = energy = 0.0
    for index in range(n_boxes):
        box = walk[index * size : (index + 1) * size]
        total = moment = 0.0
        for i in range(size):
            total += box[i]
            moment += box[i] * (np.int32(i) - middle)
        mean, trend = total / size, moment / squares
        energy += total * mean + moment * trend
        for i in range(size):
            residual += (box[i] - mean - trend * (np.int32(i) - middle)) ** 2
    return math.sqrt(residual / (n_boxes * size)) if residual > ROUNDING * energy else math.nan


@kernel()
def fluctuation_exponent(data: Floats, boxes: Ints, integrate: bool) -> Floats:
    """Return each row's DFA exponent: of its cumulative sum if `integrate`, otherwise of the row itself."""
    n_rows, n = data.shape
    out, walk = np.empty(n_rows), np.empty(n)
    log_size, log_fluctuation = np.empty(len(boxes)), np.empty(len(boxes))
    for row in range(n_rows):
        mean, position = _mean(data[row]), 0.0
        for i in range(n):
            position = data[row, i] - mean + (position if integrate else 0.0)
            walk[i] = position
        for i in range(len(boxes)):
            log_size[i] = math.log(boxes[i])
            log_fluctuation[i] = math.log(_fluctuation(walk, boxes[i]))
        out[row] = slope(log_size, log_fluctuation, True)
    return out


@kernel()
def _highest_excursions(walk: Floats, out: Floats) -> None:
    """Add to each out[T] the maximum of walk[t] - t * walk[T] / T over t <= T. walk[0] must be 0.

    The maximum is at a vertex of the upper convex hull of the walk up to T, which is maintained on a stack.
    The slopes of the hull decrease, so the best vertex is the first one after which they are below
    walk[T] / T. The search starts from the best vertex for the previous T, which is usually close.
    """
    hull = np.empty(len(walk), np.uint64)
    hull[0], top, best = 0, 0, 0
    for end in range(1, len(walk)):
        while top > 0:
            a, b = hull[top - 1], hull[top]
            if (walk[b] - walk[a]) * (end - np.int64(b)) > (walk[end] - walk[b]) * np.int64(b - a):
                break
            top -= 1
        top += 1
        hull[top] = end
        mean = walk[end] / end
        best = min(best, top)
        height = walk[hull[best]] - mean * hull[best]
        for direction in (1, -1):
            while 0 <= best + direction <= top:
                corner = hull[best + direction]
                if walk[corner] - mean * corner <= height:
                    break
                best, height = best + direction, walk[corner] - mean * corner
        out[end] += height


@kernel()
def rescaled_range_exponent(data: Floats, intercept: bool) -> Floats:
    """Return each row's slope of ln R/S against ln T, over the prefixes of every length T.

    The running time is roughly linear in the length of the row.
    """
    n_rows, n = data.shape
    out, walk, mirrored = np.empty(n_rows), np.empty(n + 1), np.empty(n + 1)
    variance, ratio, log_length = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    for end in range(n + 1):
        log_length[end] = np.log(end)
    for row in range(n_rows):
        x = data[row]
        walk[0] = mirrored[0] = variance[0] = ratio[0] = squares = 0.0
        for end in range(1, n + 1):
            # Subtracting the first sample makes a flat start exactly zero, and keeps a DC offset from
            # reducing the precision.
            value = x[end - 1] - x[0]
            walk[end] = walk[end - 1] + value
            squares += value * value
            mirrored[end], variance[end], ratio[end] = -walk[end], squares / end - (walk[end] / end) ** 2, 0.0
        _highest_excursions(walk, ratio)
        _highest_excursions(mirrored, ratio)
        for end in range(n + 1):
            ratio[end] = 0.5 * np.log(ratio[end] ** 2 / variance[end])
        out[row] = slope(log_length, ratio, intercept)
    return out
