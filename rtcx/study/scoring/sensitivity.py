"""Find out whether a model would do better at a higher sensitivity, and recommend one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rtcx.detect.model import Model
from rtcx.detect.stepping import Sensitivity
from rtcx.study.scoring.grade import USABLE_HIT_RATE, WEAK_MARGIN, evidence_separates, grade_of, hit_margin
from rtcx.study.scoring.scores import Scores, Trace, pool_scores, score_trace

FALSE_ALARM_RATES = (2, 3, 4, 6)
"""The values of --false-alarms that are tried. A switch that fires by mistake more often is of little use."""
MIN_GAIN = 0.1
"""A higher sensitivity is recommended only if it raises the hit rate by at least this amount."""

ByRate = Mapping[str, Scores]


def score_higher_rates(trace: Trace, model: Model, threshold: float, refractory_s: float) -> ByRate:
    """Score a model's trace at each of FALSE_ALARM_RATES that gives a lower threshold than `threshold`."""
    if not trace.fires_once_per_crossing:
        return {}
    sensitivity = Sensitivity(model.alpha, model.calibration.false_alarms_asked, model.threshold_slope)
    return {
        str(rate): score_trace(replace(trace, detections=trace.detections_at(lower, refractory_s)))
        for rate in FALSE_ALARM_RATES
        if (lower := sensitivity.threshold(rate)) < threshold - 1e-6
    }


def with_recommendation(scores: Scores, by_recording: Sequence[ByRate]) -> Scores:
    """Add `recommended` to the scores: the lowest rate that does clearly better, or None.

    `by_recording` holds the result of `score_higher_rates` for each recording that `scores` pools.
    """
    if by_recording and evidence_separates(scores) and grade_of(scores) != "usable":
        for rate in (rate for rate in FALSE_ALARM_RATES if all(str(rate) in each for each in by_recording)):
            other = pool_scores([each[str(rate)] for each in by_recording])
            if _is_clearly_better(other, scores):
                expected = {key: other[key] for key in ("hit_rate", "chance_rate")}
                return scores | {"recommended": {"false_alarms": rate, **expected}}
    return scores | {"recommended": None}


def _is_clearly_better(other: Scores, scores: Scores) -> bool:
    """Return whether `other` has a clearly higher hit rate, and makes a better switch overall.

    `other` must be usable, or else raise the hit rate to at least one half without reducing the `HitMargin`.
    """
    if other["hit_rate"] < scores["hit_rate"] + MIN_GAIN - 1e-9:
        return False
    keeps_margin = hit_margin(other).estimate >= max(hit_margin(scores).estimate, WEAK_MARGIN)
    return grade_of(other) == "usable" or (
        keeps_margin and scores["hit_rate"] < USABLE_HIT_RATE <= other["hit_rate"]
    )
