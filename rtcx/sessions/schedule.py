"""The schedule of a sitting: the order of the trials in each block, and the time between them."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rtcx import markers
from rtcx.sessions.protocol import SCORED_REST_S, BlockSettings, BlockTiming, Protocol

MIN_TAIL_S = 9.0
"""The shortest time from a block's last cue to whatever follows the trials."""


class Trial(NamedTuple):
    """One trial of a block."""

    task: str
    interval_s: float
    """The time from the start of this trial to the start of the next trial."""


class PlannedBlock(NamedTuple):
    """A block with its trials in order. After a resume, it holds only what remains to be played."""

    number: int
    """Counted from 1."""
    settings: BlockSettings
    timing: BlockTiming
    trials: tuple[Trial, ...]
    duration_s: float
    """The duration of rest or of self-paced imagery, which follows any trials."""

    @property
    def last_trial_s(self) -> float:
        """The time from the start of the last trial to whatever follows the trials."""
        timing = self.timing
        return timing.ready_s + timing.announce_s + max(MIN_TAIL_S, timing.task_s + SCORED_REST_S)

    @property
    def length_s(self) -> float:
        """The duration of the block, without the break before it."""
        trials_s = sum(trial.interval_s for trial in self.trials[:-1]) + (
            self.last_trial_s if self.trials else 0.0
        )
        return self.timing.lead_in_s + trials_s + self.duration_s


def plan_blocks(protocol: Protocol, seed: int) -> list[PlannedBlock]:
    """Draw the trials of a resolved protocol. The same seed always gives the same schedule."""
    shared_rng, tasks = random.Random(seed), list(protocol.tasks)
    if protocol.one_recording:
        shared_rng.shuffle(tasks)
    blocks = []
    for number, settings in enumerate(protocol.block, 1):
        # If the cues do not divide evenly among the tasks, `first` rotates which tasks get the extra ones.
        if protocol.one_recording:
            first, order_rng, jitter_rng = number - 1, shared_rng, shared_rng
        else:
            first = number * settings.cues
            order_rng, jitter_rng = random.Random(f"{seed} {number}"), random.Random(f"{seed} {-number}")
        order = [tasks[(first + cue) % len(tasks)] for cue in range(settings.cues)]
        order += [markers.IDLE] * settings.idle
        order_rng.shuffle(order)
        timing = protocol.timing_of(settings)
        jitter_s = min(timing.jitter_s, timing.interval_s - timing.trial_s)
        trials = tuple(
            Trial(task, timing.interval_s + jitter_rng.uniform(-1, 1) * jitter_s) for task in order
        )
        blocks.append(PlannedBlock(number, settings, timing, trials, settings.duration_s))
    return blocks


def total_duration_s(blocks: Sequence[PlannedBlock]) -> float:
    """Return the duration of these blocks, including the break before each."""
    return sum((block.timing.break_s if block.number > 1 else 0.0) + block.length_s for block in blocks)


def describe(blocks: Sequence[PlannedBlock]) -> Iterator[str]:
    """Yield the lines of a table of these blocks, and then a line with their total duration."""
    row = "{:>5}  {:>6}  {:>6}  {:<10}  {:<8}  {:<5}  {}".format
    yield row("Block", "Start", "Length", "Kind", "Feedback", "Refit", "Content")
    end_s = 0.0
    for block in blocks:
        settings, end_s = block.settings, end_s + total_duration_s([block])
        content = [f"{n} {task}" for task, n in sorted(Counter(each.task for each in block.trials).items())]
        content += [f"{block.duration_s:g} s without cues"] if block.duration_s else []
        times = map(_clock_time, (end_s - block.length_s, block.length_s))
        refit = "yes" if settings.refit else "no"
        yield row(block.number, *times, settings.kind, settings.feedback, refit, ", ".join(content))
    yield f"It takes {_clock_time(end_s)} (minutes:seconds) with its breaks, after the signal check."


def _clock_time(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
