"""The grade and the three sentences, from detections with known hit rates."""

import json

import numpy as np
import pytest
from scipy.stats import binomtest

from rtcx.study.scoring.grade import grade_of, hit_margin
from rtcx.study.scoring.scores import Trace, pool_scores, score_trace
from rtcx.study.scoring.sentences import NextCommands, three_sentences
from rtcx.study.scoring.trials import Clock, Trials
from rtcx.study.scoring.verdict import BETTER, outcome

COMMANDS = NextCommands("rtcx run me --game", "rtcx session train --out me")


def scored(n_cues, hit_rate, n_idle=0, idle_rate=0.0, rest_s=0, at_rest=0.0, seed=0):
    """Score another program's detections, which come with no evidence: tasks, idle trials and then rest."""
    rng = np.random.default_rng(seed)
    onsets = rng.permutation(np.cumsum(rng.uniform(9, 13, n_cues + n_idle)))
    tasks, idle, end_s = np.sort(onsets[:n_cues]), np.sort(onsets[n_cues:]), onsets.max() + 10
    hit = [*rng.permutation(tasks)[: round(hit_rate * n_cues)], *idle[: round(idle_rate * n_idle)]]
    mistakes = np.linspace(end_s + 1, end_s + rest_s - 1, round(at_rest * rest_s / 60))
    detections = np.sort([*(hit + rng.uniform(1, 3, len(hit))), *mistakes])
    no_control = np.array([*((each, each + 5) for each in idle), (end_s, end_s + rest_s)])
    trials, nothing = Trials(tasks, tasks + 4, (None,) * n_cues), np.empty(0)
    return score_trace(
        Trace(None, trials, no_control, Clock(end_s + rest_s), nothing, nothing, detections, idle=idle)
    )


@pytest.mark.parametrize(
    ("case", "grade"),
    [
        ((100, 0.77, 50, 0.04), "usable"),
        ((16, 0.75, 4, 0, 30, 2), "usable"),
        ((30, 1.0), "usable"),
        ((30, 0.5), "weak"),
        ((16, 0.56, 4, 0.25, 30, 2), "weak"),
        ((1000, 0.32, 500, 0.0, 3600, 0), "weak"),
        ((60, 0.0, 20, 0.0), "none"),
        ((6, 1.0, 6, 0.0, 60), "unknown"),
    ],
)
def test_the_grade_follows_the_lead_and_the_number_of_trials_behind_it(case, grade):
    scores = scored(*case)
    assert grade_of(scores) == grade_of(json.loads(json.dumps(scores))) == grade
    sentences = three_sentences(scores, COMMANDS)
    assert f"(grade: {grade})" in sentences.works
    assert sentences.next_step.endswith(COMMANDS.use if grade == "usable" else COMMANDS.train)
    assert ("To play" in sentences.next_step) == (grade == "usable")


def test_a_long_quiet_rest_does_not_hide_a_response_to_the_cue():
    scores = scored(60, 0.8, 20, 0.8, rest_s=1800)
    assert (outcome(scores), grade_of(scores)) == (BETTER, "none")
    assert "as often without a task" in three_sentences(scores, COMMANDS).works


def test_the_bound_is_newcombes_from_scipys_wilson_intervals():
    low = binomtest(28, 40).proportion_ci(0.9, "wilson").low
    high = binomtest(3, 24).proportion_ci(0.9, "wilson").high
    expected = 0.7 - 0.125 - np.hypot(0.7 - low, high - 0.125)
    assert hit_margin(scored(40, 0.7, rest_s=120, at_rest=1.5)).lower_bound == pytest.approx(expected)


def test_runs_that_are_too_short_alone_are_graded_together():
    runs = [scored(5, 0.8, 2, 0.5 * (seed == 0), seed=seed) for seed in range(8)]
    pooled = pool_scores(runs)
    assert (pooled["n_idle"], pooled["n_idle_hits"]) == (16, 1)
    assert ({grade_of(each) for each in runs}, grade_of(pooled)) == ({"unknown"}, "usable")


@pytest.mark.parametrize(
    ("rest_s", "at_rest", "words"),
    [(120, 1.5, "about 1.5 times per minute"), (120, 0, "fewer than 1.5"), (0, 0, "No rest was measured")],
)
def test_the_second_sentence_gives_the_rate_that_rest_showed(rest_s, at_rest, words):
    assert words in three_sentences(scored(20, 0.8, rest_s=rest_s, at_rest=at_rest), COMMANDS).false_alarms
