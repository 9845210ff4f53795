"""Cross-validate one method on one person, and keep only what the comparison needs."""

import time
from typing import Any, NamedTuple

import numpy as np

from rtcx._utils.arrays import Bools
from rtcx._utils.progress import Progress
from rtcx.config import Config
from rtcx.detect.model import Model
from rtcx.files.recording import Recording
from rtcx.study.benchmarking.one_a_minute import Peaks
from rtcx.study.benchmarking.people import Person
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.scores import Scores, Trace

TIMED_S = 15.0


class MethodResult(NamedTuple):
    """The held-out results of one method on one person."""

    scores: Scores
    peaks: Peaks
    hits: Bools
    """Whether each cue was hit at the method's own threshold."""
    decision_ms: float
    simulated: bool


def try_method(item: tuple[Person, dict[str, Any]], progress: Progress) -> MethodResult:
    """Calibrate one method for one person. `item` holds the person and the arguments of `calibrate`."""
    person, arguments = item
    result = calibrate(person.cued, rest=person.rest, progress=progress, **arguments)
    return MethodResult(
        result.scores,
        Peaks.of(result.traces),
        np.concatenate([_hits(trace) for trace in result.traces]),
        _decision_ms(result.model, result.traces[0].recording),
        result.model.calibration.simulated,
    )


def _hits(trace: Trace) -> Bools:
    """Return whether each cue has a detection in its hit window."""
    onsets, (start_s, stop_s) = trace.trials.onsets, trace.trials.hit_span_s
    # Infinity stands for no later detection.
    first = np.append(trace.detections, np.inf)[np.searchsorted(trace.detections, onsets + start_s)]
    return np.asarray(first <= onsets + stop_s)


def _decision_ms(model: Model, recording: Recording) -> float:
    """Return the engine's CPU time per decision in milliseconds, including filters but no measures."""
    bare: dict[str, Any] = {"measures": (), "parameters": {}, "detector": {"test": "none"}}
    config = (model.config or Config()).replace(montage=model.channels, **bare)
    n_samples = round((TIMED_S + config.window.length_s) * recording.sfreq)
    start = max(recording.n_samples - n_samples, 0) // 2
    middle = recording.read(start, start + n_samples)
    # The first, shorter run is a warm-up that loads the code. Only the second run's time is used.
    for data in (middle[:, : n_samples // 3], middle):
        piece = Recording.from_array(data, recording.sfreq, recording.channels)
        started = time.process_time()
        n_decisions = len(run_engine(piece, config, model=model).steps)
    return 1000 * (time.process_time() - started) / n_decisions if n_decisions else np.nan
