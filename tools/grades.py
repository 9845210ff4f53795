"""Print the grade of every sitting in the example recordings, beside what its model did in later runs.

python -m tools.grades [--data FOLDER]
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtcx import InputWarning, Model, Recording
from rtcx.engine.detector_choice import default_config
from rtcx.study.calibration.calibrate import calibrate
from rtcx.study.core.run_engine import run_engine
from rtcx.study.scoring.grade import hit_margin
from rtcx.study.scoring.no_control import idle_onsets, no_control_spans
from rtcx.study.scoring.scores import Scores, pool_scores, score_trace, trace_of
from rtcx.study.scoring.trials import find_trials
from tools.accuracy import print_markdown
from tools.data import add_data_option
from tools.switch.cases import OPENBCI_CUES, OPENBCI_IDLE, RUNS, openbci_days, runs_by_subject

HEADER = (
    *("Sitting", "Grade", "Hits", "Lower bound", "Advice"),
    *("Later: hits", "chance", "idle cues", "false alarms/min at rest", "margin"),
)


class GradedSitting(NamedTuple):
    """The recordings that a model is fitted on, and the later ones that it is tried on."""

    name: str
    fitted: Sequence[Recording]
    later: Sequence[Recording]
    rest: Sequence[Recording] = ()
    later_rest: Sequence[Recording] = ()
    cues: tuple[str, ...] = ()


def sittings(folder: Path) -> Iterator[GradedSitting]:
    resting = runs_by_subject(folder, [1])
    for task, numbers in RUNS.items():
        for subject, runs in runs_by_subject(folder, numbers).items():
            for rest in resting.get(subject, ()):
                parts = np.array_split(rest.data, 2, axis=1)
                first, second = (Recording.from_array(each, rest.sfreq, rest.channels) for each in parts)
                yield GradedSitting(f"{subject}, {task}", runs[:2], runs[2:], (), [rest])
                yield GradedSitting(f"{subject}, {task}, with rest", runs[:2], runs[2:], [first], [second])
    days = openbci_days(folder)
    for at, (day, runs) in enumerate(days.items()):
        n_fitted = (len(runs) + 1) // 2
        yield GradedSitting(f"OpenBCI {day}", runs[:n_fitted], runs[n_fitted:], cues=OPENBCI_CUES)
        if later := [run for each in list(days.values())[at + 1 :] for run in each]:
            yield GradedSitting(f"OpenBCI {day}, on later days", runs, later, cues=OPENBCI_CUES)


def idle_in(recordings: Sequence[Recording]) -> tuple[str, ...]:
    return OPENBCI_IDLE if any(len(idle_onsets(each, OPENBCI_IDLE)) for each in recordings) else ()


def score_later(model: Model, sitting: GradedSitting) -> Scores:
    scores = []
    for recording in (*sitting.later, *sitting.later_rest):
        trials, idle = find_trials(recording, sitting.cues), idle_in([recording])
        spans = no_control_spans(recording, trials, idle, is_rest=not trials)
        analysis = run_engine(recording, default_config(model).replace(measures=("omega",)), model=model)
        scores.append(score_trace(trace_of(analysis, trials, spans, idle_onsets(recording, idle))))
    return pool_scores(scores)


def row(sitting: GradedSitting) -> Sequence[str]:
    result = calibrate(sitting.fitted, cues=sitting.cues, idle=idle_in(sitting.fitted), rest=sitting.rest)
    scores, later = result.scores, score_later(result.model, sitting)
    advice = f"rate {scores['recommended']['false_alarms']}" if scores["recommended"] else ""
    if result.patterns and result.patterns.warning():
        advice += " artefact"
    return (
        sitting.name,
        result.grade,
        f"{scores['hit_rate']:.0%} of {scores['n_cues']}",
        f"{100 * hit_margin(scores).lower_bound:z.0f}",
        advice,
        f"{later['hit_rate']:.0%} of {later['n_cues']}",
        f"{later['chance_rate']:.0%}",
        f"{later['n_idle_hits']} of {later['n_idle']}" if later["n_idle"] else "",
        f"{later['false_alarms_at_rest']:.1f} in {later['minutes_at_rest']:.1f} min",
        f"{100 * hit_margin(later).estimate:z.0f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    warnings.simplefilter("ignore", InputWarning)
    print_markdown("Grades", HEADER, map(row, sittings(parser.parse_args().data)))


if __name__ == "__main__":
    main()
