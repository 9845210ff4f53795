"""A recording or the simulated subject, as segments for a `Player`."""

import itertools
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from rtcx import markers
from rtcx._utils.arrays import Floats
from rtcx._utils.text import counted
from rtcx.config import Config
from rtcx.errors import InputError
from rtcx.files.recording import BLOCK_VALUES, Recording, sample_onsets
from rtcx.files.xdf.stored_stamps import StoredStamps, read_stamps
from rtcx.live.sources.player import Player, Segment
from rtcx.simulation import wireless
from rtcx.simulation.subject import CHANNELS, IMAGERY_S, SFREQ, Subject

LONGEST_PAUSE_S = 5.0
# For a break of unknown length: too long for any reader to bridge.
BREAK_S = 1.0
# No link is this late, so a longer step either way is a pause or another clock.
LONGEST_RAW_STEP_S = 60.0
RAW_PAUSE_S = 2.0
CUE_EVERY_S = 15.0
SIMULATED_SAMPLES = 10


def recording_player(recording: Recording, name: str, *, speed: float, float32: bool = False) -> Player:
    is_simulated = bool(recording.stored.get("simulated"))
    return Player(
        name, recording.sfreq, recording.channels, speed=speed, simulated=is_simulated, float32=float32
    )


def simulated_player(config: Config, speed: float = 1.0) -> Player:
    name = f"{config.lsl.prefix}-simulated"
    return Player(name, SFREQ, CHANNELS, speed=speed, simulated=True)


def replayed(
    recording: Recording, notice: Callable[[str], None], *, start_s: float = 0.0, loop: bool = False
) -> Iterator[Segment]:
    """The end and the start of a loop are parted by a pause, like any other gap."""

    def onset_s(sample: int) -> float:
        return float(sample_onsets(sample, recording.sfreq, recording.gaps))

    first = bisect_left(range(recording.n_samples), start_s, key=onset_s)
    if first == recording.n_samples:
        raise InputError(
            f"{recording.path.name} lasts {recording.duration:.1f} s. Choose an earlier --start."
        )
    break_s = max(BREAK_S, 3 / recording.sfreq)

    def once(is_repeat: bool) -> Iterator[Segment]:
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
            yield Segment(0.0 if gap_s is None else min(gap_s or break_s, LONGEST_PAUSE_S), data, within)

    return itertools.chain.from_iterable(once(turn > 0) for turn in (itertools.count() if loop else [0]))


def replayed_raw(
    recording: Recording,
    stream: str | None,
    notice: Callable[[str], None],
    *,
    start_s: float = 0.0,
    loop: bool = False,
) -> Iterator[Segment]:
    """An XDF file with the timestamps that its link gave it, shifted to the start of play."""
    name = recording.path.name
    if recording.format != "XDF":
        raise InputError(
            f"--raw-timing needs an XDF file, which keeps each sample's timestamp. "
            f"{name} is {recording.format}: replay it without that option."
        )
    stamps, events, n_jumps = _without_jumps(read_stamps(recording.path, stream))
    if n_jumps:
        notice(
            f"The timestamps jump by over {LONGEST_RAW_STEP_S:g} s {counted(n_jumps, 'time')}. "
            f"Each jump is replayed as a pause of {RAW_PAUSE_S:g} s."
        )
    due = np.maximum.accumulate(stamps)
    first = int(np.searchsorted(due, stamps[0] + start_s))
    if first == len(stamps):
        raise InputError(f"{name} lasts {due[-1] - stamps[0]:.1f} s. Choose an earlier --start.")
    size = BLOCK_VALUES // len(recording.channels)

    def once(shift_s: float) -> Iterator[Segment]:
        waiting = deque(event for event in events if event[0] >= stamps[0] + start_s)
        for start in range(first, len(stamps), size):
            stop, within = min(start + size, len(stamps)), []
            while waiting and waiting[0][0] <= due[stop - 1]:
                stamp, label = waiting.popleft()
                within.append((stamp + shift_s, label))
            yield Segment(0.0, recording.read(start, stop), within, stamps[start:stop] + shift_s)

    turn_s = due[-1] - stamps[first] + RAW_PAUSE_S
    turns = itertools.count() if loop else [0]
    return itertools.chain.from_iterable(once(float(turn * turn_s - stamps[first])) for turn in turns)


def _without_jumps(stored: StoredStamps) -> tuple[Floats, list[tuple[float, str]], int]:
    """The stamps, the markers in order, and how many jumps were closed. Markers move with the nearest run."""
    steps = np.diff(stored.samples)
    jumps = np.flatnonzero(np.abs(steps) > LONGEST_RAW_STEP_S)
    starts = np.r_[0, jumps + 1]
    shifts_s = np.cumsum(np.r_[0.0, RAW_PAUSE_S - steps[jumps]])
    earliest, latest = (extreme.reduceat(stored.samples, starts) for extreme in (np.minimum, np.maximum))
    events = [
        (stamp + float(shifts_s[np.argmin(np.abs(stamp - np.clip(stamp, earliest, latest)))]), label)
        for stamp, label in stored.markers
    ]
    stamps = stored.samples + np.repeat(shifts_s, np.diff(np.r_[starts, len(stored.samples)]))
    return stamps, sorted(events, key=lambda event: event[0]), len(jumps)


def over_wireless(segments: Iterator[Segment], sfreq: float, seed: int) -> Iterator[Segment]:
    """Endless passages with no pauses, as a wireless link would deliver them. Events keep true times."""
    count = 0
    held: list[Floats] = []
    for burst in wireless.bursts(sfreq, seed):
        events = []
        while count <= burst.samples[-1]:
            passage = next(segments)
            events += [(count / sfreq + onset_s, label) for onset_s, label in passage.events]
            held.append(passage.data)
            count += passage.data.shape[1]
        data = np.hstack(held)
        columns = burst.samples - (count - data.shape[1])
        held = [data[:, columns[-1] + 1 :]]
        yield Segment(0.0, data[:, columns], events, burst.stamps_s)


def simulated(
    seed: int,
    *,
    cued: bool = False,
    prompts: deque[str] | None = None,
    subject: Subject | None = None,
) -> Iterator[Segment]:
    """The subject imagines each side put into `prompts`, or without that, a hand every 15 s.

    With `cued`, those times are marked by events.
    """
    subject, random = subject or Subject(seed), np.random.default_rng(seed)
    sides = (
        str(side) for _ in itertools.count() for side in random.permutation([markers.LEFT, markers.RIGHT])
    )
    period, imagery = (round(seconds * SFREQ) for seconds in (CUE_EVERY_S, IMAGERY_S))
    for count in itertools.count(0, SIMULATED_SAMPLES):
        events = []
        if prompts:
            subject.imagine(prompts.popleft())
        elif prompts is None and count >= period and count % period == 0:
            subject.imagine(side := next(sides))
            events.append((0.0, side))
        elif prompts is None and count >= period and count % period == imagery:
            events.append((0.0, markers.REST))
        yield Segment(0.0, subject.read(SIMULATED_SAMPLES), events if cued else [])
