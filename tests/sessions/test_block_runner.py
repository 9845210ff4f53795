"""The schedule that the runner plays, and the operator's hold and reject."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx import InputError, markers
from rtcx.sessions.protocol import Protocol, built_in_protocols
from rtcx.sessions.schedule import plan_blocks, total_duration_s
from tests.sessions.rehearsal import played, resolved, steps_by_block

seconds = st.floats(0, 20)


@st.composite
def timings(draw):
    parts = {name: draw(seconds) for name in ("ready_s", "hand_s", "imagine_s", "jitter_s")}
    counts = {"blocks": draw(st.integers(1, 4)), "cues_per_block": draw(st.integers(1, 7))}
    return parts | counts | {"lead_in_s": draw(seconds), "interval_s": sum(parts.values()) + draw(seconds)}


def cues(steps):
    return [(time, label) for time, label in steps if label in (*markers.TASKS, "idle")]


def three_trials(*events, **options):
    """Cues at 18, 33 and 48 s, if nothing intervenes."""
    protocol = resolved("cued", blocks=1, cues_per_block=3, jitter_s=0)
    return played(protocol, plan_blocks(protocol, 0)[0], events, **options)


def hold(is_held):
    return lambda io: setattr(io.runner, "held", is_held)


def connect(is_connected):
    return lambda io: setattr(io, "is_connected", is_connected)


def reject(io):
    io.runner.reject_last_trial()


def times_of(io, *labels):
    return [time for time, label in io.steps if label in labels]


def test_a_trial_is_get_ready_then_the_hand_then_an_audible_cue():
    (steps,) = steps_by_block(resolved("cued", blocks=1, cues_per_block=1), 0)
    ((_, hand),) = cues(steps)
    assert steps == [
        *[(0, "block/start"), (15, "ready"), (17, f"hand/{hand}")],
        *[(18, "beep"), (18, hand), (22, "rest"), (27, "block/end")],
    ]


def test_a_self_paced_block_has_no_cues_and_a_control_block_has_those_of_a_cued_one():
    assert (
        steps_by_block(resolved("self-paced"), 0)
        == [[(0, "block/start"), (15, "cross"), (105, "block/end")]] * 3
    )
    assert steps_by_block(resolved("control"), 3) == steps_by_block(resolved("cued"), 3)
    assert steps_by_block(resolved("cued"), 4) != steps_by_block(resolved("cued"), 3)


@given(timings(), st.integers(0))
def test_sides_are_balanced_and_cues_keep_within_the_jitter(timing, seed):
    protocol = resolved("cued", **timing)
    blocks = steps_by_block(protocol, seed)
    excess = [sum(1 if label == "left" else -1 for _, label in cues(steps)) for steps in blocks]
    assert [len(cues(steps)) for steps in blocks] == [timing["cues_per_block"]] * timing["blocks"]
    assert max(map(abs, [*excess, sum(excess)])) <= 1
    for steps, block in zip(blocks, plan_blocks(protocol, seed), strict=True):
        assert steps[-1][0] - cues(steps)[-1][0] > 9 - 1e-6
        assert steps[-1][0] == pytest.approx(block.length_s)
        for (earlier, _), (later, _) in itertools.pairwise(cues(steps)):
            assert abs(later - earlier - timing["interval_s"]) <= timing["jitter_s"] + 1e-6


@pytest.mark.parametrize("name", built_in_protocols())
def test_every_marker_of_a_built_in_protocol_has_a_code(name):
    labels = {label for steps in steps_by_block(resolved(name), 1) for _, label in steps}
    assert "block/end" in labels
    assert labels <= set(markers.CODES)


def test_a_training_sitting_has_balanced_jittered_blocks_and_takes_about_a_quarter_of_an_hour():
    blocks = plan_blocks(resolved("train", tasks=markers.TASKS), 1)
    kinds = [(block.settings.kind, block.settings.feedback) for block in blocks]
    assert kinds == [("rest", "none"), *[("cued", "none")] * 2, *[("cued", "real")] * 2, ("test", "none")]
    assert Counter(trial.task for trial in blocks[1].trials) == {"left": 4, "right": 4, "feet": 4, "idle": 3}
    assert 7.5 <= min(each := [trial.interval_s for trial in blocks[1].trials]) < max(each) - 1 <= 9.5
    assert 14 < total_duration_s(blocks) / 60 < 17


def test_a_mistyped_task_or_protocol_gets_a_remedy():
    with pytest.raises(InputError, match="Did you mean 'feet'"):
        Protocol.load("train").known_tasks(("left", "fet"))
    with pytest.raises(InputError, match="one of: check, control, cued, self-paced, train"):
        Protocol.load("selfpaced")


def test_a_hold_lets_the_trial_be_scored_and_then_no_cue_comes_until_it_ends():
    io = three_trials((19, hold(True)), (100, hold(False)))
    assert times_of(io, "session/hold", "session/continue") == [23.5, 100]
    assert [time for time, _ in cues(io.steps)] == [18, 106, 121]
    assert any("paused" in scene.text for scene in io.scenes)


def test_a_hold_interrupts_rest_and_the_remainder_follows():
    protocol = resolved("train")
    io = played(protocol, plan_blocks(protocol, 0)[0], [(30, hold(True)), (200, hold(False))])
    assert times_of(io, "rest/start", "rest/end") == [10, 30, 203, 243]


@pytest.mark.parametrize(("at_s", "cue_s"), [(19, 18), (32, 18), (34, 33), (56, 48)])
def test_a_rejected_trial_is_marked_at_its_cue_and_repeated_last(at_s, cue_s):
    io = three_trials((at_s, reject))
    given = dict(cues(io.steps))
    assert times_of(io, "trial/rejected") == [cue_s]
    assert (len(given), given[max(given)]) == (4, given[cue_s])
    assert times_of(io, "block/end") == [max(given) + 9]


@pytest.mark.parametrize("times_s", [(17,), (19, 20)])
def test_only_a_trial_that_has_been_cued_can_be_rejected_and_only_once(times_s):
    with pytest.raises(InputError, match="no trial to reject"):
        three_trials(*((time, reject) for time in times_s))
    with pytest.raises(InputError, match="no trial to reject"):
        reject(three_trials())


def test_a_trial_that_loses_its_signal_is_repeated_once_that_is_back():
    io = three_trials((34, connect(False)), (90, connect(True)))
    assert times_of(io, "trial/rejected") == [33]
    assert [time for time, _ in cues(io.steps)] == [18, 33, 96, 111]


def test_after_a_stall_no_cue_is_rushed():
    io = three_trials((25, lambda io: setattr(io, "time", 500.0)))
    np.testing.assert_allclose([time for time, _ in cues(io.steps)], [18, 503, 518])


def test_a_cue_counts_once_it_is_hit_or_its_time_is_up_and_a_rejected_one_does_not():
    seen = []
    look = lambda io: seen.append(io.runner.progress())  # noqa: E731
    three_trials((19, look), (24, look), (35, look), (36, reject), (37, look), detections=[23.5, 34])
    assert [(each["hits"], each["n_cues"]) for each in seen] == [(0, 0), (0, 1), (1, 2), (0, 1)]
    assert [(each["trial"], each["n_trials"]) for each in seen] == [(1, 3), (1, 3), (2, 3), (2, 4)]
