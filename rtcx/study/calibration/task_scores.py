"""Decide from the held-out cues which tasks a model may name, and which task makes the best switch."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr, stdtr

from rtcx._utils.arrays import Floats
from rtcx.detect.personal import is_task_due, leading_task
from rtcx.study.calibration.features import NO_BREAK, RunFeatures
from rtcx.study.scoring.scores import Trace
from rtcx.study.scoring.verdict import SIGNIFICANT

MIN_ACCURACY = 2 / 3
"""A model may name tasks only if its accuracy over all cues reaches this value.

Its detections are more accurate than that, because they name a task only in clear cases.
"""
TASK_SPAN_S = (1.5, 4.0)
"""The time after a cue over which its task scores are averaged."""


class CueResponse(NamedTuple):
    """The detector's response to one held-out cue."""

    cued: str
    """The task that was requested."""
    is_hit: bool
    peak: float
    """The highest evidence in TASK_SPAN_S."""
    predicted: str | None
    """The task with the highest score. A missed cue has one too, so that every cue tests the classifier."""
    margin: float
    """The score of the cued task minus the highest score of another task."""
    named: str | None
    """For a hit, the task that the live detector would have named, if any."""


def responses_to_cues(
    run: RunFeatures, trace: Trace, scores: Floats, tasks: Sequence[str]
) -> list[CueResponse]:
    """Return the response to each cue of a run. `scores` is (n_steps, n_tasks), scaled as in the detector."""
    responses, fired = [], np.isin(trace.times, trace.detections)
    first_s, last_s = trace.trials.hit_span_s
    for onset, task in zip(trace.trials.onsets, run.labelled.tasks, strict=True):
        since_s = trace.times - onset
        hits = np.flatnonzero(fired & (since_s >= first_s) & (since_s <= last_s))
        during = (since_s >= TASK_SPAN_S[0]) & (since_s <= TASK_SPAN_S[1]) & ~np.isnan(trace.evidence)
        if during.any():
            predicted, margin = _predict_task(scores[during].mean(axis=0), tasks, task)
            named = _named_task(run, scores, tasks, hits[0]) if tasks and len(hits) else None
            peak = float(trace.evidence[during].max())
            responses.append(CueResponse(task, bool(len(hits)), peak, predicted, margin, named))
    return responses


def _predict_task(scores: Floats, tasks: Sequence[str], cued: str) -> tuple[str | None, float]:
    """Return the task with the highest score, and the margin of the cued task over the others."""
    if not tasks:
        return None, 0.0
    is_cued = np.array(tasks) == cued
    return tasks[int(scores.argmax())], float(scores[is_cued].sum() - scores[~is_cued].max())


def _named_task(run: RunFeatures, scores: Floats, tasks: Sequence[str], detection: int) -> str | None:
    """Return the task that the live detector would name after a detection at this step."""
    for step in range(detection, len(scores)):
        if run.breaks[step] != NO_BREAK:
            break
        if is_task_due(run.times[step] - run.times[detection], run.phases[step]):
            return None if (leading := leading_task(scores[step])) is None else tasks[leading]
    return None


def count_named(responses: Sequence[CueResponse], tasks: Sequence[str]) -> tuple[int, int]:
    """Return the number of hits that named the correct task, and the number that named a task at all.

    If `tasks` is not empty, only hits that named one of those tasks are counted.
    """
    correct = [
        each.named == each.cued for each in responses if each.named and (each.named in tasks or not tasks)
    ]
    return sum(correct), len(correct)


def decodable_tasks(responses: Sequence[CueResponse], tasks: Sequence[str]) -> tuple[str, ...]:
    """Return the tasks that the model may name.

    These are all the tasks if they can be told apart overall. Otherwise, among three or more, they are the
    tasks whose predictions are mostly correct, and significantly more often than by chance.
    """
    counts = Counter(each.cued for each in responses)
    if not (tasks and responses):
        return ()
    if _cued_task_wins([[each.margin for each in responses if each.cued == task] for task in tasks]):
        return tuple(tasks)
    return tuple(
        task
        for task in tasks
        if len(tasks) > 2
        and _is_reliable(
            [each for each in responses if each.predicted == task],
            counts[task] / len(responses),
            SIGNIFICANT / len(tasks),
        )
    )


def hits_by_task(responses: Sequence[CueResponse]) -> dict[str, float]:
    """Return each task's hit rate, best first. A tie goes to the task with the higher peak evidence."""
    means = {
        task: tuple(np.mean([(each.is_hit, each.peak) for each in responses if each.cued == task], axis=0))
        for task in dict.fromkeys(each.cued for each in responses)
    }
    return {task: float(means[task][0]) for task in sorted(means, key=means.__getitem__, reverse=True)}


def _cued_task_wins(by_task: Sequence[Sequence[float]]) -> bool:
    """Test whether the cued task outscores the others, given the margins of each task's cues.

    With so few cues, a t-test on the margins has more power than a count of their signs. The tasks are
    weighted equally, so that a model cannot pass by always favouring the commonest one.
    """
    margins = np.concatenate(by_task)
    if not (all(by_task) and margins.std() > 0):
        return False
    effect = np.mean([np.mean(each) for each in by_task]) / margins.std(ddof=1)
    effective_n = len(by_task) ** 2 / sum(1 / len(each) for each in by_task)
    # The folds share training data, which widens the null distribution, so the level is halved.
    p = stdtr(len(margins) - 1, -effect * np.sqrt(effective_n))
    return bool(ndtr(effect) >= MIN_ACCURACY and p < SIGNIFICANT / 2)


def _is_reliable(responses: Sequence[CueResponse], chance: float, level: float) -> bool:
    """Return whether the predictions are accurate enough, and beat `chance` in a binomial test at `level`."""
    n_correct = sum(each.predicted == each.cued for each in responses)
    return n_correct >= max(MIN_ACCURACY * len(responses) - 1e-9, 1) and bool(
        bdtrc(n_correct - 1, len(responses), chance) < level
    )
