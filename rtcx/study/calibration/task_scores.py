"""Which tasks a model may name, and which makes the best switch, from held-out cues."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr, stdtr

from rtcx._utils.arrays import Floats
from rtcx.detect.personal import leading_task, names_now
from rtcx.study.calibration.features import NO_BREAK, RunFeatures
from rtcx.study.scoring.scores import Trace
from rtcx.study.scoring.verdict import SIGNIFICANT

LEAST_ACCURACY = 2 / 3
"""Of all cues. Detections do better, since they name no task unless one clearly leads."""
TASK_SPAN_S = (1.5, 4.0)


class Answer(NamedTuple):
    """What the detector made of one held-out cue."""

    cued: str
    is_hit: bool
    peak: float
    resembles: str | None
    """The task that its signal was most like. A miss has one too, so that every cue tests the tasks."""
    lead: float
    """The score of its own task, less the best of the others'."""
    named: str | None
    """The task that a hit would have named."""


def answers_to(run: RunFeatures, trace: Trace, scores: Floats, tasks: Sequence[str]) -> list[Answer]:
    """`scores` is (n_steps, n_tasks), scaled as the detector's."""
    answers, fired = [], np.isin(trace.times, trace.detections)
    first_s, last_s = trace.trials.hit_span_s
    for onset, task in zip(trace.trials.onsets, run.labelled.tasks, strict=True):
        since_s = trace.times - onset
        hits = np.flatnonzero(fired & (since_s >= first_s) & (since_s <= last_s))
        during = (since_s >= TASK_SPAN_S[0]) & (since_s <= TASK_SPAN_S[1]) & ~np.isnan(trace.evidence)
        if during.any():
            resembles, lead = _resemblance(scores[during].mean(axis=0), tasks, task)
            named = _named(run, scores, tasks, hits[0]) if tasks and len(hits) else None
            answers.append(
                Answer(task, bool(len(hits)), float(trace.evidence[during].max()), resembles, lead, named)
            )
    return answers


def _resemblance(scores: Floats, tasks: Sequence[str], cued: str) -> tuple[str | None, float]:
    if not tasks:
        return None, 0.0
    own = np.array(tasks) == cued
    return tasks[int(scores.argmax())], float(scores[own].sum() - scores[~own].max())


def _named(run: RunFeatures, scores: Floats, tasks: Sequence[str], detection: int) -> str | None:
    for step in range(detection, len(scores)):
        if run.breaks[step] != NO_BREAK:
            break
        if names_now(run.times[step] - run.times[detection], run.phases[step]):
            return None if (leading := leading_task(scores[step])) is None else tasks[leading]
    return None


def count_named(answers: Sequence[Answer], named: Sequence[str]) -> tuple[int, int]:
    """Return how many hits named the right task, and how many named one of `named` (any, if it is empty)."""
    right = [each.named == each.cued for each in answers if each.named and (each.named in named or not named)]
    return sum(right), len(right)


def tasks_told_apart(answers: Sequence[Answer], tasks: Sequence[str]) -> tuple[str, ...]:
    """All of them or, among three or more, those that are mostly right when a cue resembles them."""
    counts = Counter(each.cued for each in answers)
    if not (tasks and answers):
        return ()
    if _own_task_leads([[each.lead for each in answers if each.cued == task] for task in tasks]):
        return tuple(tasks)
    return tuple(
        task
        for task in tasks
        if len(tasks) > 2
        and _is_reliable(
            [each for each in answers if each.resembles == task],
            counts[task] / len(answers),
            SIGNIFICANT / len(tasks),
        )
    )


def hits_by_task(answers: Sequence[Answer]) -> dict[str, float]:
    """The share of each task's cues that were hit, best first. The higher evidence breaks a tie."""
    merits = {
        task: tuple(np.mean([(each.is_hit, each.peak) for each in answers if each.cued == task], axis=0))
        for task in dict.fromkeys(each.cued for each in answers)
    }
    return {task: float(merits[task][0]) for task in sorted(merits, key=merits.__getitem__, reverse=True)}


def _own_task_leads(by_task: Sequence[Sequence[float]]) -> bool:
    """By the leads' mean and spread, which say more than a count of their signs does of so few cues.

    Each task counts alike, or always leaning to the commonest would pass.
    """
    leads = np.concatenate(by_task)
    if not (all(by_task) and leads.std() > 0):
        return False
    effect = np.mean([np.mean(each) for each in by_task]) / leads.std(ddof=1)
    n_alike = len(by_task) ** 2 / sum(1 / len(each) for each in by_task)
    # Folds share their training data, which widens the null.
    p = stdtr(len(leads) - 1, -effect * np.sqrt(n_alike))
    return bool(ndtr(effect) >= LEAST_ACCURACY and p < SIGNIFICANT / 2)


def _is_reliable(answers: Sequence[Answer], chance: float, level: float) -> bool:
    n_right = sum(each.resembles == each.cued for each in answers)
    return n_right >= max(LEAST_ACCURACY * len(answers) - 1e-9, 1) and bool(
        bdtrc(n_right - 1, len(answers), chance) < level
    )
