"""Convert a recording or the simulated subject into segments for a `Player`."""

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

MAX_PAUSE_S = 5.0
# The pause that stands for a gap of unknown length. It is too long for a run to bridge.
UNKNOWN_GAP_S = 1.0
# No link delays samples this much, so a longer step in either direction is a pause or a change of clock.
MAX_RAW_STEP_S = 60.0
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


def replay_segments(
    recording: Recording, notice: Callable[[str], None], *, start_s: float = 0.0, loop: bool = False
) -> Iterator[Segment]:
    """Return a recording's segments, with evenly spaced samples and with a pause for each gap.

    With `loop`, the end and the next start are also separated by a pause.
    """

    def onset_s(sample: int) -> float:
        return float(sample_onsets(sample, recording.sfreq, recording.gaps))

    first = bisect_left(range(recording.n_samples), start_s, key=onset_s)
    if first == recording.n_samples:
        raise InputError(
            f"{recording.path.name} lasts {recording.duration:.1f} s. Choose an earlier --start."
        )
    break_s = max(UNKNOWN_GAP_S, 3 / recording.sfreq)

    def play_once(is_repeat: bool) -> Iterator[Segment]:
        events = deque(event for event in recording.events if event.onset >= start_s)
        for start, gap_s, data in recording.blocks(first):
            # `gap_s` is None if no gap precedes the block, and 0 for a gap of unknown length.
            gap_s = 0.0 if is_repeat and start == first else gap_s
            if gap_s and gap_s > MAX_PAUSE_S and not is_repeat:
                notice(f"A gap of {gap_s:.1f} s is shortened to {MAX_PAUSE_S:g} s.")
            begins_s, duration_s = onset_s(start), data.shape[1] / recording.sfreq
            segment_events = []
            while events and events[0].onset < begins_s + duration_s:
                event = events.popleft()
                segment_events.append((max(event.onset - begins_s, 0.0), event.label))
            yield Segment(0.0 if gap_s is None else min(gap_s or break_s, MAX_PAUSE_S), data, segment_events)

    return itertools.chain.from_iterable(
        play_once(repeat > 0) for repeat in (itertools.count() if loop else [0])
    )


def raw_replay_segments(
    recording: Recording,
    stream: str | None,
    notice: Callable[[str], None],
    *,
    start_s: float = 0.0,
    loop: bool = False,
) -> Iterator[Segment]:
    """Return an XDF file's segments with their recorded timestamps, shifted to the start of playing."""
    name = recording.path.name
    if recording.format != "XDF":
        raise InputError(
            f"--raw-timing needs an XDF file, which keeps each sample's timestamp. "
            f"{name} is {recording.format}: replay it without that option."
        )
    stamps, events, n_jumps = _close_jumps(read_stamps(recording.path, stream))
    if n_jumps:
        notice(
            f"The timestamps jump by over {MAX_RAW_STEP_S:g} s {counted(n_jumps, 'time')}. "
            f"Each jump is replayed as a pause of {RAW_PAUSE_S:g} s."
        )
    send_times = np.maximum.accumulate(stamps)
    first = int(np.searchsorted(send_times, stamps[0] + start_s))
    if first == len(stamps):
        raise InputError(f"{name} lasts {send_times[-1] - stamps[0]:.1f} s. Choose an earlier --start.")
    block_samples = BLOCK_VALUES // len(recording.channels)

    def play_once(shift_s: float) -> Iterator[Segment]:
        waiting = deque(event for event in events if event[0] >= stamps[0] + start_s)
        for start in range(first, len(stamps), block_samples):
            stop, segment_events = min(start + block_samples, len(stamps)), []
            while waiting and waiting[0][0] <= send_times[stop - 1]:
                stamp, label = waiting.popleft()
                segment_events.append((stamp + shift_s, label))
            yield Segment(0.0, recording.read(start, stop), segment_events, stamps[start:stop] + shift_s)

    loop_s = send_times[-1] - stamps[first] + RAW_PAUSE_S
    repeats = itertools.count() if loop else [0]
    return itertools.chain.from_iterable(
        play_once(float(repeat * loop_s - stamps[first])) for repeat in repeats
    )


def _close_jumps(stored: StoredStamps) -> tuple[Floats, list[tuple[float, str]], int]:
    """Replace each long jump in the timestamps by a short pause.

    Return the timestamps, the markers in order, and the number of jumps. Each marker is shifted with the
    nearest continuous stretch of samples.
    """
    steps = np.diff(stored.samples)
    jumps = np.flatnonzero(np.abs(steps) > MAX_RAW_STEP_S)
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
    """Yield the segments as a wireless link would deliver them. They must be endless and have no pauses.

    The events keep their true times.
    """
    count = 0
    unsent: list[Floats] = []
    for burst in wireless.bursts(sfreq, seed):
        events = []
        while count <= burst.samples[-1]:
            segment = next(segments)
            events += [(count / sfreq + onset_s, label) for onset_s, label in segment.events]
            unsent.append(segment.data)
            count += segment.data.shape[1]
        data = np.hstack(unsent)
        columns = burst.samples - (count - data.shape[1])
        unsent = [data[:, columns[-1] + 1 :]]
        yield Segment(0.0, data[:, columns], events, burst.stamps_s)


def simulated(seed: int, *, cued: bool = False) -> Iterator[Segment]:
    """Yield the endless signal of a simulated subject who imagines a hand movement every 15 s.

    With `cued`, the start and the end of each movement are marked by events.
    """
    subject, rng = Subject(seed), np.random.default_rng(seed)
    sides = (str(side) for _ in itertools.count() for side in rng.permutation([markers.LEFT, markers.RIGHT]))
    period, imagery = (round(seconds * SFREQ) for seconds in (CUE_EVERY_S, IMAGERY_S))
    for count in itertools.count(0, SIMULATED_SAMPLES):
        events = []
        if count >= period and count % period == 0:
            subject.imagine(side := next(sides))
            events.append((0.0, side))
        elif count >= period and count % period == imagery:
            events.append((0.0, markers.REST))
        yield Segment(0.0, subject.read(SIMULATED_SAMPLES), events if cued else [])
