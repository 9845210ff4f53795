"""The schedule of a session: which marker falls when (Roberts et al. 1999, section 2 and figure 2)."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from rtcx import markers
from rtcx.config import SessionTiming
from rtcx.errors import InputError, suggest

CUED, CONTROL, SELF_PACED = KINDS = ("cued", "control", "self-paced")
TRAIN = "train"
"""Has no schedule of its own: its blocks are handed to the presenter one by one."""
ANNOUNCEMENTS = {
    markers.LEFT: "hand/left",
    markers.RIGHT: "hand/right",
    markers.FEET: "task/feet",
    markers.IDLE: "task/idle",
}

# Scoring looks at the hops up to 5 s after the imagery ends, so a block must outlast them.
SCORED_REST_S = 5.0
MIN_TAIL_S = 9.0


class ScheduleStep(NamedTuple):
    time_s: float
    """From the start of the session."""
    marker: str


def schedule(kind: str, session: SessionTiming, seed: int) -> list[ScheduleStep]:
    """Every step in order. With the same seed, `control` has the cues of `cued`."""
    if kind not in KINDS:
        raise InputError(f"{kind!r} is not a kind of session. {suggest(kind, KINDS)}")
    chance = random.Random(seed)
    sides = [markers.LEFT, markers.RIGHT]
    chance.shuffle(sides)
    steps = [ScheduleStep(0.0, f"session/{kind}")]
    start_s = 0.0
    for block in range(session.blocks):
        steps.append(ScheduleStep(start_s, markers.BLOCK_START))
        begin_s = start_s + session.lead_in_s
        if kind == SELF_PACED:
            steps += [
                ScheduleStep(begin_s, markers.CROSS),
                ScheduleStep(begin_s + session.self_paced_s, markers.BLOCK_END),
            ]
        else:
            # With an odd number of cues, the spare one changes hands from block to block.
            hands = [sides[(block + cue) % 2] for cue in range(session.cues_per_block)]
            chance.shuffle(hands)
            steps += cued_trials(begin_s, hands, session, chance)
        start_s = steps[-1].time_s + session.rest_s
    return [*steps, ScheduleStep(steps[-1].time_s, markers.SESSION_END)]


def cued_trials(
    ready_s: float, tasks: Sequence[str], session: SessionTiming, chance: random.Random
) -> list[ScheduleStep]:
    """A trial for each task from `ready_s` on, and then the end of the block."""
    steps = []
    room_s = session.interval_s - session.ready_s - session.hand_s - session.imagine_s
    jitter_s = min(session.jitter_s, room_s)
    for task in tasks:
        hand_s = ready_s + session.ready_s
        prompt_s = hand_s + session.hand_s
        rest_s = prompt_s + session.imagine_s
        steps += [
            ScheduleStep(ready_s, markers.READY),
            ScheduleStep(hand_s, ANNOUNCEMENTS[task]),
            ScheduleStep(prompt_s, markers.BEEP),
            ScheduleStep(prompt_s, task),
            ScheduleStep(rest_s, markers.REST),
        ]
        # Where a trial fills its interval, rounding must not start the next before this one ends.
        ready_s = max(rest_s, ready_s + session.interval_s + chance.uniform(-1, 1) * jitter_s)
    return [*steps, ScheduleStep(max(prompt_s + MIN_TAIL_S, rest_s + SCORED_REST_S), markers.BLOCK_END)]
