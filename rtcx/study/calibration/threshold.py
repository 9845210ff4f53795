"""Choose the weights that combine a person's contrasts into evidence, and set the threshold.

False alarms are estimated from two sources. One is recorded rest, which here means all no-control time. The
other is a substitute for rest: the scores of the cued recordings, minus their fitted response to the tasks.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.detect.evidence import BASELINES_S, N_BASELINE_CONTRASTS, SMOOTHINGS_S, ContrastWeights
from rtcx.study.calibration.cross_validation import HeldOut
from rtcx.study.calibration.features import RunFeatures
from rtcx.study.scoring.scores import MIN_REST_S

SEGMENT_S = 5.0
"""False alarms are estimated from the peak evidence in segments of this length."""
SUBSTITUTE_WEIGHT_S = 60.0
"""When the two estimates are averaged, the substitute has the same weight as this much recorded rest."""
UNMEASURED_MARGIN = 1.5
"""Without recorded rest, the target rate is divided by this: some people's rhythms vary more at rest."""
EARLY_RESPONSE_S = (1.0, 4.0)
"""A candidate is judged by its peak evidence in this span after a cue.

The span ends 1 s before the default hit window does, to favour a quick response.
"""
CLASS_WEIGHTS = (0.4, 1.2)
"""The candidate weights of a class contrast (one task against the others). A baseline contrast has 1."""
HIT_RATE_SCALE = 0.06
"""A few dozen cues cannot identify the best candidate, so all are averaged. A candidate's share of the
average falls by a factor of e for each drop of this size in its hit rate."""
THRESHOLD_RANGE = (0.1, 30.0)
"""The lowest and the highest threshold allowed."""


class TuningResult(NamedTuple):
    """The result of tuning: the weights of the contrasts, and a threshold on their evidence."""

    weights: ContrastWeights
    """Scaled so that the evidence is in standard deviations of the substitute for rest."""
    threshold: float
    per_minute_at_rest: float
    """The estimated false alarm rate at this threshold."""
    threshold_slope: float = 0.0
    """The rise in the threshold that would divide the false alarm rate by e."""


class _Segments(NamedTuple):
    """Ranges of step indices in the concatenated runs."""

    starts: Ints
    stops: Ints

    def peaks(self, evidence: Floats) -> Floats:
        """Return the highest evidence in each segment."""
        # reduceat reduces from each edge to the next, so every second result is a segment. The appended NaN,
        # which fmax ignores, makes the end of the array a valid edge.
        edges = np.column_stack((self.starts, self.stops)).ravel()
        return np.asarray(np.fmax.reduceat(np.append(evidence, np.nan), edges)[::2])

    def where(self, chosen: Bools) -> "_Segments":
        return _Segments(self.starts[chosen], self.stops[chosen])

    def counts(self, flags: Bools) -> Ints:
        """Return the number of flagged steps in each segment."""
        sums = np.append(0, np.cumsum(flags))
        return np.asarray(sums[self.stops] - sums[self.starts])


class _GumbelFit(NamedTuple):
    """A Gumbel distribution fitted to the peak evidence of segments, which relates threshold to rate.

    A minute of rest has too few false alarms to estimate their rate by counting.
    """

    unit_rate_threshold: float
    """The threshold that gives one false alarm per minute."""
    scale: float

    @classmethod
    def of(cls, peaks: Floats, segment_s: float) -> "_GumbelFit":
        scale = max(float(peaks.std()) * math.sqrt(6) / math.pi, 1e-12)
        return cls(float(peaks.mean()) + scale * (math.log(60 / segment_s) - np.euler_gamma), scale)

    def threshold(self, per_minute: float) -> float:
        return self.unit_rate_threshold - self.scale * math.log(per_minute)

    def per_minute(self, threshold: float) -> float:
        # The exponent is limited to prevent an overflow.
        return math.exp(min((self.unit_rate_threshold - threshold) / self.scale, 10))


