"""Compute hits, the chance level, false alarms and latency.

Scores are plain dicts, which can be pooled over recordings without the EEG.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtcx._utils.arrays import Bools, Floats, Ints
from rtcx.detect.evidence import Trigger
from rtcx.files.recording import Recording
from rtcx.study.core.run_engine import Analysis
from rtcx.study.scoring.auc import pool_auc, score_evidence
from rtcx.study.scoring.rhythm import has_own_rhythm
from rtcx.study.scoring.trials import HIT_SPAN_S, Clock, Span, Trials, within

Scores = dict[str, Any]

ROBERTS_SPAN_S = (-3.0, 3.0)
# A key may be pressed as the attempt begins or as it ends.
ATTEMPT_SPAN_S = (-3.0, 5.0)
N_SHIFTS = 1000
MIN_REST_S = 20.0
"""The least no-control time from which a false alarm rate is computed."""
_MAX_BATCH_ELEMENTS = 500_000
# The time of a hop is rounded to an input sample, so equal intervals can differ by one sample.
_TIME_TOLERANCE_S = 0.015


@dataclass(frozen=True, eq=False)
class Trace:
    """A detector's output on one recording, with the trials to score it against.

    `trials` is empty for a recording of rest.
    """

    recording: Recording
    trials: Trials
    no_control: Floats
    """The starts and stops from `no_control_spans`, with shape (n_spans, 2)."""
    clock: Clock
    times: Floats
    evidence: Floats
    detections: Floats
    fires_once_per_crossing: bool = False
    """Whether the evidence must fall below the threshold between detections, as with a model."""
    idle: Floats = field(default_factory=lambda: np.empty(0))
    """The onsets of the idle cues, which request no task."""

    def hop_evidence(self) -> Floats:
        """Return the evidence as a detector with 1 s hops would report it at each time.

        A model decides several times per second, so its evidence is replaced by the maximum over the last
        second.
        """
        if not self.fires_once_per_crossing:
            return self.evidence
        firsts = np.searchsorted(self.times, self.times - 1 + _TIME_TOLERANCE_S)
        # Every second result of reduceat is the maximum from a first step to the current one. The appended
        # NaN, which fmax ignores, makes the end of the array a valid edge.
        edges = np.column_stack((firsts, np.arange(len(firsts)) + 1)).ravel()
        return np.asarray(np.fmax.reduceat(np.append(self.evidence, np.nan), edges)[::2])

    def detections_at(self, threshold: float, refractory_s: float) -> Floats:
        """Return the times of the detections that another threshold would give."""
        if not self.fires_once_per_crossing:
            return fire(self.times, self.evidence >= threshold, refractory_s)
        trigger = Trigger(refractory_s - _TIME_TOLERANCE_S)
        steps = zip(self.times.tolist(), self.evidence.tolist(), strict=True)
        return self.times[[trigger.update(time, evidence, threshold) for time, evidence in steps]]


def fire(times: Floats, significant: Bools, refractory_s: float) -> Floats:
    """Return the times at which the engine would fire, given which hops are significant."""
    fired, refractory_end = [], -math.inf
    for time in times[significant].tolist():
        if time >= refractory_end:
            fired.append(time)
            refractory_end = time + refractory_s - _TIME_TOLERANCE_S
    return np.array(fired, dtype=float)


def peak_centres(times: Floats, p: Floats, alpha: float) -> Floats:
    """Return detections by Roberts' rule: the centre of mass of 1 - p in each run of hops with p < alpha."""
    inside = p < alpha
    peak = np.cumsum(inside & ~np.append(False, inside[:-1]))[inside] - 1
    mass = 1 - p[inside]
    return np.bincount(peak, mass * times[inside]) / np.bincount(peak, mass)


