"""What a player can play: a recording, or the simulated subject."""

import itertools
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from rtcx import markers, simulate
from rtcx.config import Config
from rtcx.errors import InputError
from rtcx.files.recording import Recording, sample_onsets
from rtcx.live.player import Passage, Player

LONGEST_PAUSE_S = 5.0
# Long enough for any reader to see the break in the timestamps.
SHORTEST_PAUSE_S = 0.25
CUE_EVERY_S = 15.0
SIMULATED_SAMPLES = 10


def recording_player(recording: Recording, name: str, *, speed: float, float32: bool = False) -> Player:
    is_simulated = bool(recording.stored.get("simulated"))
    return Player(
        name, recording.sfreq, recording.channels, speed=speed, simulated=is_simulated, float32=float32
    )


def simulated_player(config: Config) -> Player:
    return Player(f"{config.lsl.prefix}-simulated", simulate.SFREQ, simulate.CHANNELS, simulated=True)


def replayed(
    recording: Recording, notice: Callable[[str], None], *, start_s: float = 0.0, loop: bool = False
) -> Iterator[Passage]:
    """The end and the start of a loop are parted by a pause, like any other gap."""

    def onset_s(sample: int) -> float:
        return float(sample_onsets(sample, recording.sfreq, recording.gaps))

    first = bisect_left(range(recording.n_samples), start_s, key=onset_s)
    if first == recording.n_samples:
        raise InputError(
            f"{recording.path.name} lasts {recording.duration:.1f} s. Choose an earlier --start."
        )
    shortest_s = max(SHORTEST_PAUSE_S, 3 / recording.sfreq)

    def once(is_repeat: bool) -> Iterator[Passage]:
        events = deque(event for event in recording.events if event.onset >= start_s)
        for start, gap_s, data in recording.blocks(first):
            gap_s = 0.0 if is_repeat and start == first else gap_s
            if gap_s and gap_s > LONGEST_PAUSE_S and not is_repeat:
                notice(f"A gap of {gap_s:.1f} s is shortened to {LONGEST_PAUSE_S:g} s.")
            begins_s, lasts_s = onset_s(start), data.shape[1] / recording.sfreq
            within = []
            while events and events[0].onset < begins_s + lasts_s:
                event = events.popleft()
                within.append((max(event.onset - begins_s, 0.0), event.label))
            yield Passage(
                0.0 if gap_s is None else min(max(gap_s, shortest_s), LONGEST_PAUSE_S), data, within
            )

    return itertools.chain.from_iterable(once(turn > 0) for turn in (itertools.count() if loop else [0]))


def simulated(seed: int, *, cued: bool = False, prompts: deque[str] | None = None) -> Iterator[Passage]:
    """The subject imagines each side put into `prompts`, or without that, a hand every 15 s.

    With `cued`, those times are marked by events.
    """
    subject, random = simulate.Subject(seed), np.random.default_rng(seed)
    sides = (
        str(side) for _ in itertools.count() for side in random.permutation([markers.LEFT, markers.RIGHT])
    )
    period, imagery = (round(seconds * simulate.SFREQ) for seconds in (CUE_EVERY_S, simulate.IMAGERY_S))
    for count in itertools.count(0, SIMULATED_SAMPLES):
        events = []
        if prompts:
            subject.imagine(prompts.popleft())
        elif prompts is None and count >= period and count % period == 0:
            subject.imagine(side := next(sides))
            events.append((0.0, side))
        elif prompts is None and count >= period and count % period == imagery:
            events.append((0.0, markers.REST))
        yield Passage(0.0, subject.read(SIMULATED_SAMPLES), events if cued else [])
