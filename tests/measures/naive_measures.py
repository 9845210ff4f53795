"""What the fast kernels must equal, written the slow and obvious way."""

import math
from collections import Counter
from itertools import combinations

import numpy as np


def vectors(x, m, lag):
    return np.array([x[i : i + (m - 1) * lag + 1 : lag] for i in range(len(x) - (m - 1) * lag)])


def distances(x, m, lag, order=2):
    points = vectors(x, m, lag)
    return np.linalg.norm(points[:, None] - points, order, axis=2)


def higuchi(x, k_max):
    def length(k):
        steps = [np.abs(np.diff(x[start::k])) for start in range(k)]
        return np.mean([each.sum() * (len(x) - 1) / len(each) / k**2 for each in steps])

    intervals = np.arange(1, k_max + 1)
    lengths = [length(k) for k in intervals]
    return np.polyfit(-np.log(intervals), np.log(lengths), 1)[0] if min(lengths) else math.nan


def hurst(x):
    points = []
    for n in range(2, len(x) + 1):
        if np.ptp(x[:n]):
            points.append((math.log(n), math.log(np.ptp(np.cumsum(x[:n] - x[:n].mean())) / x[:n].std())))
    log_n, log_ratio = np.array(points).reshape(-1, 2).T
    return log_n @ log_ratio / (log_n @ log_n) if len(points) > 1 else math.nan


def permutation_entropy(x, m, lag):
    patterns = Counter(tuple(np.argsort(point, kind="stable")) for point in vectors(x, m, lag))
    shares = np.array(list(patterns.values())) / patterns.total()
    return -shares @ np.log(shares) / math.log(math.factorial(m))


def dictionary_words(bits):
    words, word = [], ""
    for bit in bits:
        word += bit
        if word not in words:
            words, word = [*words, word], ""
    return words


def phrases_1976(bits):
    count = start = 0
    while start < len(bits):
        stop = start + 1
        while stop <= len(bits) and bits[start:stop] in bits[: stop - 1]:
            stop += 1
        count, start = count + 1, stop
    return count


def approximate_entropy(x, m, lag, r):
    phi = [np.log((distances(x, k, lag, np.inf) <= r * x.std()).mean(axis=1)).mean() for k in (m, m + 1)]
    return phi[0] - phi[1]


def correlation_sum(x, m, lag, separation, r):
    """The number of close pairs, and their share."""
    apart = distances(x, m, lag)
    close = apart[np.triu_indices(len(apart), separation)] < r * x.std()
    return close.sum(), close.mean()


def shell_curve(x, m, lag, separation, outer, n_steps):
    apart = distances(x, m, lag)
    paths = [
        np.diagonal(apart[i:, j:])[: n_steps + 1]
        for i, j in combinations(range(len(apart) - n_steps), 2)
        if j - i >= separation and outer / math.sqrt(2) <= apart[i, j] <= outer
    ]
    return np.log([path for path in paths if path.all()])


def wolf(x, m, lag, separation, r_min, r_max, max_angle):
    points, apart = vectors(x, m, lag), distances(x, m, lag) / x.std()
    last, time, old, growth, n_steps = len(points) - 1, 0, None, 0.0, 0

    def rank(other):
        if old is None:
            return max_angle, apart[time, other]
        a, b = points[old] - points[time], points[other] - points[time]
        angle = math.acos(min(abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b), 1))
        return max(angle, max_angle), apart[time, other]

    while time < last:
        near = [j for j in range(last) if abs(j - time) >= separation and r_min <= apart[time, j] <= r_max]
        if not near:
            time, old = time + 1, None
            continue
        old = min(near, key=rank)
        growth -= math.log(apart[time, old])
        while apart[time, old] <= r_max and max(time, old) < last:
            time, old, n_steps = time + 1, old + 1, n_steps + 1
        growth += math.log(apart[time, old])
    return growth / n_steps
