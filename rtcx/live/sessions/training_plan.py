"""The blocks of a training sitting: rest, cued blocks, blocks with feedback, and a test."""

import math
import random
from typing import Literal, NamedTuple

from pydantic import Field

from rtcx import markers
from rtcx.config import SessionTiming, Settings
from rtcx.errors import InputError, suggest
from rtcx.live.sessions.cue_schedule import CUED, ScheduleStep, cued_trials

REST, FEEDBACK, TEST = "rest", "feedback", "test"
TIMING = SessionTiming(
    blocks=4, cues_per_block=12, interval_s=9.0, jitter_s=1.5, ready_s=1.0, lead_in_s=10.0, rest_s=10.0
)
"""`blocks` lie between the rest and the test, and `rest_s` is the shortest break."""
CUED_BLOCKS = 2
BLOCKS_WITH_A_MODEL = 3
REST_S = 60.0
# Against another block's, since a few more cues make the verdict much surer.
TEST_LENGTH = 4 / 3
# Idle trials alone are too little time in which to count the frozen model's false alarms.
TEST_REST_S = 30.0
CUES_PER_IDLE_TRIAL = 4


class TrainingBlock(NamedTuple):
    """What is still to be played of one block."""

    number: int
    """From 1, which is the rest."""
    kind: str
    trials: tuple[str, ...]
    rest_s: float
    """Of doing nothing, after the trials."""

    @property
    def cued_before(self) -> int:
        """How many blocks of cues come before it."""
        return self.number - 2


class TrainingPlan(Settings):
    tasks: tuple[Literal["left", "right", "feet"], ...] = Field(min_length=1)
    timing: SessionTiming
    cued_blocks: int = Field(ge=0)
    """The blocks before the first feedback: none for a person who has a model."""

    @property
    def n_blocks(self) -> int:
        return self.timing.blocks + 2

    def block(self, number: int) -> TrainingBlock:
        if number == 1:
            return TrainingBlock(number, REST, (), REST_S)
        n_cues = math.ceil(self.timing.cues_per_block * (TEST_LENGTH if number == self.n_blocks else 1))
        # Where the cues do not divide evenly, the spare ones go to each task in turn.
        trials: list[str] = [self.tasks[(number * n_cues + cue) % len(self.tasks)] for cue in range(n_cues)]
        trials += [markers.IDLE] * math.ceil(n_cues / CUES_PER_IDLE_TRIAL)
        self._random(number).shuffle(trials)
        if number == self.n_blocks:
            return TrainingBlock(number, TEST, tuple(trials), TEST_REST_S)
        return TrainingBlock(number, CUED if number <= 1 + self.cued_blocks else FEEDBACK, tuple(trials), 0.0)

    def steps(self, block: TrainingBlock) -> list[ScheduleStep]:
        steps = [
            ScheduleStep(0.0, f"session/{CUED if block.trials else REST}"),
            ScheduleStep(0.0, markers.BLOCK_START),
        ]
        # The first block of cues has instructions that are new.
        end_s = self.timing.lead_in_s * (2 if block.cued_before == 0 else 1)
        if block.trials:
            steps += cued_trials(end_s, block.trials, self.timing, self._random(-block.number))
            end_s = steps.pop().time_s
        if block.rest_s:
            steps += [
                ScheduleStep(end_s, markers.REST_START),
                ScheduleStep(end_s + block.rest_s, markers.REST_END),
            ]
        return [*steps, ScheduleStep(end_s + block.rest_s, markers.BLOCK_END)]

    def seconds_after(self, number: int) -> float:
        """How long the later blocks take, each with the break before it."""
        later = map(self.block, range(number + 1, self.n_blocks + 1))
        return sum(self.timing.rest_s + self.steps(block)[-1].time_s for block in later)

    def _random(self, part: int) -> random.Random:
        return random.Random(f"{self.timing.seed} {part}")


def checked_tasks(names: tuple[str, ...]) -> tuple[str, ...]:
    """In the order of `markers.TASKS`, each once."""
    for name in names:
        if name.lower() not in markers.TASKS:
            raise InputError(f"--tasks names {name!r}, which is no task. {suggest(name, markers.TASKS)}")
    return tuple(task for task in markers.TASKS if task in map(str.lower, names))
