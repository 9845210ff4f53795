"""The area under the ROC curve (AUC) of a detector's evidence, which does not depend on its threshold.

It compares the evidence during each task with the evidence during the rest that follows the task.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.study.scoring.trials import Trials, within

AUC_SPAN_S = (3.0, 5.0)


def auc_hops(times: Floats, trials: Trials) -> tuple[Bools, Bools]:
    """Return masks of the task hops and of the rest hops.

    Task hops end 3 to 5 s after a cue. Rest hops end 3 to 5 s after the end of a task, and are not task hops.
    """
    task = within(times, trials.onsets + AUC_SPAN_S[0], trials.onsets + AUC_SPAN_S[1])
    return task, within(times, trials.ends + AUC_SPAN_S[0], trials.ends + AUC_SPAN_S[1]) & ~task


def score_evidence(times: Floats, evidence: Floats, trials: Trials) -> dict[str, Any]:
    """Return the AUC and its p-value.

    The p-value is from a one-sided sign-flip test, which pairs each task with the rest that follows it.
    """
    known = ~np.isnan(evidence)
    task, rest = auc_hops(times[known], trials)
    if not (task.any() and rest.any()):
        return _auc_scores(None, 0, 0.0, 0.0)
    times, evidence, task = times[known][task | rest], evidence[known][task | rest], task[task | rest]
    # Tied values get their mean rank. Scaled to 0-1, the difference of the mean ranks is the AUC minus 0.5.
    ordered = np.sort(evidence)
    ranks = (np.searchsorted(ordered, evidence) + np.searchsorted(ordered, evidence, "right")) / 2
    ranks /= len(ranks)
    auc = 0.5 + float(ranks[task].mean() - ranks[~task].mean())
    differences = _span_means(times[task], ranks[task], trials.onsets)
    differences -= _span_means(times[~task], ranks[~task], trials.ends)
    differences = differences[~np.isnan(differences)]
    return _auc_scores(auc, len(differences), float(differences.sum()), float(differences @ differences))


def _span_means(times: Floats, values: Floats, origins: Floats) -> Floats:
    """Return the mean of the values in AUC_SPAN_S after each origin, or NaN where there are none."""
    first = np.searchsorted(times, origins + AUC_SPAN_S[0])
    last = np.searchsorted(times, origins + AUC_SPAN_S[1], "right")
    sums = np.append(0.0, np.cumsum(values))
    means: Floats = (sums[last] - sums[first]) / np.where(last > first, last - first, np.nan)
    return means


def _auc_scores(auc: float | None, n_pairs: int, total: float, squares: float) -> dict[str, Any]:
    """Return the AUC entries of the scores, given the count, sum and sum of squares of the differences."""
    # Use the normal approximation, but not below 0.5**n, the smallest p-value that the exact test can give.
    p = max(math.erfc(total / math.sqrt(2 * squares)) / 2, 0.5**n_pairs) if squares > 1e-12 else 1.0
    return {
        "auc": auc,
        "auc_p": None if auc is None else p,
        "auc_pairs": {"n": n_pairs, "sum": total, "sum_of_squares": squares},
    }


def pool_auc(scores: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the mean AUC of several recordings, weighted by their numbers of cues, and its p-value."""
    with_auc = [each for each in scores if each["auc"] is not None]
    n_cues = sum(each["n_cues"] for each in with_auc)
    auc = sum(each["auc"] * each["n_cues"] for each in with_auc) / n_cues if with_auc else None
    pairs = (sum(each["auc_pairs"][key] for each in with_auc) for key in ("n", "sum", "sum_of_squares"))
    return _auc_scores(auc, *pairs)
