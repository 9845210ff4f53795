"""Score a run while it is in progress, by the same rules as `rtcx analyze`."""

import math
from collections import deque
from pathlib import Path

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats, defined_mean
from rtcx.engine.controls import Controls
from rtcx.engine.hop import Detection, Hop
from rtcx.files.recording import Event, Recording, place_gaps
from rtcx.live.run_plan import RunPlan
from rtcx.live.status import FALSE_ALARM, HIT, NOT_SCORED, CueLocked, Score
from rtcx.study.core.run_engine import Analysis
from rtcx.study.html.intervals import around_cues, mean_with_interval
from rtcx.study.scoring.no_control import without_idle
from rtcx.study.scoring.scores import Targets, Trace, trace_of
from rtcx.study.scoring.trials import find_trials, protocol_of, within
from rtcx.timing.lateness import Loss

MAX_SCORED_S = 1800.0
"""Only the latest part of a longer run is scored, so that scoring always fits between two decisions."""
MAX_MARKERS = 2000
MIN_HOP_INTERVAL_S = 0.09
LAGS_S = np.linspace(-3, 8, 23)
MAX_PLOTTED_EVENTS = 60
"""A score includes this many of the latest tasks and detections, for the plots."""
_SCORING_MARKERS = {
    markers.REST,
    markers.IDLE,
    markers.HOLD,
    markers.CONTINUE,
    markers.REJECTED,
    "session/control",
}


