"""From held-out contrasts to one person's mix of them, and a threshold for the false alarms asked for."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.detect.evidence import BASELINES_S, N_RISES, SMOOTHINGS_S, Mix
from rtcx.study.calibration.cross_validation import HeldOut
from rtcx.study.calibration.features import RunFeatures
from rtcx.study.scoring.scores import LEAST_REST_S

PIECE_S = 5.0
"""False alarms are estimated from the highest evidence in pieces of no-control time this long."""
STAND_IN_S = 60.0
"""The cued time, less its responses, counts for as much as this much rest."""
UNMEASURED_MARGIN = 1.5
"""With no rest to go by, aim this many times lower: some people's rhythms swing more in a long rest."""
PROMPT_SPAN_S = (1.0, 4.0)
"""A mix is judged by its peak here, a second short of where a hit may come, so that sooner is better."""
LEANING_WEIGHTS = (0.4, 1.2)
MERIT_SCALE = 0.06
"""A mix that hits this many fewer of the cues counts e times less: a few dozen cues cannot pick a winner."""
THRESHOLDS = (0.1, 30.0)


class Tuned(NamedTuple):
    mix: Mix
    """Its evidence is in standard deviations of rest."""
    threshold: float
    per_minute_at_rest: float
    slope: float = 0.0
    """How far the threshold would rise for e times fewer false alarms."""


class _Pieces(NamedTuple):
    """Ranges of steps, counted through all the runs."""

    starts: Ints
    stops: Ints

    def peaks(self, evidence: Floats) -> Floats:
        edges = np.column_stack((self.starts, self.stops)).ravel()
        return np.asarray(np.fmax.reduceat(np.append(evidence, np.nan), edges)[::2])

    def where(self, chosen: Bools) -> "_Pieces":
        return _Pieces(self.starts[chosen], self.stops[chosen])

    def counts(self, flags: Bools) -> Ints:
        sums = np.append(0, np.cumsum(flags))
        return np.asarray(sums[self.stops] - sums[self.starts])


class _Tail(NamedTuple):
    """A Gumbel fit to the peaks of pieces. A minute holds too few false alarms to count them."""

    at_one_a_minute: float
    scale: float

    @classmethod
    def of(cls, peaks: Floats, piece_s: float) -> "_Tail":
        scale = max(float(peaks.std()) * math.sqrt(6) / math.pi, 1e-12)
        return cls(float(peaks.mean()) + scale * (math.log(60 / piece_s) - np.euler_gamma), scale)

    def threshold(self, per_minute: float) -> float:
        return self.at_one_a_minute - self.scale * math.log(per_minute)

    def per_minute(self, threshold: float) -> float:
        return math.exp(min((self.at_one_a_minute - threshold) / self.scale, 10))


