"""One connection to the EEG stream, with its timestamps brought into this machine's clock."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import check_source_size
from rtcx.live import lsl
from rtcx.live.discovery import Header, LslStream, connection_errors, open_inlet
from rtcx.live.inputs.clock import BACK_S, FUTURE_S, UNITS, SignalClock, ticks_per_second

ANSWER_S = 2.0
PROBE_S = 0.1
# As long as liblsl takes for its first estimate of the sender's clock.
FIRST_LOOK_S = 0.7
BUFFER_S = 360
MOST_BUFFERED_VALUES = 2**25
PULL_VALUES = 2**15


class Received(NamedTuple):
    values: NDArray[Any]
    """(n_samples, n_channels), as sent."""
    stamps: Floats
    """As sent, if they were numbers, but always in seconds."""
    offset_s: float
    """Added to the stamps, it gives this machine's clock."""


def buffer_seconds(sfreq: float, n_channels: int, speed: float) -> int:
    """Six minutes of sending, if memory allows. liblsl counts it in seconds of signal."""
    # liblsl's own book-keeping for a sample takes the room of about eight values.
    return max(2, int(min(BUFFER_S * max(speed, 1), MOST_BUFFERED_VALUES / (sfreq * (n_channels + 8)))))


class Inlet:
    """Once the stream has gone, it raises `discovery.connection_errors()` or only falls silent."""

    def __init__(self, stream: LslStream, notice: Callable[[str], None]) -> None:
        check_source_size(stream.sfreq or 1, stream.n_channels)
        self.stream = stream
        self._notice = notice
        self.header = Header.of(open_inlet(stream, 1).info(ANSWER_S))
        self._is_replay = "speed" in self.header.notes
        self.speed = _speed(self.header.notes.get("speed", "1"))
        """Seconds of signal in a second of the timestamps: other than 1 only from `rtcx replay --speed`."""
        buffer_s = buffer_seconds(stream.sfreq or 100, stream.n_channels, self.speed)
        # Without recovery, liblsl withholds what has arrived once the sender goes. It needs a source_id.
        self._inlet = open_inlet(stream, buffer_s, recover=bool(stream.source_id))
        # Or the first pull would ask for it, and wait for ever if the sender had gone by then.
        self._inlet.info(ANSWER_S)
        self._correction = lsl.ClockOffset(self._inlet, stream.host)
        self.most_samples = max(64, PULL_VALUES // stream.n_channels)
        self._period_s = 1 / stream.sfreq if stream.sfreq else 0.0
        self.clock = SignalClock(self._period_s, notice)
        self._ticks_per_s = 0.0
        self._replay_offset_s: float | None = None
        self._last_stamp = -math.inf
        self._has_fixed = False

    def open(self) -> None:
        """Samples sent from now on will arrive."""
        self._inlet.open_stream(ANSWER_S)

    def has_gone(self) -> bool:
        """Whether the sender's port is closed, or another stream's. One that does not answer may yet."""
        try:
            return bool(open_inlet(self.stream, 1).info(PROBE_S).uid() != self.stream.uid)
        except connection_errors() as error:
            return isinstance(error, lsl.library().util.LostError)

    def pull(self, wanted: int, timeout_s: float) -> Iterator[Received]:
        """What has arrived, as soon as that is `wanted` samples or the time is up. Split at clock jumps."""
        values, stamps = self._inlet.pull_chunk(
            timeout_s, self.most_samples, min_samples=min(max(wanted, 1), self.most_samples)
        )
        if not len(stamps):
            return
        if self._is_replay:
            # Sped up, each small change in the correction would pass for a loss.
            if self._replay_offset_s is None or self.speed == 1:
                self._replay_offset_s = self._correction.seconds(float(stamps[-1]))
            yield Received(values, stamps, self._replay_offset_s)
            return
        now = lsl.now()
        if not self._ticks_per_s:
            values, stamps, now = self._first_look(values, stamps, now)
        if self._ticks_per_s != 1:
            stamps = stamps / self._ticks_per_s
        correction_s = self._correction.seconds()
        if not math.isfinite(stamps.sum()):
            stamps = self._fixed(stamps, self._last_stamp, correction_s)
        self._last_stamp = float(stamps[-1])
        jumps = []
        if abs(self._last_stamp - stamps[0] - (len(stamps) - 1) * self._period_s) > FUTURE_S:
            jumps = (np.flatnonzero(np.abs(np.diff(stamps)) > FUTURE_S + self._period_s) + 1).tolist()
        for start, stop in itertools.pairwise([0, *jumps, len(stamps)]):
            first, last = float(stamps[start]) + correction_s, float(stamps[stop - 1]) + correction_s
            shift_s = self.clock.follow(first, last, now, is_newest=stop == len(stamps) != self.most_samples)
            yield Received(values[start:stop], stamps[start:stop], correction_s + shift_s)

    def _first_look(
        self, values: NDArray[Any], stamps: Floats, began: float
    ) -> tuple[NDArray[Any], Floats, float]:
        """Learn the stamps' unit and clock, from a little more of the stream if they are not about now.

        Gives all the samples so far, and when the last of them came.
        """
        self._ticks_per_s = 1.0
        now = began - self._correction.seconds()
        if not (stamps[0] > now + FUTURE_S or stamps[-1] < now - BACK_S) or not np.isfinite(stamps).all():
            return values, stamps, began
        parts, arrived = [(values, stamps)], began
        with contextlib.suppress(*connection_errors()):
            while (left_s := began + FIRST_LOOK_S - lsl.now()) > 0:
                part = self._inlet.pull_chunk(left_s, self.most_samples, min_samples=1)
                if len(part[1]):
                    parts.append(part)
                    arrived = lsl.now()
        values, stamps = (np.concatenate(each) for each in zip(*parts, strict=True))
        duration_s = len(stamps) * self._period_s or FIRST_LOOK_S
        now = arrived - self._correction.seconds(float(stamps[-1]))
        self._ticks_per_s = ticks_per_second(stamps, duration_s, now)
        if unit := UNITS.get(self._ticks_per_s):
            self.clock.note_unit(unit)
        return values, stamps, arrived

    def _fixed(self, stamps: Floats, before: float, correction_s: float) -> Floats:
        """A stamp that is no number follows on from the one before it, or failing that, ends now."""
        if not self._has_fixed:
            self._has_fixed = True
            self._notice("The sender gives timestamps that are not numbers. They are counted on instead.")
        period_s = self._period_s
        if not math.isfinite(before):
            before = lsl.now() - correction_s - len(stamps) * period_s
        stamps, counts = np.append(before, stamps), np.arange(len(stamps) + 1)
        known = np.maximum.accumulate(counts * np.isfinite(stamps))
        fixed: Floats = stamps[known] + (counts - known) * period_s
        return fixed[1:]


def _speed(note: str) -> float:
    try:
        speed = float(note)
    except ValueError:
        return 1.0
    return speed if 0 < speed < math.inf else 1.0
