"""Adjust a model's threshold to the day's signal, from a minute of rest."""

import math
import time
import warnings
from collections.abc import Sequence

import numpy as np

from rtcx.detect.model import Model
from rtcx.detect.stepping import tail_probability
from rtcx.engine.detector_choice import default_config
from rtcx.files.recording import Recording
from rtcx.live.setup import DailyThreshold, model_digest
from rtcx.study.calibration.threshold import SEGMENT_S, THRESHOLD_RANGE
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.no_control import no_control_spans
from rtcx.study.scoring.scores import trace_of
from rtcx.study.scoring.trials import find_trials

CALIBRATION_WEIGHT_S = 30.0
"""The weight of the calibrated threshold, in seconds of rest. One minute alone gives a noisy estimate."""


def daily_threshold(model: Model, rest: Sequence[Recording]) -> DailyThreshold | None:
    """Estimate the threshold that gives the model's target false alarm rate in today's rest.

    As in calibration, the maximum evidence in each 5 s of rest is assumed to follow a Gumbel distribution.
    Its scale comes from the model, and only its location is estimated again. The result is averaged with the
    calibrated threshold. Return None if there was no usable rest.
    """
    if not (peaks := [peak for recording in rest for peak in _peaks_at_rest(model, recording)]):
        return None
    segments_per_alarm = 60 / SEGMENT_S / model.calibration.false_alarms_asked
    measured = float(np.mean(peaks)) + model.threshold_slope * (math.log(segments_per_alarm) - np.euler_gamma)
    weight = len(peaks) / (len(peaks) + CALIBRATION_WEIGHT_S / SEGMENT_S)
    threshold = float(np.clip(weight * measured + (1 - weight) * model.threshold, *THRESHOLD_RANGE))
    return DailyThreshold(
        checked_at=time.time(), model_sha256=model_digest(model), alpha=tail_probability(threshold)
    )


def _peaks_at_rest(model: Model, recording: Recording) -> list[float]:
    """Return the maximum evidence in each 5 s of rest, except where too much of the evidence is missing."""
    with warnings.catch_warnings(action="ignore"):
        analysis = run_engine(recording, default_config(model), model=model)
    trials = find_trials(recording)
    trace = trace_of(analysis, trials, no_control_spans(recording, trials))
    starts = [
        at for start, stop in trace.no_control for at in np.arange(start, stop - SEGMENT_S + 0.5, SEGMENT_S)
    ]
    segments = (
        trace.evidence[(trace.times >= start) & (trace.times < start + SEGMENT_S)] for start in starts
    )
    return [
        float(np.nanmax(segment)) for segment in segments if np.isfinite(segment).sum() > 0.8 * len(segment)
    ]
