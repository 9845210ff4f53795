"""Roughness of a signal, or of each row: Petrosian, Higuchi, Hjorth, DFA and the rescaled range."""

import math

import numpy as np

from rtcx._utils.arrays import Floats, Ints
from rtcx.kernels.jit import kernel, step
from rtcx.kernels.lanes import LANES, lane_sum, load, magnitude, spread, store, where
from rtcx.kernels.logarithm import logarithm
from rtcx.kernels.pointers import Pointer, after, flat, on_stack, vectors
from rtcx.kernels.rows import FAINTEST, LOUDEST

# Lets sums run in SIMD lanes. NaN and infinity keep their meaning.
ANY_ORDER = {"reassoc", "contract"}
# A residual this far below the energy that it was taken from is rounding, not signal.
ROUNDING = 1e-24
_WIDTH = 2 * LANES


@kernel()
def slope(x: Floats, y: Floats, intercept: bool) -> float:
    """Least squares over the points whose y is finite. NaN if they are too few."""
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
    """The `slope`, with an intercept, of the first len(x) values in each row."""
    out = np.empty(len(rows))
    for row in range(len(rows)):
        out[row] = slope(x, rows[row], True)
    return out


@step(fastmath=ANY_ORDER)
def _mean(x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total / len(x)


@kernel(fastmath={"reassoc"})
def petrosian(data: Floats) -> Floats:
    """This is so quick that it screens the rows on its way, as `rows.is_measurable` does."""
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
            math.log(n) / math.log(n * n / (n + 0.4 * turns)) if FAINTEST < variation < LOUDEST else math.nan
        )
    return out


@kernel(fastmath=ANY_ORDER)
def hjorth(data: Floats) -> Floats:
    """(2, n_rows): mobility and complexity, from the variances of x and its first two differences."""
    n_rows, n = data.shape
    out = np.empty((2, n_rows))
    for row in range(n_rows):
        x = data[row]
        mean = _mean(x)
        mean_slant = (x[n - 1] - x[0]) / (n - 1)
        mean_bend = (x[n - 1] - x[n - 2] - x[1] + x[0]) / (n - 2)
        level = slant = bend = 0.0
        for i in range(n):
            level += (x[i] - mean) ** 2
        for i in range(n - 1):
            slant += (x[i + 1] - x[i] - mean_slant) ** 2
        for i in range(n - 2):
            bend += (x[i + 2] - 2 * x[i + 1] + x[i] - mean_bend) ** 2
        out[0, row] = math.sqrt(slant / (n - 1) / (level / n))
        is_line = slant <= ROUNDING * level
        out[1, row] = math.nan if is_line else math.sqrt(bend / (n - 2) / (slant / (n - 1))) / out[0, row]
    return out


@kernel(fastmath={"contract"})
def higuchi(data: Floats, k_max: int) -> Floats:
    """2 less the slope of ln S against ln k, where S is the mean over the k curves of their mean step.

    Step i lies on curve i % k, so S is one contiguous sum, with weights that repeat. A flat row gives NaN.
    """
    n_rows, n = data.shape
    out, weights, steps = np.empty(n_rows + LANES), np.empty(k_max + _WIDTH), on_stack(0.0, LANES)
    mean_log = math.lgamma(k_max + 1.0) / k_max
    # Eight rows at a time stay in the cache, and share one logarithm.
    for first in range(0, n_rows, LANES):
        moments, squares = spread(0.0, LANES), 0.0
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


@step(fastmath={"contract"})
def _weighted_steps(x: Pointer, n: int, k: int, weights: Pointer, advance: int) -> float:
    """The sum of |x[i + k] - x[i]| * weights[i % k]. `advance` is _WIDTH % k."""
    sums, rest, i, curve = spread(0.0, _WIDTH), 0.0, 0, 0
    while i + _WIDTH <= n - k:
        sums += magnitude(load(x, i + k, _WIDTH) - load(x, i, _WIDTH)) * load(weights, curve, _WIDTH)
        i, curve = i + _WIDTH, curve + advance - (k if curve + advance >= k else 0)
    for j in range(n - k - i):
        rest += abs(x[i + j + k] - x[i + j]) * weights[curve + j]
    total: float = lane_sum(sums)
    return total + rest


@step(fastmath=ANY_ORDER)
def _fluctuation(walk: Floats, size: int) -> float:
    """The RMS of what is left in whole boxes of `size` after a line is fitted to each. NaN if nothing is."""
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
    """DFA of the cumulative sum, or of the signal itself."""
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
    """For each T, add to out[T] the greatest walk[t] - t * walk[T] / T over t <= T. walk[0] is 0.

    That point lies on the upper convex hull of the walk so far, which grows by a stack. The hull's slopes
    fall, so the best corner is the first after which they are below walk[T] / T; it is near the last one.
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
    """The slope of ln R/S against ln T over every prefix, in about linear time."""
    n_rows, n = data.shape
    out, walk, mirrored = np.empty(n_rows), np.empty(n + 1), np.empty(n + 1)
    variance, ratio, log_length = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    for end in range(n + 1):
        log_length[end] = np.log(end)
    for row in range(n_rows):
        x = data[row]
        walk[0] = mirrored[0] = variance[0] = ratio[0] = squares = 0.0
        for end in range(1, n + 1):
            # Measured from the first sample, a flat start is exactly zero and an offset costs no digits.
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
