"""Means over trials with their confidence bands."""

import numpy as np
from scipy.special import stdtrit

from rtcx._utils.arrays import Floats


def mean_with_interval(trials: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean of the finite values along axis 0, and the bounds of its 95% t interval.

    The mean is NaN where there is no value, and the bounds are NaN where there are fewer than two.
    """
    known = np.ma.masked_invalid(trials)
    n, mean = known.count(axis=0), known.mean(axis=0).filled(np.nan)
    dof = np.maximum(n - 1, 1)
    standard_error = np.sqrt(((known - mean) ** 2).sum(axis=0).filled(np.nan) / dof / (dof + 1))
    margin = np.where(n > 1, stdtrit(dof, 0.975) * standard_error, np.nan)
    return mean, mean - margin, mean + margin


def around_cues(times: Floats, values: Floats, onsets: Floats, lags_s: Floats) -> Floats:
    """Interpolate a regularly sampled series at each lag from each cue, giving shape (n_cues, n_lags).

    The result is NaN outside the series and in its gaps.
    """
    wanted = onsets[:, np.newaxis] + lags_s
    if len(times) < 2:
        return wanted * np.nan
    steps = np.diff(times)
    after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
    covered = (wanted >= times[0]) & (wanted <= times[-1]) & (steps[after - 1] < 1.5 * np.median(steps))
    return np.where(covered, np.interp(wanted, times, values), np.nan)
