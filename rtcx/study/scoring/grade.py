"""Grade a switch by how far its hit rate on tasks exceeds its hit rate when no task was requested.

A switch is a detector that is used as an on/off control. No-control time is time in which no task was asked.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

from rtcx.detect.model import Grade
from rtcx.study.scoring.scores import Scores
from rtcx.study.scoring.trials import HIT_SPAN_S
from rtcx.study.scoring.verdict import BETTER, CHANCE, MIN_CUES, outcome

CONFIDENCE = 0.95
USABLE_MARGIN = 0.2
"""For the grade "usable", the lower confidence bound of the `HitMargin` must reach this value."""
USABLE_HIT_RATE = 0.5
"""A switch that misses most attempts is not usable, however few false alarms it has."""
WEAK_MARGIN = 0.1
MIN_AUC, MAX_AUC_P = 0.7, 0.01
IDLE, REST, SHIFTED = "idle cues", "rest", "chance"


class HitMargin(NamedTuple):
    """The hit rate on tasks minus the hit rate in a reference condition without a task."""

    reference: str
    """IDLE (idle cues), REST (all no-control time, including idle trials) or SHIFTED (the chance level)."""
    reference_rate: float
    estimate: float
    lower_bound: float


class Graded:
    """A base class that gives a result with `scores` its grade and its verdict."""

    scores: Scores

    @property
    def grade(self) -> Grade:
        """Whether the switch can be relied on: "usable", "weak", "none" or "unknown"."""
        return grade_of(self.scores)

    @property
    def verdict(self) -> str:
        """The result of the test against chance, such as "better than chance"."""
        return outcome(self.scores)


def grade_of(scores: Scores | None) -> Grade:
    """Return "usable", "weak", "none" or "unknown" for the scores of one recording or of a pool."""
    if not scores or scores["n_cues"] < MIN_CUES:
        return "unknown"
    margin, result = hit_margin(scores), outcome(scores)
    if result == BETTER and margin.lower_bound >= USABLE_MARGIN and scores["hit_rate"] >= USABLE_HIT_RATE:
        return "usable"
    if result not in (BETTER, CHANCE):
        return "unknown"
    responds = result == BETTER or evidence_separates(scores)
    return "weak" if (responds and margin.estimate >= WEAK_MARGIN) or scores.get("recommended") else "none"


def hit_margin(scores: Scores) -> HitMargin:
    """Return how far the hit rate on tasks exceeds the hit rate without a task.

    The reference is the no-control time, divided into spans as long as the hit window. It includes the idle
    trials. If the idle trials have a higher hit rate than no-control time as a whole, they become the
    reference, so that a long rest cannot hide a response to the cue itself. If no rest was measured, the
    reference is the chance level.
    """
    n_hits, n_cues = scores["n_hits"], max(scores["n_cues"], 1)
    if scores.get("false_alarms_at_rest") is None:
        chance, lowest = scores["chance_rate"], _wilson_interval(n_hits, n_cues)[0]
        margin = HitMargin(SHIFTED, chance, n_hits / n_cues - chance, lowest - chance)
    else:
        start_s, stop_s = scores.get("hit_span_s", HIT_SPAN_S)
        n_spans = 60 * scores["minutes_at_rest"] / (stop_s - start_s)
        margin = _margin_over(REST, n_hits, n_cues, min(scores["n_false_alarms_at_rest"], n_spans), n_spans)
    if (n_idle := scores.get("n_idle")) and scores["n_idle_hits"] / n_idle > margin.reference_rate:
        over_idle = _margin_over(IDLE, n_hits, n_cues, scores["n_idle_hits"], n_idle)
        return over_idle._replace(lower_bound=min(over_idle.lower_bound, margin.lower_bound))
    return margin


def evidence_separates(scores: Scores) -> bool:
    """Return whether the evidence is clearly higher in tasks than after them, regardless of threshold."""
    return bool((scores.get("auc") or 0) >= MIN_AUC and scores["auc_p"] < MAX_AUC_P)


def _margin_over(reference: str, n_hits: int, n_cues: int, n_false: float, n_spans: float) -> HitMargin:
    """Return the difference of two proportions, with a lower bound by Newcombe's method."""
    rate, false_rate = n_hits / n_cues, n_false / n_spans
    below = rate - _wilson_interval(n_hits, n_cues)[0]
    above = _wilson_interval(n_false, n_spans)[1] - false_rate
    return HitMargin(reference, false_rate, rate - false_rate, rate - false_rate - math.hypot(below, above))


def _wilson_interval(count: float, total: float) -> tuple[float, float]:
    """Return the lower and the upper one-sided bound of a proportion."""
    z = NormalDist().inv_cdf(CONFIDENCE)
    centre, half_width = count + z**2 / 2, z * math.sqrt(count * (total - count) / total + z**2 / 4)
    return (centre - half_width) / (total + z**2), (centre + half_width) / (total + z**2)
