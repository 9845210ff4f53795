"""How well a detector's evidence ranks tasks above the rest after them, whatever its threshold."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.study.scoring.trials import Trials, within

AUC_SPAN_S = (3.0, 5.0)


def auc_hops(times: Floats, trials: Trials) -> tuple[Bools, Bools]:
    """The hops that end 3 to 5 s after a cue, and the others that end 3 to 5 s after a task's end."""
    task = within(times, trials.onsets + AUC_SPAN_S[0], trials.onsets + AUC_SPAN_S[1])
    return task, within(times, trials.ends + AUC_SPAN_S[0], trials.ends + AUC_SPAN_S[1]) & ~task


def score_evidence(times: Floats, evidence: Floats, trials: Trials) -> dict[str, Any]:
    """The AUC, with a one-sided sign-flip test of each trial's task against the rest that follows it."""
    known = ~np.isnan(evidence)
    task, rest = auc_hops(times[known], trials)
    if not (task.any() and rest.any()):
        return _auc_scores(None, 0, 0.0, 0.0)
    times, evidence, task = times[known][task | rest], evidence[known][task | rest], task[task | rest]
    ordered = np.sort(evidence)
    ranks = (np.searchsorted(ordered, evidence) + np.searchsorted(ordered, evidence, "right")) / 2
    ranks /= len(ranks)
    auc = 0.5 + float(ranks[task].mean() - ranks[~task].mean())
    differences = _span_means(times[task], ranks[task], trials.onsets)
    differences -= _span_means(times[~task], ranks[~task], trials.ends)
    differences = differences[~np.isnan(differences)]
    return _auc_scores(auc, len(differences), float(differences.sum()), float(differences @ differences))


def _span_means(times: Floats, values: Floats, origins: Floats) -> Floats:
    first = np.searchsorted(times, origins + AUC_SPAN_S[0])
    last = np.searchsorted(times, origins + AUC_SPAN_S[1], "right")
    sums = np.append(0.0, np.cumsum(values))
    means: Floats = (sums[last] - sums[first]) / np.where(last > first, last - first, np.nan)
    return means


def _auc_scores(auc: float | None, n_pairs: int, total: float, squares: float) -> dict[str, Any]:
    # The normal approximation, but never below what flipping n signs can give.
    p = max(math.erfc(total / math.sqrt(2 * squares)) / 2, 0.5**n_pairs) if squares > 1e-12 else 1.0
    return {
        "auc": auc,
        "auc_p": None if auc is None else p,
        "auc_pairs": {"n": n_pairs, "sum": total, "sum_of_squares": squares},
    }


def pool_auc(scores: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The mean of several recordings' AUC, weighted by their cues."""
    ranked = [each for each in scores if each["auc"] is not None]
    n_cues = sum(each["n_cues"] for each in ranked)
    auc = sum(each["auc"] * each["n_cues"] for each in ranked) / n_cues if ranked else None
    pairs = (sum(each["auc_pairs"][key] for each in ranked) for key in ("n", "sum", "sum_of_squares"))
    return _auc_scores(auc, *pairs)
