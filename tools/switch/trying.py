"""Fit rtcx's detector to some runs of a case, and test it on the others.

The check for noisy channels is off, since it would reject all of one person's rest.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtcx import Config, Model, Recording
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.no_control import no_control_spans
from rtcx.study.scoring.scores import Scores, Trace, score_trace, trace_of
from rtcx.study.scoring.trials import HIT_SPAN_S, find_trials
from tools.switch.cases import Case

FALSE_ALARMS = 1.0


class Tried(NamedTuple):
    models: list[Model]
    traces: list[Trace]
    named_rightly: list[bool]
    """For each hit that named a task."""


@functools.lru_cache(maxsize=1)
def _calibrated(
    fitted: tuple[Recording, ...], case_markers: tuple[tuple[str, ...], ...], settings: str
) -> Model:
    cues, idle = case_markers
    config = Config.model_validate_json(settings)
    return calibrate(fitted, config, false_alarms=FALSE_ALARMS, cues=cues, idle=idle).model


def try_calibration(case: Case, config: Config) -> Tried:
    tried = Tried([], [], [])
    for split in case.splits:
        tried.models.append(
            model := _calibrated(split.fitted, (case.cues, case.idle), config.model_dump_json())
        )
        for recording in split.tested:
            analysis = run_engine(recording, config, model=model, check_noise=False)
            trials = find_trials(recording, case.cues)
            tried.traces.append(trace_of(analysis, trials, no_control_spans(recording, trials, case.idle)))
            for onset, task in zip(trials.onsets, trials.sides, strict=True):
                hits = [each for each in analysis.detections if 0 <= each.time - onset <= HIT_SPAN_S[1]]
                tried.named_rightly.extend(each.task == task for each in hits[:1] if each.task)
    return tried


def false_alarms_with_rest(case: Case, config: Config) -> list[Scores]:
    """Calibrate on the first split with each half of the rest recording, and count in the other half."""
    (fitted, (_, rest)), scores = case.splits[0], []
    halves = [
        Recording.from_array(each, rest.sfreq, rest.channels) for each in np.array_split(rest.data, 2, axis=1)
    ]
    for seen, unseen in (halves, halves[::-1]):
        model = calibrate(fitted, config, false_alarms=FALSE_ALARMS, rest=seen).model
        analysis = run_engine(unseen, config, model=model, check_noise=False)
        whole = np.array([[0, unseen.duration]])
        scores.append(score_trace(trace_of(analysis, find_trials(unseen), whole)))
    return scores
