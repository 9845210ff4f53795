"""Compute and plot the hit rate against the false alarm rate as the threshold varies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rtcx._utils.arrays import Floats
from rtcx.study.html.page import BLUE, GREY, RED
from rtcx.study.scoring.scores import Scores, Targets, Trace, score_rest

# The fraction of the evidence above each threshold. The thresholds are densest where false alarms are rare.
_FRACTIONS_ABOVE = np.linspace(0.03, 0.7, 40) ** 2


def trade_off(traces: Sequence[Trace], refractory_s: float, at_rest: bool) -> Floats:
    """Return the false alarms per minute, the hit rate and its chance level, with shape (3, n_points).

    False alarms are counted at rest if `at_rest` is true, and otherwise between the cues.
    """
    evidence = np.concatenate([trace.evidence for trace in traces])
    thresholds = np.quantile(evidence[~np.isnan(evidence)], 1 - _FRACTIONS_ABOVE, method="lower")
    counts, minutes = np.zeros((3, len(thresholds))), 0.0
    for trace in traces:
        targets = Targets(trace.trials.onsets, trace.clock, trace.trials.hit_span_s)
        for column, threshold in zip(counts.T, thresholds, strict=True):
            fired = trace.detections_at(threshold, refractory_s)
            rest = score_rest(fired, trace.no_control, trace.clock)
            n_false = rest["n_false_alarms_at_rest"] if at_rest else targets.n_false_alarms(fired)
            column += n_false, len(targets.latencies(fired)), targets.expected_hits(fired)
        minutes += rest["minutes_at_rest"] if at_rest else targets.outside_s / 60
    n_cues = sum(len(trace.trials) for trace in traces)
    # Convert the counts to rates, and add the origin as the first point.
    curve: Floats = np.insert(counts / [[minutes], [n_cues], [n_cues]], 0, 0.0, axis=1)
    # Because of the refractory time, a lower threshold can give fewer false alarms or fewer hits. Drop each
    # point that has fewer hits than a point with fewer false alarms.
    curve = curve[:, np.lexsort((curve[1], curve[0]))]
    best: Floats = curve[:, curve[1] >= np.maximum.accumulate(curve[1])]
    return best


def draw_trade_off(axes: Axes, traces: Sequence[Trace], scores: Scores, refractory_s: float) -> None:
    """Plot the trade-off, with false alarms at rest if `scores` has them, and otherwise between the cues."""
    at_rest = scores.get("false_alarms_at_rest") is not None
    used = traces if at_rest else [trace for trace in traces if trace.trials]
    false_alarms, hits, chance = trade_off(used, refractory_s, at_rest)
    axes.plot(false_alarms, hits, ".-", color=BLUE, lw=1, label="hits")
    axes.plot(false_alarms, chance, "--", color=GREY, lw=1, label="chance")
    in_use = scores["false_alarms_at_rest" if at_rest else "false_alarms_per_minute"], scores["hit_rate"]
    axes.plot(*in_use, "o", color=RED, ms=10, mfc="none", mew=2, label="threshold in use")
    where = "at rest" if at_rest else "between cues"
    axes.set(ylim=(-0.03, 1.05), xlabel=f"False alarms per minute, {where}", ylabel="Cues hit")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
