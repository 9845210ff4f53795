"""The figure of merit of a switch: hits at one false alarm a minute of no-control time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.study.scoring.scores import Trace

PEAK_SPAN_S = (1.0, 5.0)
SPANS_A_MINUTE = 12
CHANCE = 1 / SPANS_A_MINUTE


class Figure(NamedTuple):
    n_cues: int
    latencies_s: list[float]
    """Of the cues that were hit."""

    def __str__(self) -> str:
        latency = f", {np.median(self.latencies_s):.1f} s" if self.latencies_s else ""
        return f"{self.hit_rate:.0%}{latency}"

    @property
    def hit_rate(self) -> float:
        return len(self.latencies_s) / self.n_cues


def hits_at_one_a_minute(traces: Sequence[Trace]) -> Figure:
    """The threshold is put where one 5 s span of no-control time in twelve passes it."""
    quiet = [_after(trace, start)[1] for trace in traces for start in _span_starts(trace)]
    threshold = np.quantile([each.max() for each in quiet if len(each)], 1 - CHANCE)
    responses = [_after(trace, onset) for trace in traces for onset in trace.trials.onsets]
    passing = [since_s[evidence > threshold] for since_s, evidence in responses]
    return Figure(len(responses), [float(each[0]) for each in passing if len(each)])


def pooled(figures: Sequence[Figure]) -> Figure:
    return Figure(sum(each.n_cues for each in figures), [s for each in figures for s in each.latencies_s])


def _span_starts(trace: Trace) -> list[float]:
    """Spans follow each other, from the first window on."""
    length_s = PEAK_SPAN_S[1]
    spans = np.maximum(trace.no_control, 4.0)
    return [at for start, stop in spans for at in np.arange(start, stop - length_s + 1e-3, length_s)]


def _after(trace: Trace, onset: float) -> tuple[Floats, Floats]:
    since_s = trace.times - onset
    chosen = (since_s >= PEAK_SPAN_S[0]) & (since_s <= PEAK_SPAN_S[1]) & ~np.isnan(trace.evidence)
    return since_s[chosen], trace.evidence[chosen]