class Tuning:
    """Tune the contrast weights and the threshold, as the inner part of a nested cross-validation.

    `test_fold` is the fold on which the result will be tested. Its steps are ignored, and it was left out of
    the fits that gave the other steps their scores (see `HeldOut`). Give N_FOLDS to tune on all the folds.
    """

    def __init__(self, runs: Sequence[RunFeatures], step_s: float, held_out: HeldOut, test_fold: int) -> None:
        self._contrasts, self._residual = held_out.contrasts[test_fold], held_out.residual[test_fold]
        self._step_s = step_s
        self._is_valid = ~np.isnan(self._contrasts.baseline_contrasts[:, 0])
        self._is_test_step = held_out.folds == test_fold
        self._cue_segments = self._segments(
            runs, lambda run: run.labelled.trials.onsets[:, np.newaxis] + EARLY_RESPONSE_S
        )
        self._substitute_segments = self._segments(
            runs, lambda run: _sliding_segments([run.times[[0, -1]]] if run.labelled.trials else [])
        )
        self._rest_segments = self._segments(runs, lambda run: _sliding_segments(run.labelled.no_control))
        self._rest_s = _count_covered_steps(self._rest_segments, self._is_valid) * step_s

    def tune(self, per_minute: float) -> TuningResult:
        """Average the candidates by their hit rates, and set the threshold for `per_minute` false alarms.

        If no cue has enough usable signal, the result has zero weights, and so never detects.
        """
        if not (len(self._cue_segments.starts) and len(self._substitute_segments.starts)):
            return TuningResult(
                ContrastWeights(np.zeros(N_BASELINE_CONTRASTS), np.zeros(len(SMOOTHINGS_S))),
                THRESHOLD_RANGE[1],
                0.0,
            )
        candidates = [self._standardised(weights) for weights in _candidates()]
        hit_rates = np.array([self._soft_hit_rate(weights) for weights in candidates])
        shares = np.exp((hit_rates - hit_rates.max()) / HIT_RATE_SCALE)
        baseline_weights, class_weights, _ = (
            shares @ np.array(part) for part in zip(*candidates, strict=True)
        )
        weights = self._standardised(ContrastWeights(baseline_weights, class_weights))
        threshold, gumbel = self._threshold(weights, per_minute)
        slope = self._threshold(weights, per_minute / math.e)[0] - threshold
        threshold = float(np.clip(threshold, *THRESHOLD_RANGE))
        return TuningResult(weights, threshold, gumbel.per_minute(threshold), min(slope, THRESHOLD_RANGE[1]))

    def _standardised(self, weights: ContrastWeights) -> ContrastWeights:
        """Rescale the weights so that the evidence has mean 0 and variance 1 in the substitute for rest."""
        noise = weights.evidence(self._residual)[self._is_valid & ~self._is_test_step]
        spread = float(noise.std()) or 1.0
        return ContrastWeights(
            weights.baseline_weights / spread, weights.class_weights / spread, float(noise.mean()) / spread
        )

    def _soft_hit_rate(self, weights: ContrastWeights) -> float:
        """Return the hit rate at one false alarm per minute. A peak near the threshold is a partial hit."""
        peaks = self._cue_segments.peaks(weights.evidence(self._contrasts))
        # A hit is graded by a normal distribution with a standard deviation of 0.5 around the threshold.
        return float(ndtr(2 * (peaks - self._threshold(weights, 1.0)[0])).mean())

    def _threshold(self, weights: ContrastWeights, per_minute: float) -> tuple[float, _GumbelFit]:
        """Return the threshold for a false alarm rate, and the fit from which to estimate the actual rate.

        If the substitute requires a higher threshold than recorded rest does, the result is a weighted mean
        of the two, so that a short and quiet rest does not decide alone. Otherwise recorded rest decides.
        """
        substitute = self._fit_gumbel(self._substitute_segments, weights.evidence(self._residual))
        if self._rest_s < MIN_REST_S:
            return substitute.threshold(per_minute / UNMEASURED_MARGIN), substitute
        rest = self._fit_gumbel(self._rest_segments, weights.evidence(self._contrasts))
        excess = max(substitute.threshold(per_minute) - rest.threshold(per_minute), 0)
        return rest.threshold(per_minute) + excess * SUBSTITUTE_WEIGHT_S / (
            SUBSTITUTE_WEIGHT_S + self._rest_s
        ), rest

    def _fit_gumbel(self, segments: _Segments, evidence: Floats) -> _GumbelFit:
        return _GumbelFit.of(
            segments.peaks(evidence), float(segments.counts(self._is_valid).mean()) * self._step_s
        )

    def _segments(self, runs: Sequence[RunFeatures], spans_of: Callable[[RunFeatures], Floats]) -> _Segments:
        """Convert spans in seconds to segments. Keep the mostly valid ones that are outside the test fold."""
        offsets = np.cumsum([0, *(len(run.times) for run in runs)])
        spans = [spans_of(run) for run in runs]
        edges = [
            offset + np.searchsorted(run.times, each)
            for offset, run, each in zip(offsets, runs, spans, strict=False)
        ]
        segments = _Segments(*np.concatenate(edges).T)
        length_s = np.diff(np.concatenate(spans))[:, 0]
        is_valid = segments.counts(self._is_valid) * self._step_s > length_s / 2
        return segments.where(is_valid & (segments.counts(self._is_test_step) == 0))


def _candidates() -> list[ContrastWeights]:
    """Return the weights for each combination of baseline, smoothing and class weight."""
    baseline_weights = np.eye(N_BASELINE_CONTRASTS).reshape(
        len(BASELINES_S), len(SMOOTHINGS_S), N_BASELINE_CONTRASTS
    )
    class_weights = np.eye(len(SMOOTHINGS_S))
    choices = itertools.product(range(len(BASELINES_S)), range(len(SMOOTHINGS_S)), CLASS_WEIGHTS)
    return [
        ContrastWeights(baseline_weights[baseline, smoothing], weight * class_weights[smoothing])
        for baseline, smoothing, weight in choices
    ]


def _sliding_segments(spans: Iterable[Floats]) -> Floats:
    """Return (n, 2) starts and stops of segments 1 s apart in each span.

    A span shorter than a segment is used whole, unless it is under half as long.
    """
    segments = [
        (at, min(at + SEGMENT_S, stop))
        for start, stop in spans
        if stop - start > SEGMENT_S / 2
        for at in np.arange(start, max(stop - SEGMENT_S, start) + 1e-6)
    ]
    return np.array(segments).reshape(-1, 2)


def _count_covered_steps(segments: _Segments, valid: Bools) -> int:
    """Return the number of valid steps that are in at least one segment. The segments must be in order."""
    steps = np.arange(len(valid))
    n_started, n_stopped = (np.searchsorted(edges, steps, "right") for edges in segments)
    return int(np.sum((n_started > n_stopped) & valid))
