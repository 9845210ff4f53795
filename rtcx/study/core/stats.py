"""State × electrode ANOVA, for repeated measures and independent groups; t-tests; Holm's correction.

Each effect is a regression of the subjects' orthonormal contrast scores, fitted by statsmodels. That gives
the F of its AnovaRM, whose design matrix grows with the square of subjects × electrodes, and also the
covariance that the Greenhouse–Geisser correction needs.

scipy.stats and statsmodels take seconds to import, so they load late: a faulty table is refused at once.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from rtcx._utils.arrays import Floats

STATE, ELECTRODE, INTERACTION = "state", "electrode", "state:electrode"
# A sum of squares this far below the data's own is rounding error.
_NEGLIGIBLE = 1e-24


class Effect(NamedTuple):
    effect: str
    f: float
    df1: int
    df2: int
    p: float
    """As the textbook gives it, assuming sphericity or equal variances."""
    epsilon: float
    """Greenhouse and Geisser's; NaN for an effect between groups."""
    p_corrected: float
    """Without that assumption: Greenhouse–Geisser within subjects, Welch between groups."""
    partial_eta_squared: float
    generalized_eta_squared: float


class Difference(NamedTuple):
    """The second sample minus the first."""

    difference: float
    ci_low: float
    ci_high: float
    effect_size: float
    t: float
    df: float
    p: float


class _Term(NamedTuple):
    name: str
    ss_effect: float
    df_effect: int
    residuals: Floats
    df_residual: int


def repeated_measures(values: Floats) -> list[Effect]:
    """The effects in (n_subjects, n_states, n_electrodes), both factors being within subjects."""
    n_subjects, n_states, n_electrodes = values.shape
    flat = values.reshape(n_subjects, -1)
    intercept = np.ones((n_subjects, 1))
    bases = {
        STATE: np.kron(helmert(n_states), _mean(n_electrodes)),
        ELECTRODE: np.kron(_mean(n_states), helmert(n_electrodes)),
    }
    scores = {name: flat @ basis.T for name, basis in bases.items()}
    scores[INTERACTION] = (helmert(n_states) @ values @ helmert(n_electrodes).T).reshape(n_subjects, -1)
    terms = [_term(name, part, intercept, [0]) for name, part in scores.items() if part.size]
    return [_effect(term, values, values - values.mean(axis=0)) for term in terms]


def independent_groups(groups: Sequence[Floats]) -> list[Effect]:
    """The effects in groups of (n_subjects, n_electrodes): state between subjects, electrode within.

    Sums of squares are of type III, so that a larger group does not weigh more.
    """
    from statsmodels.stats.oneway import anova_oneway

    values = np.concatenate(groups)
    n_electrodes = values.shape[1]
    design = np.repeat(helmert(len(groups), full=True).T, [len(group) for group in groups], axis=0)
    contrasts = list(range(1, len(groups)))
    terms = [_term(STATE, values @ _mean(n_electrodes).T, design, contrasts)]
    if n_electrodes > 1:
        scores = values @ helmert(n_electrodes).T
        terms += [_term(ELECTRODE, scores, design, [0]), _term(INTERACTION, scores, design, contrasts)]
    scatter = np.concatenate([group - group.mean(axis=0) for group in groups])
    state, *within = (_effect(term, values, scatter) for term in terms)
    with np.errstate(all="ignore"):
        welch = anova_oneway([group.mean(axis=1) for group in groups], use_var="unequal").pvalue
    p_welch = math.nan if math.isnan(state.f) else float(welch)
    return [state._replace(epsilon=math.nan, p_corrected=p_welch), *within]


def difference(first: Floats, second: Floats, *, paired: bool) -> Difference:
    """A paired t-test with Cohen's dz, or Welch's test with Hedges' g, and the 95% interval of the mean."""
    from scipy import stats

    n, k = len(first), len(second)
    mean = float(second.mean() - first.mean())
    undefined = Difference(mean, *[math.nan] * 6)
    if min(n, k) < 2:
        return undefined
    variances = np.array(
        [(second - first).var(ddof=1)] if paired else [first.var(ddof=1), second.var(ddof=1)]
    )
    if variances.sum() <= _NEGLIGIBLE * np.mean(first**2):
        return undefined
    size = mean / math.sqrt(np.average(variances, weights=[n - 1] if paired else [n - 1, k - 1]))
    if not paired:
        size *= 1 - 3 / (4 * (n + k) - 9)
    # scipy warns of a loss of precision where one group has a single value, which is harmless here.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        test = stats.ttest_rel(second, first) if paired else stats.ttest_ind(second, first, equal_var=False)
    low, high, t, df, p = map(float, (*test.confidence_interval(), test.statistic, test.df, test.pvalue))
    return Difference(mean, low, high, size, t, round(df, 9), p)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction over the p-values that exist. (statsmodels' runs a full garbage collection.)"""
    adjusted = np.array(p_values, dtype=float)
    n_known = int(np.sum(~np.isnan(adjusted)))
    order = np.argsort(adjusted)[:n_known]
    adjusted[order] = np.minimum(np.maximum.accumulate(adjusted[order] * np.arange(n_known, 0, -1)), 1)
    return [float(p) for p in adjusted]


def _mean(n: int) -> Floats:
    return np.full((1, n), n**-0.5)


def _term(name: str, scores: Floats, design: Floats, tested: list[int]) -> _Term:
    residuals = _residuals(scores, design)
    reduced = _residuals(scores, np.delete(design, tested, axis=1))
    ss_effect = float(((reduced - residuals) ** 2).sum())
    return _Term(name, ss_effect, len(tested), residuals, len(design) - design.shape[1])


def _residuals(scores: Floats, design: Floats) -> Floats:
    from statsmodels.regression.linear_model import OLS

    return np.reshape(OLS(scores, design).fit().resid, scores.shape) if design.size else scores


def _effect(term: _Term, values: Floats, scatter: Floats) -> Effect:
    """`scatter` is each value less its cell's mean: all that varies between subjects."""
    from scipy import stats

    n_contrasts = term.residuals.shape[1]
    df1, df2 = term.df_effect * n_contrasts, term.df_residual * n_contrasts
    ss_error = float((term.residuals**2).sum())
    if ss_error <= _NEGLIGIBLE * (values**2).sum():
        return Effect(term.name, math.nan, df1, df2, *[math.nan] * 5)
    f = term.ss_effect / df1 / (ss_error / df2)
    epsilon = min(ss_error**2 / n_contrasts / float(((term.residuals @ term.residuals.T) ** 2).sum()), 1.0)
    return Effect(
        effect=term.name,
        f=f,
        df1=df1,
        df2=df2,
        p=float(stats.f.sf(f, df1, df2)),
        epsilon=epsilon if n_contrasts > 1 else 1.0,
        p_corrected=float(stats.f.sf(f, epsilon * df1, epsilon * df2)),
        partial_eta_squared=term.ss_effect / (term.ss_effect + ss_error),
        generalized_eta_squared=term.ss_effect / (term.ss_effect + float((scatter**2).sum())),
    )
