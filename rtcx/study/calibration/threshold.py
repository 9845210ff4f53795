"""Tune how a person's contrasts are mixed into evidence, and set the threshold for a false alarm rate.

False alarms are estimated from two sources: recorded rest, and a substitute for it, which is the cued time
with the response to the tasks regressed out.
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
"""False alarms are estimated from the peak evidence in segments of no-control time of this length."""
SUBSTITUTE_WEIGHT_S = 60.0
"""The weight of the estimate from the cued time, in seconds of recorded rest."""
UNMEASURED_MARGIN = 1.5
"""Without recorded rest, the target rate is divided by this: some people's rhythms vary more at rest."""
EARLY_RESPONSE_S = (1.0, 4.0)
"""A mix is judged by its peak in this span after a cue. It ends 1 s early, to favour a quick response."""
TASK_WEIGHTS = (0.4, 1.2)
"""The candidate weights of the task-specific contrasts, relative to the contrast for any task."""
HIT_RATE_SCALE = 0.06
"""A few dozen cues cannot identify the best mix, so the candidates are averaged. A candidate's weight
falls by a factor of e for each drop of this size in its hit rate."""
THRESHOLD_RANGE = (0.1, 30.0)
"""The lowest and the highest threshold allowed."""


class Tuned(NamedTuple):
    """The result of tuning: a mix of the contrasts, and a threshold on its evidence."""

    mix: ContrastWeights
    """Scaled so that the evidence is in standard deviations of rest."""
    threshold: float
    per_minute_at_rest: float
    """The estimated false alarm rate at this threshold."""
    slope: float = 0.0
    """The rise in the threshold that would divide the false alarm rate by e."""


class _Segments(NamedTuple):
    """Ranges of step indices in the concatenated runs."""

    starts: Ints
    stops: Ints

    def peaks(self, evidence: Floats) -> Floats:
        """Return the highest evidence in each segment."""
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
        return math.exp(min((self.unit_rate_threshold - threshold) / self.scale, 10))


class Tuning:
    """Tune the mix and the threshold on one version of `HeldOut`, without the fold that it leaves out."""

    def __init__(self, runs: Sequence[RunFeatures], step_s: float, held_out: HeldOut, version: int) -> None:
        self._contrasts, self._residual = held_out.contrasts[version], held_out.residual[version]
        self._step_s = step_s
        self._valid = ~np.isnan(self._contrasts.baseline_contrasts[:, 0])
        self._left_out = held_out.folds == version
        self._cues = self._segments(
            runs, lambda run: run.labelled.trials.onsets[:, np.newaxis] + EARLY_RESPONSE_S
        )
        self._substitute = self._segments(
            runs, lambda run: _sliding_segments([run.times[[0, -1]]] if run.labelled.trials else [])
        )
        self._rest = self._segments(runs, lambda run: _sliding_segments(run.labelled.no_control))
        self._rest_s = _count_covered_steps(self._rest, self._valid) * step_s

    def tuned(self, per_minute: float) -> Tuned:
        """Average the candidate mixes by their hit rates, and find the threshold for a false alarm rate."""
        if not (len(self._cues.starts) and len(self._substitute.starts)):
            return Tuned(
                ContrastWeights(np.zeros(N_BASELINE_CONTRASTS), np.zeros(len(SMOOTHINGS_S))),
                THRESHOLD_RANGE[1],
                0.0,
            )
        candidates = [self._standardised(mix) for mix in _candidates()]
        hit_rates = np.array([self._soft_hit_rate(mix) for mix in candidates])
        weights = np.exp((hit_rates - hit_rates.max()) / HIT_RATE_SCALE)
        baseline_weights, class_weights, _ = (
            weights @ np.array(part) for part in zip(*candidates, strict=True)
        )
        mix = self._standardised(ContrastWeights(baseline_weights, class_weights))
        threshold, gumbel = self._threshold(mix, per_minute)
        slope = self._threshold(mix, per_minute / math.e)[0] - threshold
        threshold = float(np.clip(threshold, *THRESHOLD_RANGE))
        return Tuned(mix, threshold, gumbel.per_minute(threshold), min(slope, THRESHOLD_RANGE[1]))

    def _standardised(self, mix: ContrastWeights) -> ContrastWeights:
        """Scale and shift a mix so that its evidence has mean 0 and variance 1 in the substitute for rest."""
        noise = mix.evidence(self._residual)[self._valid & ~self._left_out]
        spread = float(noise.std()) or 1.0
        return ContrastWeights(
            mix.baseline_weights / spread, mix.class_weights / spread, float(noise.mean()) / spread
        )

    def _soft_hit_rate(self, mix: ContrastWeights) -> float:
        """Return the hit rate at one false alarm per minute. A peak near the threshold is a partial hit."""
        peaks = self._cues.peaks(mix.evidence(self._contrasts))
        return float(ndtr(2 * (peaks - self._threshold(mix, 1.0)[0])).mean())

    def _threshold(self, mix: ContrastWeights, per_minute: float) -> tuple[float, _GumbelFit]:
        """Return the threshold for a false alarm rate, and the fit from which to estimate the actual rate.

        The threshold is never below the one that recorded rest requires. If the substitute for rest requires
        a higher one, the two are averaged, so that a short and quiet rest does not decide alone.
        """
        substitute = self._fit_gumbel(self._substitute, mix.evidence(self._residual))
        if self._rest_s < MIN_REST_S:
            return substitute.threshold(per_minute / UNMEASURED_MARGIN), substitute
        rest = self._fit_gumbel(self._rest, mix.evidence(self._contrasts))
        excess = max(substitute.threshold(per_minute) - rest.threshold(per_minute), 0)
        return rest.threshold(per_minute) + excess * SUBSTITUTE_WEIGHT_S / (
            SUBSTITUTE_WEIGHT_S + self._rest_s
        ), rest

    def _fit_gumbel(self, segments: _Segments, evidence: Floats) -> _GumbelFit:
        return _GumbelFit.of(
            segments.peaks(evidence), float(segments.counts(self._valid).mean()) * self._step_s
        )

    def _segments(self, runs: Sequence[RunFeatures], spans_of: Callable[[RunFeatures], Floats]) -> _Segments:
        """Convert spans in seconds to segments. Keep those with mostly valid steps and no held-out step."""
        offsets = np.cumsum([0, *(len(run.times) for run in runs)])
        spans = [spans_of(run) for run in runs]
        edges = [
            offset + np.searchsorted(run.times, each)
            for offset, run, each in zip(offsets, runs, spans, strict=False)
        ]
        segments = _Segments(*np.concatenate(edges).T)
        length_s = np.diff(np.concatenate(spans))[:, 0]
        is_valid = segments.counts(self._valid) * self._step_s > length_s / 2
        return segments.where(is_valid & (segments.counts(self._left_out) == 0))


def _candidates() -> list[ContrastWeights]:
    """Return a mix for each combination of baseline, smoothing and task weight."""
    baseline_weights = np.eye(N_BASELINE_CONTRASTS).reshape(
        len(BASELINES_S), len(SMOOTHINGS_S), N_BASELINE_CONTRASTS
    )
    class_weights = np.eye(len(SMOOTHINGS_S))
    choices = itertools.product(range(len(BASELINES_S)), range(len(SMOOTHINGS_S)), TASK_WEIGHTS)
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
    """Return the number of valid steps that are in at least one segment."""
    steps = np.arange(len(valid))
    n_started, n_stopped = (np.searchsorted(edges, steps, "right") for edges in segments)
    return int(np.sum((n_started > n_stopped) & valid))