class Tuning:
    """Tunes on one version of the held-out scores, leaving out the fold that this version never saw."""

    def __init__(self, runs: Sequence[RunFeatures], step_s: float, held_out: HeldOut, version: int) -> None:
        self._contrasts, self._residual = held_out.contrasts[version], held_out.residual[version]
        self._step_s = step_s
        self._decided = ~np.isnan(self._contrasts.rises[:, 0])
        self._unseen = held_out.folds == version
        self._cues = self._pieces(runs, lambda run: run.labelled.trials.onsets[:, np.newaxis] + PROMPT_SPAN_S)
        self._stand_in = self._pieces(
            runs, lambda run: _sliding([run.times[[0, -1]]] * bool(run.labelled.trials))
        )
        self._rest = self._pieces(runs, lambda run: _sliding(run.labelled.no_control))
        self._rest_s = _covered(self._rest, self._decided) * step_s

    def tuned(self, per_minute: float) -> Tuned:
        if not (len(self._cues.starts) and len(self._stand_in.starts)):
            return Tuned(Mix(np.zeros(N_RISES), np.zeros(len(SMOOTHINGS_S))), THRESHOLDS[1], 0.0)
        candidates = [self._standardised(mix) for mix in _candidates()]
        merits = np.array([self._merit(mix) for mix in candidates])
        weights = np.exp((merits - merits.max()) / MERIT_SCALE)
        rises, leanings, _ = (weights @ np.array(part) for part in zip(*candidates, strict=True))
        mix = self._standardised(Mix(rises, leanings))
        threshold, tail = self._threshold(mix, per_minute)
        slope = self._threshold(mix, per_minute / math.e)[0] - threshold
        threshold = float(np.clip(threshold, *THRESHOLDS))
        return Tuned(mix, threshold, tail.per_minute(threshold), min(slope, THRESHOLDS[1]))

    def _standardised(self, mix: Mix) -> Mix:
        noise = mix.evidence(self._residual)[self._decided & ~self._unseen]
        spread = float(noise.std()) or 1.0
        return Mix(mix.rises / spread, mix.leanings / spread, float(noise.mean()) / spread)

    def _merit(self, mix: Mix) -> float:
        """The hits at one false alarm a minute, with a cue near the threshold counted in part."""
        peaks = self._cues.peaks(mix.evidence(self._contrasts))
        return float(ndtr(2 * (peaks - self._threshold(mix, 1.0)[0])).mean())

    def _threshold(self, mix: Mix, per_minute: float) -> tuple[float, _Tail]:
        """Never below what measured rest asks for. A short, quiet rest does not overrule the stand-in."""
        stand_in = self._tail(self._stand_in, mix.evidence(self._residual))
        if self._rest_s < LEAST_REST_S:
            return stand_in.threshold(per_minute / UNMEASURED_MARGIN), stand_in
        rest = self._tail(self._rest, mix.evidence(self._contrasts))
        excess = max(stand_in.threshold(per_minute) - rest.threshold(per_minute), 0)
        return rest.threshold(per_minute) + excess * STAND_IN_S / (STAND_IN_S + self._rest_s), rest

    def _tail(self, pieces: _Pieces, evidence: Floats) -> _Tail:
        return _Tail.of(pieces.peaks(evidence), float(pieces.counts(self._decided).mean()) * self._step_s)

    def _pieces(self, runs: Sequence[RunFeatures], spans_of: Callable[[RunFeatures], Floats]) -> _Pieces:
        """The spans that are mostly decided, and that do not touch the unseen fold."""
        firsts = np.cumsum([0, *(len(run.times) for run in runs)])
        spans = [spans_of(run) for run in runs]
        edges = [
            first + np.searchsorted(run.times, each)
            for first, run, each in zip(firsts, runs, spans, strict=False)
        ]
        pieces = _Pieces(*np.concatenate(edges).T)
        length_s = np.diff(np.concatenate(spans))[:, 0]
        is_decided = pieces.counts(self._decided) * self._step_s > length_s / 2
        return pieces.where(is_decided & (pieces.counts(self._unseen) == 0))


def _candidates() -> list[Mix]:
    rises = np.eye(N_RISES).reshape(len(BASELINES_S), len(SMOOTHINGS_S), N_RISES)
    leanings = np.eye(len(SMOOTHINGS_S))
    choices = itertools.product(range(len(BASELINES_S)), range(len(SMOOTHINGS_S)), LEANING_WEIGHTS)
    return [
        Mix(rises[baseline, smoothing], weight * leanings[smoothing])
        for baseline, smoothing, weight in choices
    ]


def _sliding(spans: Iterable[Floats]) -> Floats:
    """(n, 2): pieces a second apart within each span, or the whole of a span that is a little short."""
    pieces = [
        (at, min(at + PIECE_S, stop))
        for start, stop in spans
        if stop - start > PIECE_S / 2
        for at in np.arange(start, max(stop - PIECE_S, start) + 1e-6)
    ]
    return np.array(pieces).reshape(-1, 2)


def _covered(pieces: _Pieces, decided: Bools) -> int:
    steps = np.arange(len(decided))
    inside = np.searchsorted(pieces.starts, steps, "right") > np.searchsorted(pieces.stops, steps, "right")
    return int(np.sum(inside & decided))