class Targets:
    """The hit windows: the spans around the cues in which a detection counts as a hit.

    Chance levels and rates are computed over the watched time only (see `Clock`).
    """

    def __init__(
        self, onsets: Floats, clock: Clock, span_s: tuple[float, float | Floats] = HIT_SPAN_S
    ) -> None:
        self._onsets, self._clock = onsets, clock
        self._starts, self._stops = onsets + span_s[0], onsets + span_s[1]
        starts, stops = clock.at(self._starts), clock.at(self._stops)
        covered_s = np.sum(stops - np.maximum(starts, np.append(0.0, stops[:-1])))
        self.outside_s = max(clock.total_s - float(covered_s), 0.0)
        is_watched = stops > starts
        self._watched_starts, self._lengths = starts[is_watched], (stops - starts)[is_watched]

    def latencies(self, detections: Floats) -> Floats:
        """Return the time from the cue to the first detection, for each cue that was hit."""
        first = np.append(detections, np.inf)[np.searchsorted(detections, self._starts)]
        return np.extract(first <= self._stops, first - self._onsets)

    def n_false_alarms(self, detections: Floats) -> int:
        """Count the detections outside every hit window."""
        return int(np.sum(~within(detections, self._starts, self._stops)))

    def expected_hits(self, detections: Floats) -> float:
        """Return the exact mean number of hits over all circular shifts of the detections."""
        if not len(detections) or not self._clock.total_s:
            return 0.0
        watched_times = self._clock.at(detections)
        pauses = np.sort(np.diff(watched_times, append=watched_times[0] + self._clock.total_s))
        # Of the shifts that start a window in a given pause, min(pause, window length) seconds give a hit.
        n_shorter = np.searchsorted(pauses, self._lengths)
        hit_s = np.append(0.0, np.cumsum(pauses))[n_shorter] + self._lengths * (len(pauses) - n_shorter)
        return float(hit_s.sum() / self._clock.total_s)

    def score(self, detections: Floats) -> Scores:
        """Score the detections, and compare the hits with two null distributions.

        In "shifted", all windows move together by a random circular shift, which gives the chance level and
        `p`. In "jittered", each window moves at random near its own cue, which gives `p_by_cue`.
        """
        rng = np.random.default_rng(0)
        starts, total_s = self._watched_starts, self._clock.total_s
        earliest, latest = self._jitter_limits()
        # Periodic detections hit or miss many cues at once, so in that case the windows must move together.
        rhythmic = has_own_rhythm(detections, (self._starts + self._stops) / 2)

        def jittered_starts(n_draws: int) -> Floats:
            if not rhythmic:
                return rng.uniform(earliest, latest, (n_draws, len(starts)))
            offsets = rng.uniform(-0.5, 0.5, (n_draws, 1)) * np.median(np.diff(self._onsets))
            return np.clip(starts + offsets, earliest, latest)

        return _hit_scores(
            n_cues=len(self._onsets),
            n_detections=len(detections),
            n_false_alarms=self.n_false_alarms(detections),
            minutes_outside=self.outside_s / 60,
            latencies_s=self.latencies(detections).round(3).tolist(),
            shifted=self._null_distribution(detections, lambda n: starts - rng.uniform(0, total_s, (n, 1))),
            jittered=self._null_distribution(detections, jittered_starts),
            rhythmic=rhythmic,
        )

    def _jitter_limits(self) -> tuple[Floats, Floats]:
        """Return the earliest and the latest start of each window when it is moved on its own.

        A window may move halfway to its neighbours, but not to a time when the detector could not fire.
        """
        starts, total_s = self._watched_starts, self._clock.total_s
        intervals = np.diff(starts) if len(starts) > 1 else np.array([2 * total_s])
        earliest = starts - np.append(intervals[0], intervals)[: len(starts)] / 2
        latest = starts + np.append(intervals, intervals[-1])[: len(starts)] / 2
        return (
            np.minimum(starts, np.maximum(earliest, self._clock.ready_s)),
            np.maximum(starts, np.minimum(latest, total_s - self._lengths)),
        )

    def _null_distribution(self, detections: Floats, draw_starts: Callable[[int], Floats]) -> Scores:
        """Return the distribution of the number of hits when the windows start at random.

        Time wraps around from the end of the recording to its start.
        """
        if not len(detections) or not len(self._lengths):
            return _distribution(0, np.ones(1))
        watched_times, total_s = self._clock.at(detections), self._clock.total_s
        watched_times = np.append(watched_times, watched_times[0] + total_s)
        batch_size = max(1, _MAX_BATCH_ELEMENTS // len(self._lengths))
        hits: list[Ints] = []
        for done in range(0, N_SHIFTS, batch_size):
            starts = draw_starts(min(batch_size, N_SHIFTS - done)) % total_s
            hits.append(
                np.sum(
                    watched_times[np.searchsorted(watched_times, starts)] - starts <= self._lengths, axis=1
                )
            )
        return _distribution(0, np.bincount(np.concatenate(hits)) / N_SHIFTS)


def _distribution(fewest: int, shares: Floats) -> Scores:
    """Return a distribution of hit counts in its stored form, without the negligible tails.

    `shares[i]` is the probability of `fewest + i` hits.
    """
    kept = np.flatnonzero(shares > 1e-9)
    return {"fewest_hits": fewest + int(kept[0]), "shares": shares[kept[0] : kept[-1] + 1].round(9).tolist()}


def _distribution_of_sum(distributions: Sequence[Scores]) -> Scores:
    shares = functools.reduce(np.convolve, (np.array(each["shares"]) for each in distributions))
    return _distribution(sum(each["fewest_hits"] for each in distributions), shares)


def _p_value(null: Scores, n_hits: int) -> float:
    """Return the probability of at least `n_hits` hits under `null`, with the usual add-one correction."""
    at_least = sum(null["shares"][max(n_hits - null["fewest_hits"], 0) :])
    return min(float(1 + N_SHIFTS * at_least) / (1 + N_SHIFTS), 1.0)


def _hit_scores(
    *,
    n_cues: int,
    n_detections: int,
    n_false_alarms: int,
    minutes_outside: float,
    latencies_s: list[float],
    shifted: Scores,
    jittered: Scores,
    rhythmic: bool,
) -> Scores:
    n_hits = len(latencies_s)
    chance_hits = sum(hits * share for hits, share in enumerate(shifted["shares"], shifted["fewest_hits"]))
    return {
        "n_cues": n_cues,
        "n_hits": n_hits,
        "hit_rate": n_hits / max(n_cues, 1),
        "chance_rate": chance_hits / max(n_cues, 1),
        "p": _p_value(shifted, n_hits),
        "p_by_cue": _p_value(jittered, n_hits),
        "n_detections": n_detections,
        "n_false_alarms": n_false_alarms,
        "minutes_outside": minutes_outside,
        "false_alarms_per_minute": n_false_alarms / minutes_outside if minutes_outside > 1e-6 else None,
        "median_latency_s": float(np.median(latencies_s)) if latencies_s else None,
        "latencies_s": latencies_s,
        "shifted": shifted,
        "jittered": jittered,
        "rhythmic": rhythmic,
    }


def score_detector(
    times: Floats, evidence: Floats, detections: Floats, trials: Trials, clock: Clock
) -> Scores:
    """Return the scores of the detections together with the AUC of the evidence."""
    return Targets(trials.onsets, clock, trials.hit_span_s).score(detections) | score_evidence(
        times, evidence, trials
    )


def score_rest(detections: Floats, no_control: Floats, clock: Clock) -> Scores:
    """Count the false alarms in the watched no-control time, starting at the detector's first decision."""
    starts, stops = no_control.T
    watched = np.maximum(clock.at(no_control), clock.ready_s)
    return _rest_scores(int(np.sum(within(detections, starts, stops))), float(np.diff(watched).sum()) / 60)


def _rest_scores(n_false_alarms: int, minutes: float) -> Scores:
    return {
        "minutes_at_rest": minutes,
        "n_false_alarms_at_rest": n_false_alarms,
        "false_alarms_at_rest": n_false_alarms / minutes if 60 * minutes >= MIN_REST_S else None,
    }


def score_no_control(trace: Trace) -> Scores:
    """Count the false alarms at rest, and the idle cues that were hit. Unwatched idle cues are left out."""
    clock, span_s = trace.clock, trace.trials.hit_span_s
    starts, stops = (np.maximum(clock.at(trace.idle + edge), clock.ready_s) for edge in span_s)
    idle = trace.idle[stops - starts > (span_s[1] - span_s[0]) / 2]
    counts = {
        "n_idle": len(idle),
        "n_idle_hits": len(Targets(idle, clock, span_s).latencies(trace.detections)),
    }
    return score_rest(trace.detections, trace.no_control, clock) | counts | _span_entry([span_s])


def pool_rest(scores: Sequence[Scores]) -> Scores:
    """Combine the no-control scores of several recordings."""
    keys = ("n_false_alarms_at_rest", "minutes_at_rest")
    spans = [each.get("hit_span_s", HIT_SPAN_S) for each in scores]
    idle = {key: sum(each.get(key, 0) for each in scores) for key in ("n_idle", "n_idle_hits")}
    return (
        _rest_scores(*(sum(each.get(key, 0) for each in scores) for key in keys)) | idle | _span_entry(spans)
    )


def _span_entry(spans: Sequence[Sequence[float]]) -> Scores:
    """Return the entry that records a hit window other than the default, or an empty dict.

    Of several windows the longest is used, which gives the strictest grade.
    """
    start, stop = max(spans, key=lambda span: span[1] - span[0], default=HIT_SPAN_S)
    return {} if (start, stop) == HIT_SPAN_S else {"hit_span_s": [start, stop]}


def score_trace(trace: Trace) -> Scores:
    """Return all the scores of a trace. If `times` and `evidence` are empty, there is no AUC."""
    at_rest = score_no_control(trace)
    if not trace.trials:
        # A recording of rest must not contribute to the rate of false alarms between cues.
        return Targets(trace.trials.onsets, Clock(0)).score(np.empty(0)) | pool_auc([]) | at_rest
    return (
        score_detector(trace.times, trace.hop_evidence(), trace.detections, trace.trials, trace.clock)
        | at_rest
    )


def watched_clock(analysis: Analysis, dropped_trials: Sequence[Span] = ()) -> Clock:
    """Return the clock of an analysis, without the disarmed time and the spans in `dropped_trials`."""
    decided = analysis.times[~np.isnan(analysis.column("p"))]
    return Clock.of(analysis.recording, analysis.config, decided, [*analysis.disarmed, *dropped_trials])


def trace_of(
    analysis: Analysis, trials: Trials, no_control: Floats | None = None, idle: Floats | None = None
) -> Trace:
    """Prepare an analysis for scoring. A trial is dropped if the engine was disarmed in any part of it."""
    ends, is_dropped = trials.onsets + trials.hit_span_s[1], np.zeros(len(trials), bool)
    for start, stop in analysis.disarmed:
        is_dropped |= (trials.onsets < stop) & (ends > start)
    clock = watched_clock(analysis, list(zip(trials.onsets[is_dropped], ends[is_dropped], strict=True)))
    detections = np.array([each.time for each in analysis.detections])
    spans = np.empty((0, 2)) if no_control is None else no_control
    at_steps = analysis.detects_at_steps
    times, evidence = analysis.steps.T[:2] if at_steps else (analysis.times, analysis.column("evidence"))
    evidence, detections = np.where(clock.keeps(times), evidence, np.nan), detections[clock.keeps(detections)]
    idle = np.empty(0) if idle is None else idle
    return Trace(
        analysis.recording,
        trials.where(~is_dropped),
        spans,
        clock,
        times,
        evidence,
        detections,
        at_steps,
        idle,
    )


def score_analysis(analysis: Analysis, trials: Trials, no_control: Floats | None = None) -> Scores:
    return score_trace(trace_of(analysis, trials, no_control))


def pool_scores(scores: Sequence[Scores]) -> Scores:
    """Combine the scores of several recordings. For the chance level, each is shifted independently."""
    counts = ("n_cues", "n_detections", "n_false_alarms", "minutes_outside")
    pooled = _hit_scores(
        **{key: sum(each[key] for each in scores) for key in counts},
        latencies_s=[latency for each in scores for latency in each["latencies_s"]],
        shifted=_distribution_of_sum([each["shifted"] for each in scores]),
        jittered=_distribution_of_sum([each["jittered"] for each in scores]),
        rhythmic=any(each.get("rhythmic") for each in scores),
    ) | pool_rest(scores)
    if "auc" not in scores[0]:
        return pooled
    return pooled | pool_auc(scores)
