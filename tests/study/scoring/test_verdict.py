import numpy as np
import pytest

from rtcx import Recording, markers
from rtcx.study.scoring import verdict
from rtcx.study.scoring.scores import Targets, Trace, pool_scores
from rtcx.study.scoring.trade_off import trade_off
from rtcx.study.scoring.trials import Clock, find_trials
from rtcx.study.scoring.verdict import SCORE_HEADER, judge_control, judge_scores, outcome, score_row


def schedule(n_cues, interval_s=15, jitter_s=2):
    return 5 + np.cumsum(interval_s + np.random.default_rng(0).uniform(-jitter_s, jitter_s, n_cues))


def scored(cues, detections):
    end_s = cues[-1] + 8
    return Targets(cues, Clock(end_s)).score(detections[detections < end_s])


@pytest.mark.parametrize(
    ("n_cues", "hit", "expected"),
    [
        (6, slice(None), verdict.TOO_FEW),
        (7, slice(None), verdict.BETTER),
        (14, slice(1), verdict.CHANCE),
        (14, slice(2), verdict.TOO_FEW),
        (15, slice(2), verdict.CHANCE),
    ],
)
def test_few_cues_cannot_tell(n_cues, hit, expected):
    cues = schedule(n_cues)
    assert outcome(scored(cues, cues[hit] + 2)) == expected


def test_the_only_p_on_show_is_the_one_that_decided():
    cues = schedule(15, 8.3, 0)
    scores = scored(cues, np.delete(cues, [2, 5, 9, 11]) + 2)
    assert scores["p_by_cue"] < scores["p"] - 0.01
    row = dict(zip(SCORE_HEADER, score_row("detector", scores), strict=True))
    assert [title for title in row if title.split()[0] == "p"] == ["p"]
    assert float(row["p"]) == pytest.approx(scores["p_by_cue"], abs=0.001)
    assert f"(p = {row['p']})" in judge_scores(scores)["detail"]


def test_six_cues_get_no_p_but_can_fail_a_control_block():
    scores = scored(cues := schedule(6), cues + 2)
    assert judge_scores(scores)["headline"] == "Too few cues to tell."
    assert "(p " not in judge_scores(scores)["detail"]
    assert judge_control(scores)["headline"] == "The control block fails."
    assert "(p " in judge_control(scores)["detail"]


def test_the_words_lead_with_hits_and_false_alarms_at_rest_or_say_that_there_was_none():
    scores = scored(cues := schedule(10), cues[:8] + 2)
    assert judge_scores(scores)["detail"].startswith("8 of 10 cues hit (80%); no rest was measured")
    rested = pool_scores([scores | {"minutes_at_rest": 2.0, "n_false_alarms_at_rest": 3}])
    words = "8 of 10 cues hit (80%), with 1.5 false alarms per minute at rest (3 in 2.0 min)."
    assert judge_scores(rested)["detail"].startswith(words)


@pytest.mark.parametrize(("n_cues", "interval_s"), [(15, 8.3), (18, 15), (45, 8.3)])
def test_a_rhythm_at_the_period_of_the_cues_seldom_beats_chance_but_a_response_does(n_cues, interval_s):
    random, cues = np.random.default_rng(0), schedule(n_cues, interval_s, 0)
    rhythms = [
        outcome(scored(cues, interval_s * (random.random() + np.cumsum(random.uniform(0.9, 1.1, 60)))))
        for _ in range(200)
    ]
    assert rhythms.count(verdict.BETTER) <= 0.07 * len(rhythms) < rhythms.count(verdict.TOO_REGULAR)
    responses = [outcome(scored(cues, cues + random.normal(2.5, 0.6, n_cues))) for _ in range(50)]
    assert responses.count(verdict.BETTER) >= 40
    assert verdict.CHANCE not in responses


def test_a_response_with_a_steady_latency_is_no_rhythm_of_its_own():
    cues = schedule(18, 15, 0)
    assert outcome(scored(cues, cues + np.linspace(2, 3, 18))) == verdict.BETTER
    with_a_stray = np.sort([*(cues + 1.3), cues[5] + 4.5])
    assert outcome(scored(cues, with_a_stray)) == verdict.BETTER


def test_a_response_is_no_rhythm_for_a_false_alarm_in_an_idle_trial():
    random, outcomes = np.random.default_rng(0), []
    for _ in range(60):
        trials = 15 + np.cumsum(random.uniform(7.5, 10.5, 20))
        cues = np.delete(trials, [3, 10, 16, 18])
        outcomes.append(
            outcome(scored(cues, np.sort([*(cues + random.normal(1.5, 0.3, 16)), trials[3] + 2])))
        )
    assert outcomes.count(verdict.BETTER) >= 59


def test_a_pool_says_that_a_rhythm_kept_it_from_telling():
    cues = schedule(18, 15, 0)
    rhythm, silence = scored(cues, cues + np.linspace(1, 4, 18)), scored(cues, np.empty(0))
    assert outcome(rhythm) == outcome(pool_scores([rhythm, silence])) == verdict.TOO_REGULAR


def test_the_trade_never_offers_fewer_hits_for_more_false_alarms():
    times, cues = np.arange(600.0), schedule(38)
    recording = Recording.from_array(np.zeros(600), 1, events=[(onset, 0, "left") for onset in cues])
    evidence = np.random.default_rng(0).normal(size=600)
    trace = Trace(recording, find_trials(recording), np.empty((0, 2)), Clock(600), times, evidence, None)
    assert (np.diff(trade_off([trace], 4, at_rest=False)[:2]) >= 0).all()


def test_a_number_matches_its_marker_however_it_is_written():
    events = [
        (10, 0, "1.000000000000000"),
        (20, 0, "1e0"),
        (30, 0, "10.0"),
        (40, 0, "1.5"),
        (50, 0, "7.69e2"),
    ]
    recording = Recording.from_array(np.zeros(600), 10, events=events)
    assert find_trials(recording, ["1"]).onsets.tolist() == [10, 20]
    assert find_trials(recording, ["1.50", "left"]).onsets.tolist() == [40, 50]
    assert markers.key("1e99") != markers.key("1e98")


def test_the_trade_counts_false_alarms_at_rest_or_between_cues():
    times, events = np.arange(120.0), [(10, 0, "left"), (30, 0, "left")]
    recording = Recording.from_array(np.zeros(1200), 10, events=events)
    evidence = np.full(120, np.nan)
    evidence[[12, 20, 90, 32, 100]] = 5, 4, 3, 2, 1
    trace = Trace(
        recording, find_trials(recording), np.array([[60.0, 120]]), Clock(120), times, evidence, None
    )
    at_rest, between = (np.unique(trade_off([trace], 4, each)[:2].T, axis=0) for each in (True, False))
    np.testing.assert_allclose(at_rest, [(0, 0), (0, 0.5), (1, 0.5)])
    np.testing.assert_allclose(between, [(0, 0), (60 / 110, 0.5), (120 / 110, 0.5)])
