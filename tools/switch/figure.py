"""The figure of merit of a switch: hits at one false alarm a minute of no-control time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcx.study.benchmarking.one_a_minute import Peaks, latencies_at
from rtcx.study.scoring.scores import Trace


class Figure(NamedTuple):
    n_cues: int
    latencies_s: list[float]
    """Of the cues that were hit."""
    chance: float

    def __str__(self) -> str:
        latency = f", {np.median(self.latencies_s):.1f} s" if self.latencies_s else ""
        return f"{self.hit_rate:.0%}{latency}"

    @property
    def hit_rate(self) -> float:
        return len(self.latencies_s) / self.n_cues


def hits_at_one_a_minute(traces: Sequence[Trace]) -> Figure:
    """The threshold is put where one 5 s span of no-control time in twelve passes it."""
    peaks = Peaks.of(traces)
    return Figure(len(peaks.cues), latencies_at(traces, peaks.threshold), peaks.chance)


def pooled(figures: Sequence[Figure]) -> Figure:
    counts = [each.n_cues for each in figures]
    chance = float(np.average([each.chance for each in figures], weights=counts))
    return Figure(sum(counts), [s for each in figures for s in each.latencies_s], chance)
