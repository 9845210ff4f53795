"""Paired 95% confidence intervals for the difference between two methods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rtcx._utils.arrays import Floats, Ints
from rtcx.study.benchmarking.one_a_minute import CHANCE, Peaks
from rtcx.study.benchmarking.trial import MethodResult

AT_ONE, OVER_CHANCE = "hits_at_one_a_minute", "hits_over_chance"
MEASURES = {
    AT_ONE: "hits at one false alarm per minute",
    OVER_CHANCE: "hits above chance at each method's own threshold",
}
N_RESAMPLES = 2000

Pair = tuple[MethodResult, MethodResult]


class PairedDifference(NamedTuple):
    """One method's hit rate minus another's. The fields are the columns of the table of differences."""

    method: str
    against: str
    measure: str
    difference: float
    low: float
    high: float
    over: str
    """What was paired: "cues" or "people"."""
    n: int
    could_be_luck: bool

    def sentence(self) -> str:
        """Describe the difference, its confidence interval, and whether it could be luck."""
        points = round(100 * abs(self.difference))
        side = "ahead of" if self.difference > 0 else "behind"
        lead = f"{points} point{'' if points == 1 else 's'} {side}" if points else "level with"
        verdict = "That could be luck" if self.could_be_luck else "That is unlikely to be luck"
        if not points:
            verdict = "Either could be better"
        elif self.over == "cues" and not self.could_be_luck:
            verdict += ", for this person"
        return (
            f"{self.method} is {lead} {self.against} in {MEASURES[self.measure]} (95% interval "
            f"{100 * self.low:+z.0f} to {100 * self.high:+z.0f}, over {self.n} {self.over}). {verdict}."
        )


def paired_difference(names: tuple[str, str], measure: str, pairs: Sequence[Pair]) -> PairedDifference | None:
    """Compare two methods, given both results for each person. Return None if nobody has this measure."""
    pairs = [pair for pair in pairs if _can_be_paired(*pair, measure)]
    if not pairs:
        return None
    rng = np.random.default_rng(0)
    compare = _compare_at_one_per_minute if measure == AT_ONE else _compare_over_chance
    estimates, draws = zip(*(compare(*pair, rng) for pair in pairs), strict=True)
    difference, n = float(np.mean(estimates)), len(pairs)
    if n == 1:
        low, high = np.quantile(draws[0], (0.025, 0.975))
        low, high, over, n = min(low, difference), max(high, difference), "cues", len(pairs[0][0].hits)
    else:
        # A few people may agree by luck, so the variance between people is taken to be at least the variance
        # from resampling the cues.
        variance = max(np.var(estimates, ddof=1), np.var(draws, axis=1).mean())
        margin = stdtrit(n - 1, 0.975) * np.sqrt(variance / n)
        low, high, over = difference - margin, difference + margin, "people"
    low, high = max(float(low), -1.0), min(float(high), 1.0)
    return PairedDifference(*names, measure, difference, low, high, over, n, low <= 0 <= high)


def _can_be_paired(one: MethodResult, other: MethodResult, measure: str) -> bool:
    same_spans = list(map(len, one.peaks)) == list(map(len, other.peaks))
    return same_spans and (measure != AT_ONE or (one.peaks.has_rest and other.peaks.has_rest))


def _compare_at_one_per_minute(
    one: MethodResult, other: MethodResult, rng: np.random.Generator
) -> tuple[float, Floats]:
    """Return the difference in hit rate at one false alarm per minute, and its bootstrap samples.

    The spans of rest are resampled as well as the cues, because the thresholds are uncertain too.
    """
    decided = np.flatnonzero(np.isfinite(one.peaks.rest) & np.isfinite(other.peaks.rest))
    spans: Ints = rng.choice(decided, (N_RESAMPLES, len(decided)))

    def hits(peaks: Peaks) -> Floats:
        thresholds = np.quantile(peaks.rest[spans], 1 - CHANCE, axis=1, keepdims=True)
        return np.asarray(peaks.cues > thresholds, dtype=np.float64)

    return one.peaks.hit_rate - other.peaks.hit_rate, _resample(hits(one.peaks) - hits(other.peaks), rng)


def _compare_over_chance(
    one: MethodResult, other: MethodResult, rng: np.random.Generator
) -> tuple[float, Floats]:
    """Return the difference in hit rate above chance, and its bootstrap samples."""
    by_cue = one.hits.astype(np.float64) - other.hits
    by_chance = one.scores["chance_rate"] - other.scores["chance_rate"]
    return float(by_cue.mean() - by_chance), _resample(np.tile(by_cue, (N_RESAMPLES, 1)), rng) - by_chance


def _resample(by_cue: Floats, rng: np.random.Generator) -> Floats:
    """Return the mean of each row after resampling its cues with replacement.

    Two extra cues are added, one hit only by the first method and one only by the second. Otherwise a few
    cues that all favour one method would give an interval that is too narrow.
    """
    padded = np.hstack((by_cue, np.tile((1.0, -1.0), (len(by_cue), 1))))
    chosen = rng.integers(padded.shape[1], size=padded.shape)
    return np.asarray(np.take_along_axis(padded, chosen, axis=1).mean(axis=1))
