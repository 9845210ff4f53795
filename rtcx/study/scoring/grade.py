"""Grade a switch by how far its hits on tasks exceed those where nothing was asked."""

import math
from statistics import NormalDist
from typing import NamedTuple

from rtcx.detect.model import Grade
from rtcx.study.scoring.scores import Scores
from rtcx.study.scoring.trials import HIT_SPAN_S
from rtcx.study.scoring.verdict import BETTER, CHANCE, FEWEST_CUES, outcome

CONFIDENCE = 0.95
USABLE_LEAD = 0.2
"""The lower confidence bound of the lead must reach this."""
USABLE_HITS = 0.5
"""A switch that misses most attempts is not usable, however quiet it is at rest."""
WEAK_LEAD = 0.1
MIN_AUC, MAX_AUC_P = 0.7, 0.01
IDLE, REST, SHIFTED = "idle cues", "rest", "chance"


class Lead(NamedTuple):
    """The hit rate on tasks less that of a reference in which nothing was asked."""

    reference: str
    """IDLE, REST (which includes the idle trials) or SHIFTED."""
    reference_rate: float
    estimate: float
    lower_bound: float


def grade_of(scores: Scores | None) -> Grade:
    """Return "usable", "weak", "none" or "unknown" for the scores of one recording or of a pool."""
    if not scores or scores["n_cues"] < FEWEST_CUES:
        return "unknown"
    lead, result = lead_of(scores), outcome(scores)
    if result == BETTER and lead.lower_bound >= USABLE_LEAD and scores["hit_rate"] >= USABLE_HITS:
        return "usable"
    if result not in (BETTER, CHANCE):
        return "unknown"
    responds = result == BETTER or evidence_separates(scores)
    return "weak" if (responds and lead.estimate >= WEAK_LEAD) or scores.get("recommended") else "none"


def lead_of(scores: Scores) -> Lead:
    """Compare the hits with spans of no-control time that are as long as the span of a hit.

    Idle trials are part of that time. If they are hit more often than it is, they are compared alone too,
    so that a long rest cannot hide a response to the cue. Without rest, the chance level stands in.
    """
    n_hits, n_cues = scores["n_hits"], max(scores["n_cues"], 1)
    if scores.get("false_alarms_at_rest") is None:
        chance, lowest = scores["chance_rate"], _wilson_interval(n_hits, n_cues)[0]
        lead = Lead(SHIFTED, chance, n_hits / n_cues - chance, lowest - chance)
    else:
        start_s, stop_s = scores.get("hit_span_s", HIT_SPAN_S)
        n_spans = 60 * scores["minutes_at_rest"] / (stop_s - start_s)
        lead = _lead(REST, n_hits, n_cues, min(scores["n_false_alarms_at_rest"], n_spans), n_spans)
    if (n_idle := scores.get("n_idle")) and scores["n_idle_hits"] / n_idle > lead.reference_rate:
        over_idle = _lead(IDLE, n_hits, n_cues, scores["n_idle_hits"], n_idle)
        return over_idle._replace(lower_bound=min(over_idle.lower_bound, lead.lower_bound))
    return lead


def evidence_separates(scores: Scores) -> bool:
    """Return whether the evidence is clearly higher in the tasks than after them, at any threshold."""
    return bool((scores.get("auc") or 0) >= MIN_AUC and scores["auc_p"] < MAX_AUC_P)


def _lead(reference: str, n_hits: int, n_cues: int, n_false: float, n_spans: float) -> Lead:
    """Bound the difference of two proportions by Newcombe's method, from their Wilson intervals."""
    rate, false_rate = n_hits / n_cues, n_false / n_spans
    below = rate - _wilson_interval(n_hits, n_cues)[0]
    above = _wilson_interval(n_false, n_spans)[1] - false_rate
    return Lead(reference, false_rate, rate - false_rate, rate - false_rate - math.hypot(below, above))


def _wilson_interval(count: float, total: float) -> tuple[float, float]:
    """Return the lower and the upper one-sided bound of a proportion."""
    z = NormalDist().inv_cdf(CONFIDENCE)
    centre, margin = count + z**2 / 2, z * math.sqrt(count * (total - count) / total + z**2 / 4)
    return (centre - margin) / (total + z**2), (centre + margin) / (total + z**2)
