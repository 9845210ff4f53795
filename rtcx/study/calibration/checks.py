"""Check that there is enough to calibrate on, and warn if the result cannot be relied on."""

from collections.abc import Sequence

from rtcx._utils.text import counted
from rtcx.config import Config
from rtcx.errors import InputError, warn
from rtcx.study.calibration.features import RunFeatures
from rtcx.study.calibration.settings import MIN_CALIBRATION_CUES
from rtcx.study.scoring.grade import grade_of
from rtcx.study.scoring.scores import Scores, Targets, Trace, pool_scores
from rtcx.study.scoring.trials import Clock
from rtcx.study.scoring.verdict import BETTER, CUE_RESPONSE_WARNING, hits_sentence, judge_scores, outcome

MIN_TIME_BETWEEN_CUES_S = 5.0
MAX_HOPS = 10_000


def check_length(config: Config, total_s: float) -> None:
    """Refuse recordings that are too long in total."""
    max_s = MAX_HOPS * min(config.window.hop_s, 1.0)
    if total_s > max_s:
        raise InputError(
            f"The recordings last {total_s / 60:.0f} min; calibration takes at most {MAX_HOPS} hops, "
            f"and with this config {max_s / 60:.1f} min. Give fewer of them."
        )


def check_enough_cues(runs: Sequence[RunFeatures], config: Config) -> None:
    """Refuse recordings with too few usable cues, or with too little time between the cues."""
    n_cues, between_s = 0, 0.0
    for run in runs:
        recording, trials, _, _ = run.labelled
        targets = Targets(trials.onsets, Clock.of(recording, config, run.times), trials.hit_span_s)
        n_cues, between_s = n_cues + len(targets.latencies(run.times)), between_s + targets.outside_s
    if n_cues < MIN_CALIBRATION_CUES:
        raise InputError(
            f"Only {counted(n_cues, 'cue')} came with a good signal. "
            f"Calibration needs {MIN_CALIBRATION_CUES}, "
            "and does better with 30. Record more with `rtcx session cued`; `rtcx analyze` shows the quality."
        )
    if between_s < MIN_TIME_BETWEEN_CUES_S:
        raise InputError(
            "The cues leave no rest in which to count false alarms. They must be over "
            f"{runs[0].labelled.trials.hit_span_s[1]:g} s apart; "
            "check that --cue names only the prompts to move. If the file holds trials that were cut from "
            "a continuous recording, give that recording instead."
        )


def warn_of_chance(scores: Scores, runs: Sequence[RunFeatures], traces: Sequence[Trace]) -> None:
    """Warn if the model is no better than chance, or if it responds to idle cues as well."""
    if outcome(scores) != BETTER and grade_of(scores) != "weak":
        warn("{headline} Do not rely on this model.".format(**judge_scores(scores)))
    elif grade_of(scores) == "none":
        warn("The switch fires nearly as often when nothing is asked. Do not rely on this model.")
    idle_scores = [
        Targets(run.labelled.idle_cues, trace.clock, trace.trials.hit_span_s).score(trace.detections)
        for run, trace in zip(runs, traces, strict=True)
        if len(run.labelled.idle_cues)
    ]
    if idle_scores and outcome(control := pool_scores(idle_scores)) == BETTER:
        warn(f"{CUE_RESPONSE_WARNING} Of those that asked for nothing, {hits_sentence(control)}")
