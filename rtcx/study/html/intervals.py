"""Means over trials with their confidence bands."""

import numpy as np
from scipy.special import stdtrit

from rtcx._utils.arrays import Floats


def mean_with_interval(trials: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of the finite values along axis 0, and the ends of its 95% t interval. NaN where too few."""
    known = np.ma.masked_invalid(trials)
    n, mean = known.count(axis=0), known.mean(axis=0).filled(np.nan)
    freedom = np.maximum(n - 1, 1)
    error = np.sqrt(((known - mean) ** 2).sum(axis=0).filled(np.nan) / freedom / (freedom + 1))
    margin = np.where(n > 1, stdtrit(freedom, 0.975) * error, np.nan)
    return mean, mean - margin, mean + margin


def around_cues(times: Floats, values: Floats, onsets: Floats, lags_s: Floats) -> Floats:
    """(n_cues, n_lags) of a regular series, interpolated. NaN beyond its ends and in its gaps."""
    wanted = onsets[:, np.newaxis] + lags_s
    if len(times) < 2:
        return wanted * np.nan
    steps = np.diff(times)
    after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
    covered = (wanted >= times[0]) & (wanted <= times[-1]) & (steps[after - 1] < 1.5 * np.median(steps))
    return np.where(covered, np.interp(wanted, times, values), np.nan)
