"""The main measure of a switch: its hit rate at one false alarm per minute of no-control time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.study.scoring.scores import Trace

PEAK_SPAN_S = (1.0, 5.0)
SPANS_PER_MINUTE = 12
CHANCE = 1 / SPANS_PER_MINUTE
FIRST_WINDOW_S = 4.0
MIN_REST_SPANS = 8


class Peaks(NamedTuple):
    """The highest evidence after each cue, and in each 5 s span of no-control time.

    A span without any decision gets minus infinity, so that the spans of two methods can still be paired.
    """

    cues: Floats
    rest: Floats

    @classmethod
    def of(cls, traces: Sequence[Trace]) -> "Peaks":
        cues = [_peak(trace, onset) for trace in traces for onset in trace.trials.onsets]
        rest = [_peak(trace, start) for trace in traces for start in _span_starts(trace)]
        return cls(np.array(cues), np.array(rest))

    @property
    def n_rest(self) -> int:
        return int(np.isfinite(self.rest).sum())

    @property
    def has_rest(self) -> bool:
        return self.n_rest >= MIN_REST_SPANS

    @property
    def threshold(self) -> float:
        """The threshold that gives one false alarm per minute: one 5 s span of rest in twelve exceeds it."""
        return float(np.quantile(self.rest[np.isfinite(self.rest)], 1 - CHANCE))

    @property
    def hit_rate(self) -> float:
        return float(np.mean(self.cues > self.threshold))

    @property
    def chance(self) -> float:
        """The probability that a new span of rest exceeds the threshold.

        The probability is above 1/12, because a threshold estimated from few spans tends to be too low.
        """
        return 1 - (1 + (self.n_rest - 1) * (1 - CHANCE)) / (self.n_rest + 1)


def latencies_at(traces: Sequence[Trace], threshold: float) -> list[float]:
    """Return the time from each cue that was hit to its first evidence above the threshold."""
    responses = [_evidence_after(trace, onset) for trace in traces for onset in trace.trials.onsets]
    passing = [since_s[evidence > threshold] for since_s, evidence in responses]
    return [float(each[0]) for each in passing if len(each)]


def _span_starts(trace: Trace) -> list[float]:
    """Divide the no-control time after the first window into 5 s spans, and return their starts."""
    length_s = PEAK_SPAN_S[1]
    spans = np.maximum(trace.no_control, FIRST_WINDOW_S)
    return [float(at) for start, stop in spans for at in np.arange(start, stop - length_s + 1e-3, length_s)]


def _peak(trace: Trace, onset: float) -> float:
    return float(_evidence_after(trace, onset)[1].max(initial=-np.inf))


def _evidence_after(trace: Trace, onset: float) -> tuple[Floats, Floats]:
    """Return the times since `onset`, and the evidence, of the decisions within PEAK_SPAN_S."""
    since_s = trace.times - onset
    chosen = (since_s >= PEAK_SPAN_S[0]) & (since_s <= PEAK_SPAN_S[1]) & ~np.isnan(trace.evidence)
    return since_s[chosen], trace.evidence[chosen]
