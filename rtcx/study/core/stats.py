"""State × electrode ANOVA, for repeated measures and independent groups; t-tests; Holm's correction.

A *state* is a condition or a group that is being compared.

Each effect is tested by a regression of the subjects' orthonormal contrast scores. The F is the same as that
of statsmodels' AnovaRM. AnovaRM is not used, because its design matrix grows with the square of subjects ×
electrodes, and it does not give the covariance that the Greenhouse–Geisser correction needs.

scipy.stats and statsmodels take seconds to import. They are imported late, so that bad input fails at once.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from rtcx._utils.arrays import Floats

STATE, ELECTRODE, INTERACTION = "state", "electrode", "state:electrode"
# A sum of squares below this fraction of the data's own sum of squares is treated as rounding error.
_NEGLIGIBLE = 1e-24


class Effect(NamedTuple):
    """One row of an ANOVA table."""

    effect: str
    f: float
    df1: int
    df2: int
    p: float
    """The uncorrected p-value, which assumes sphericity or equal variances."""
    epsilon: float
    """The Greenhouse–Geisser epsilon, or NaN for an effect between groups."""
    p_corrected: float
    """Within subjects, the p-value with the Greenhouse–Geisser correction.

    Between groups, it is the p-value of a separate Welch's ANOVA, which has its own F and degrees of freedom.
    """
    partial_eta_squared: float
    generalized_eta_squared: float


class Difference(NamedTuple):
    """The difference of two means (second minus first), with its confidence interval and t-test."""

    difference: float
    ci_low: float
    ci_high: float
    effect_size: float
    t: float
    df: float
    p: float


class _Term(NamedTuple):
    """The sum of squares and the residuals of one effect."""

    name: str
    ss_effect: float
    df_effect: int
    residuals: Floats
    df_residual: int


def repeated_measures(values: Floats) -> list[Effect]:
    """Run a two-way repeated-measures ANOVA on values of shape (n_subjects, n_states, n_electrodes)."""
    n_subjects, n_states, n_electrodes = values.shape
    flat = values.reshape(n_subjects, -1)
    intercept = np.ones((n_subjects, 1))
    bases = {
        STATE: np.kron(helmert(n_states), _mean_contrast(n_electrodes)),
        ELECTRODE: np.kron(_mean_contrast(n_states), helmert(n_electrodes)),
    }
    scores = {name: flat @ basis.T for name, basis in bases.items()}
    scores[INTERACTION] = (helmert(n_states) @ values @ helmert(n_electrodes).T).reshape(n_subjects, -1)
    # A factor with one level has no contrast scores, and so no effect.
    terms = [_term(name, part, intercept, tested=[0]) for name, part in scores.items() if part.size]
    return [_effect(term, values, values - values.mean(axis=0)) for term in terms]


def independent_groups(groups: Sequence[Floats]) -> list[Effect]:
    """Run a mixed ANOVA, with state between subjects and electrode within subjects.

    Each group is one state, with shape (n_subjects, n_electrodes).
    Sums of squares are of type III, so that a larger group does not weigh more.
    """
    from statsmodels.stats.oneway import anova_oneway

    values = np.concatenate(groups)
    n_electrodes = values.shape[1]
    design = np.repeat(helmert(len(groups), full=True).T, [len(group) for group in groups], axis=0)
    state_columns = list(range(1, len(groups)))
    terms = [_term(STATE, values @ _mean_contrast(n_electrodes).T, design, state_columns)]
    if n_electrodes > 1:
        scores = values @ helmert(n_electrodes).T
        terms += [
            _term(ELECTRODE, scores, design, tested=[0]),
            _term(INTERACTION, scores, design, state_columns),
        ]
    deviations = np.concatenate([group - group.mean(axis=0) for group in groups])
    state, *within = (_effect(term, values, deviations) for term in terms)
    with np.errstate(all="ignore"):
        welch = anova_oneway([group.mean(axis=1) for group in groups], use_var="unequal").pvalue
    p_welch = math.nan if math.isnan(state.f) else float(welch)
    return [state._replace(epsilon=math.nan, p_corrected=p_welch), *within]


def difference(first: Floats, second: Floats, *, paired: bool) -> Difference:
    """Compare two means, by a paired t-test with Cohen's dz or by Welch's test with Hedges' g.

    The confidence interval is 95%. With too few values or no variance, all but the difference is NaN.
    """
    from scipy import stats

    n_first, n_second = len(first), len(second)
    mean_difference = float(second.mean() - first.mean())
    undefined = Difference(mean_difference, *[math.nan] * 6)
    if min(n_first, n_second) < 2:
        return undefined
    variances = np.array(
        [(second - first).var(ddof=1)] if paired else [first.var(ddof=1), second.var(ddof=1)]
    )
    if variances.sum() <= _NEGLIGIBLE * np.mean(first**2):
        return undefined
    weights = [n_first - 1] if paired else [n_first - 1, n_second - 1]
    effect_size = mean_difference / math.sqrt(np.average(variances, weights=weights))
    if not paired:
        # Hedges' correction for small samples.
        effect_size *= 1 - 3 / (4 * (n_first + n_second) - 9)
    # scipy warns of a loss of precision if all the values of one group are equal, which is harmless here.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        test = stats.ttest_rel(second, first) if paired else stats.ttest_ind(second, first, equal_var=False)
    low, high, t, df, p = map(float, (*test.confidence_interval(), test.statistic, test.df, test.pvalue))
    # Rounding keeps floating-point error out of a whole number of degrees of freedom.
    return Difference(mean_difference, low, high, effect_size, t, round(df, 9), p)


def holm(p_values: Sequence[float]) -> list[float]:
    """Apply Holm's correction to the p-values, ignoring NaN.

    The version in statsmodels is not used, because it runs a full garbage collection on every call.
    """
    adjusted = np.array(p_values, dtype=float)
    n_known = int(np.sum(~np.isnan(adjusted)))
    order = np.argsort(adjusted)[:n_known]
    adjusted[order] = np.minimum(np.maximum.accumulate(adjusted[order] * np.arange(n_known, 0, -1)), 1)
    return [float(p) for p in adjusted]


def _mean_contrast(n: int) -> Floats:
    """Return the contrast of unit length that averages n levels, as (1, n)."""
    return np.full((1, n), n**-0.5)


def _term(name: str, scores: Floats, design: Floats, tested: list[int]) -> _Term:
    """Compute an effect by comparing regressions with and without the `tested` columns of the design."""
    residuals = _residuals(scores, design)
    reduced = _residuals(scores, np.delete(design, tested, axis=1))
    ss_effect = float(((reduced - residuals) ** 2).sum())
    return _Term(name, ss_effect, len(tested), residuals, len(design) - design.shape[1])


def _residuals(scores: Floats, design: Floats) -> Floats:
    from statsmodels.regression.linear_model import OLS

    return np.reshape(OLS(scores, design).fit().resid, scores.shape) if design.size else scores


def _effect(term: _Term, values: Floats, deviations: Floats) -> Effect:
    """Compute the F-test and effect sizes of a term. `deviations` are the values minus their cell means."""
    from scipy import stats

    n_contrasts = term.residuals.shape[1]
    df1, df2 = term.df_effect * n_contrasts, term.df_residual * n_contrasts
    ss_error = float((term.residuals**2).sum())
    if ss_error <= _NEGLIGIBLE * (values**2).sum():
        return Effect(term.name, math.nan, df1, df2, *[math.nan] * 5)
    f = term.ss_effect / df1 / (ss_error / df2)
    # For residuals R, the squares of RRᵀ have the same sum as those of the covariance RᵀR, which can be huge.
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
        generalized_eta_squared=term.ss_effect / (term.ss_effect + float((deviations**2).sum())),
    )