class Scoreboard:
    """Collect the hops, detections and cues of one engine, and score them on request."""

    def __init__(self, plan: RunPlan, sfreq: float) -> None:
        self._plan, self._sfreq = plan, sfreq
        self._measure = "evidence" if plan.model else plan.config.detector.measure
        self._is_disabled = not plan.model and plan.config.detector.test in ("none", "sustained")
        self.controls: list[tuple[int, Controls]] = []
        """Each change of the operator's controls, with the sample from which it applies."""
        self.losses: list[Loss] = []
        self._hops: deque[tuple[float, float, float, float]] = deque()
        """For each hop: its LSL timestamp, its time in the signal, its p-value and the tested measure."""
        self._detections: deque[tuple[float, Detection]] = deque()
        self._markers: deque[tuple[float, str]] = deque(maxlen=MAX_MARKERS)
        self._has_cues = False

    def add_hop(self, hop: Hop, stamp: float) -> None:
        if not self._hops or hop.time - self._hops[-1][1] >= MIN_HOP_INTERVAL_S:
            value = hop.evidence if self._plan.model else hop.values.get(self._measure, math.nan)
            self._hops.append((stamp, hop.time, hop.p, defined_mean(value)))
        while self._hops[0][1] < hop.time - MAX_SCORED_S:
            self._hops.popleft()
        while self._detections and self._detections[0][1].time < self._hops[0][1] - MAX_SCORED_S / 100:
            self._detections.popleft()

    def add_detection(self, detection: Detection, stamp: float) -> None:
        if not detection.task:
            self._detections.append((stamp, detection))

    def add_marker(self, label: str, stamp: float) -> None:
        is_cue = markers.cue_task(label) is not None or label in self._plan.session.get("tasks", ())
        if is_cue or markers.key(label) in _SCORING_MARKERS:
            self._markers.append((stamp, label))
            self._has_cues |= is_cue

    def score(self, n_samples: int, speed: float, *, is_final: bool = False) -> Score | None:
        """Score the signal so far, or return None if there are no cues or no decisions.

        A cue is counted once the interval in which it can be hit has ended, or if `is_final` is true.
        """
        if self._is_disabled or not (self._has_cues and self._hops):
            return None
        stamps, times, p, values = np.array(self._hops).T
        is_partial = times[-1] > MAX_SCORED_S or len(self._markers) == MAX_MARKERS
        since = max(stamps[0], self._markers[0][0]) if is_partial else -math.inf
        recording = self._recording(n_samples, stamps, times, speed, since)
        scored_p = np.where(stamps >= since, p, np.nan)
        trace = self._trace(recording, times, scored_p, since)
        onsets, end_s = trace.trials.onsets, math.inf if is_final else times[-1]
        is_complete = onsets + trace.trials.hit_span_s[1] <= end_s
        scored_detections = trace.detections[trace.detections < min(onsets[~is_complete], default=math.inf)]
        is_control = protocol_of(recording) == "control"
        scores = Targets(onsets[is_complete], trace.clock, trace.trials.hit_span_s).score(scored_detections)
        tasks = _convert_times(np.column_stack((onsets, trace.trials.ends)), times, stamps, 1 / speed)
        return Score(
            n_cues=scores["n_cues"],
            n_hits=0 if is_control else scores["n_hits"],
            chance_rate=scores["chance_rate"],
            hit_span_s=trace.trials.hit_span_s,
            n_false_alarms=len(trace.detections) if is_control else scores["n_false_alarms"],
            is_control=is_control,
            is_partial=bool(is_partial),
            tasks=[] if is_control else tasks[-MAX_PLOTTED_EVENTS:].tolist(),
            detections=self._outcomes(trace, np.empty(0) if is_control else onsets),
            cue_locked=self._cue_locked(times, values, trace, end_s),
        )

    def _recording(
        self, n_samples: int, stamps: Floats, times: Floats, speed: float, since: float
    ) -> Recording:
        """Describe the run so far as a recording that has markers and gaps, but no channels."""
        scored_markers = sorted(marker for marker in self._markers if marker[0] >= since)
        onsets = _convert_times(np.array([stamp for stamp, _ in scored_markers]), stamps, times, speed)
        # Round, so that floating-point error cannot move a cue off the first sample or past the end of a hop.
        onsets = np.round(onsets, 4).tolist()
        return Recording(
            path=Path("live"),
            format="live",
            sfreq=self._sfreq,
            channels=(),
            n_samples=n_samples,
            events=tuple(
                Event(onset, 0.0, label) for onset, (_, label) in zip(onsets, scored_markers, strict=True)
            ),
            gaps=place_gaps(self.losses, self._sfreq, n_samples),
            stored=self._plan.session,
            _read_uv=lambda start, stop: np.empty((0, stop - start)),
        )

    def _trace(self, recording: Recording, times: Floats, p: Floats, since: float) -> Trace:
        """Return the trials and detections in the form that the offline scoring takes."""
        analysis = Analysis(
            recording,
            self._plan.config,
            channels=(),
            columns=("p", "evidence"),
            times=times,
            table=np.column_stack((p, np.full(len(p), np.nan))),
            detections=[detection for stamp, detection in self._detections if stamp >= since],
            quality=np.empty((len(p), 0), dtype=object),
            controls=self.controls,
        )
        return trace_of(analysis, without_idle(find_trials(recording), recording, ()))

    def _outcomes(self, trace: Trace, onsets: Floats) -> list[tuple[float, str]]:
        """Return the timestamp and the outcome of each of the latest detections."""
        latest = list(self._detections)[-MAX_PLOTTED_EVENTS:]
        times = np.array([detection.time for _, detection in latest])
        is_hit = within(times, *(onsets + edge for edge in trace.trials.hit_span_s))
        outcomes = np.select([~trace.clock.keeps(times), is_hit], [NOT_SCORED, HIT], FALSE_ALARM).tolist()
        return [(stamp, outcome) for (stamp, _), outcome in zip(latest, outcomes, strict=True)]

    def _cue_locked(self, times: Floats, values: Floats, trace: Trace, end_s: float) -> CueLocked:
        """Average the completed trials, after subtracting each trial's mean, as the report's figure does."""
        trials = trace.trials.where(trace.trials.onsets + LAGS_S[-1] <= end_s)
        kept = np.where(trace.clock.keeps(times), values, np.nan)
        epochs = np.ma.masked_invalid(around_cues(times, kept, trials.onsets, LAGS_S))
        curves = mean_with_interval((epochs - epochs.mean(axis=1, keepdims=True)).filled(np.nan))
        mean, low, high = (
            [float(f"{value:.4g}") if math.isfinite(value) else None for value in curve] for curve in curves
        )
        return CueLocked(
            measure=self._measure,
            n_trials=int(np.sum(epochs.count(axis=1) > 0)),
            task_s=float(np.median(trials.ends - trials.onsets)) if trials else 0.0,
            lags_s=LAGS_S.tolist(),
            mean=mean,
            low=low,
            high=high,
        )


def _convert_times(times: Floats, hops_from: Floats, hops_to: Floats, slope: float) -> Floats:
    """Convert times from one clock to another, by interpolating between the hops' times on both clocks.

    Before the first hop and after the last, extrapolate with `slope`.
    """
    nearest = np.clip(times, hops_from[0], hops_from[-1])
    return np.asarray(np.interp(nearest, hops_from, hops_to) + (times - nearest) * slope)
