import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcx import markers
from rtcx.config import SessionTiming
from rtcx.errors import InputError
from rtcx.live.sessions.cue_schedule import KINDS, schedule

seconds = st.floats(0, 20)


@st.composite
def sessions(draw):
    parts = {name: draw(seconds) for name in ("ready_s", "hand_s", "imagine_s", "jitter_s")}
    counts = {"blocks": draw(st.integers(1, 4)), "cues_per_block": draw(st.integers(1, 7))}
    pauses = {"lead_in_s": draw(seconds), "rest_s": draw(seconds)}
    return SessionTiming(**parts, **counts, **pauses, interval_s=sum(parts.values()) + draw(seconds))


def prompts_by_block(steps):
    blocks = []
    for step in steps:
        if step.marker == "block/start":
            blocks.append([])
        elif step.marker in ("left", "right"):
            blocks[-1].append(step)
    return blocks


def test_a_trial_is_get_ready_then_the_hand_then_an_audible_prompt():
    steps = schedule("cued", SessionTiming(blocks=1, cues_per_block=1), seed=0)
    hand = steps[5].marker
    assert hand in ("left", "right")
    assert steps == [
        *[(0, "session/cued"), (0, "block/start"), (15, "ready"), (17, f"hand/{hand}")],
        *[(18, "beep"), (18, hand), (22, "rest"), (27, "block/end"), (27, "session/end")],
    ]


def test_the_default_is_blocks_of_six_cues_13_to_17_s_apart():
    blocks = prompts_by_block(schedule("cued", SessionTiming(), seed=1))
    intervals = [b.time_s - a.time_s for block in blocks for a, b in itertools.pairwise(block)]
    assert [len(block) for block in blocks] == [6] * 3
    assert 13 <= min(intervals) < 14 < 16 < max(intervals) <= 17


def test_an_interval_with_no_room_for_the_usual_jitter_is_kept():
    (block,) = prompts_by_block(schedule("cued", SessionTiming(blocks=1, interval_s=7), seed=1))
    assert [step.time_s - block[0].time_s for step in block] == [0, 7, 14, 21, 28, 35]


@given(sessions(), st.integers(0))
def test_sides_are_balanced_in_each_block_and_overall(session, seed):
    blocks = prompts_by_block(schedule("cued", session, seed))
    excess = [sum(1 if step.marker == "left" else -1 for step in block) for block in blocks]
    assert [len(block) for block in blocks] == [session.cues_per_block] * session.blocks
    assert max(map(abs, [*excess, sum(excess)])) <= 1


@given(sessions(), st.integers(0))
def test_prompts_keep_within_the_jitter_and_blocks_outlast_them_by_9_s(session, seed):
    steps = schedule("cued", session, seed)
    ends = [step.time_s for step in steps if step.marker == "block/end"]
    starts = [step.time_s for step in steps if step.marker == "block/start"]
    for block, end_s in zip(prompts_by_block(steps), ends, strict=True):
        assert end_s - block[-1].time_s > 9 - 1e-9
        for earlier, later in itertools.pairwise(block):
            assert abs(later.time_s - earlier.time_s - session.interval_s) <= session.jitter_s + 1e-9
    assert starts[1:] == pytest.approx([end_s + session.rest_s for end_s in ends[:-1]])


@given(st.sampled_from(KINDS), sessions(), st.integers(0))
def test_steps_are_in_order_and_every_marker_has_a_code(kind, session, seed):
    steps = schedule(kind, session, seed)
    assert all(earlier.time_s <= later.time_s for earlier, later in itertools.pairwise(steps))
    assert {step.marker for step in steps} <= set(markers.CODES)


def test_the_seed_alone_decides_the_order_and_the_jitter():
    session = SessionTiming(jitter_s=2)
    assert schedule("cued", session, 5) == schedule("cued", session, 5)
    first, second = (zip(*schedule("cued", session, seed), strict=True) for seed in (5, 6))
    assert all(one != other for one, other in zip(first, second, strict=True))


def test_a_control_session_has_the_same_cues():
    assert schedule("control", SessionTiming(), 3)[1:] == schedule("cued", SessionTiming(), 3)[1:]


def test_a_self_paced_session_has_no_cues():
    assert schedule("self-paced", SessionTiming(blocks=1), 0) == [
        *[(0, "session/self-paced"), (0, "block/start"), (15, "cross")],
        *[(105, "block/end"), (105, "session/end")],
    ]


def test_an_unknown_kind_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'self-paced'"):
        schedule("selfpaced", SessionTiming(), 0)
