"""Read the EEG stream, and find the offset that converts its timestamps to this machine's clock."""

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
from rtcx.live.inputs.clock import (
    MAX_AHEAD_S,
    MAX_BACKWARD_STEP_S,
    TIMESTAMP_UNITS,
    SignalClock,
    ticks_per_second,
)

CONNECT_TIMEOUT_S = 2.0
PROBE_TIMEOUT_S = 0.1
# How long to sample a stream with unusual timestamps. liblsl's first clock estimate takes as long.
CLOCK_DETECTION_S = 0.7
BUFFER_S = 360
MAX_BUFFERED_VALUES = 2**25
MAX_VALUES_PER_PULL = 2**15


class Received(NamedTuple):
    """A chunk of samples from the inlet."""

    values: NDArray[Any]
    """The samples as sent, of shape (n_samples, n_channels)."""
    stamps: Floats
    """The timestamps as sent, but converted to seconds and with NaN and infinite values replaced."""
    offset_s: float
    """The offset that is added to the timestamps to get this machine's clock."""


def buffer_seconds(sfreq: float, n_channels: int, speed: float) -> int:
    """Return the size of an LSL buffer that lasts six minutes of real time, if memory allows.

    The size is in seconds of signal, which is liblsl's unit.
    """
    # liblsl's overhead for each sample takes as much memory as about eight values.
    return max(2, int(min(BUFFER_S * max(speed, 1), MAX_BUFFERED_VALUES / (sfreq * (n_channels + 8)))))


class Inlet:
    """One connection to the EEG stream.

    If the stream closes, `pull` either raises one of `discovery.connection_errors()` or yields nothing.
    """

    def __init__(self, stream: LslStream, notice: Callable[[str], None]) -> None:
        # A stream may state no rate. The user then gives one, which is checked later.
        check_source_size(stream.sfreq or 1, stream.n_channels)
        self.stream = stream
        self._notice = notice
        self.header = Header.of(open_inlet(stream, buffer_s=1).info(CONNECT_TIMEOUT_S))
        self._is_replay = "speed" in self.header.notes
        self.speed = _parse_speed(self.header.notes.get("speed", "1"))
        """Seconds of signal per second of the timestamps. It is 1 except in a replay with --speed."""
        # For a stream without a rate, liblsl counts 100 samples as a second.
        buffer_s = buffer_seconds(stream.sfreq or 100, stream.n_channels, self.speed)
        # Without recovery, unread samples are lost when the sender closes. Recovery needs a source_id.
        self._inlet = open_inlet(stream, buffer_s, recover=bool(stream.source_id))
        # Fetch the header now. Otherwise the first pull would, and would hang if the sender had closed.
        self._inlet.info(CONNECT_TIMEOUT_S)
        self._correction = lsl.ClockOffset(self._inlet, stream.host)
        self.max_samples = max(64, MAX_VALUES_PER_PULL // stream.n_channels)
        self._period_s = 1 / stream.sfreq if stream.sfreq else 0.0
        self.clock = SignalClock(self._period_s, notice)
        self._ticks_per_s = 0.0
        """The unit of the timestamps, or 0 until it has been detected."""
        self._replay_offset_s: float | None = None
        self._last_stamp = -math.inf
        self._has_reported_invalid = False

    def open(self) -> None:
        """Subscribe to the stream, so that the samples sent from now on are received."""
        self._inlet.open_stream(CONNECT_TIMEOUT_S)

    def has_gone(self) -> bool:
        """Return whether the sender's port is closed or now belongs to another stream.

        A sender that merely does not answer is not counted as gone, because it may still answer later.
        """
        try:
            return bool(open_inlet(self.stream, buffer_s=1).info(PROBE_TIMEOUT_S).uid() != self.stream.uid)
        except connection_errors() as error:
            return isinstance(error, lsl.library().util.LostError)

    def pull(self, wanted: int, timeout_s: float) -> Iterator[Received]:
        """Yield the samples that have arrived, in chunks that are split where the timestamps jump.

        Wait until there are `wanted` samples, but no longer than `timeout_s`.
        """
        values, stamps = self._inlet.pull_chunk(
            timeout_s, self.max_samples, min_samples=min(max(wanted, 1), self.max_samples)
        )
        if not len(stamps):
            return
        if self._is_replay:
            # In a fast replay, keep the first correction, because any small change would look like a loss.
            if self._replay_offset_s is None or self.speed == 1:
                self._replay_offset_s = self._correction.seconds(float(stamps[-1]))
            yield Received(values, stamps, self._replay_offset_s)
            return
        now = lsl.now()
        if not self._ticks_per_s:
            values, stamps, now = self._detect_clock(values, stamps, now)
        if self._ticks_per_s != 1:
            stamps = stamps / self._ticks_per_s
        correction_s = self._correction.seconds()
        if not math.isfinite(stamps.sum()):
            stamps = self._fill_invalid_stamps(stamps, self._last_stamp, correction_s)
        self._last_stamp = float(stamps[-1])
        jumps = []
        if abs(self._last_stamp - stamps[0] - (len(stamps) - 1) * self._period_s) > MAX_AHEAD_S:
            jumps = (np.flatnonzero(np.abs(np.diff(stamps)) > MAX_AHEAD_S + self._period_s) + 1).tolist()
        for start, stop in itertools.pairwise([0, *jumps, len(stamps)]):
            first, last = float(stamps[start]) + correction_s, float(stamps[stop - 1]) + correction_s
            # After a full pull, more samples may be waiting.
            is_newest = stop == len(stamps) and len(stamps) != self.max_samples
            shift_s = self.clock.update(first, last, now, is_newest=is_newest)
            yield Received(values[start:stop], stamps[start:stop], correction_s + shift_s)

    def _detect_clock(
        self, values: NDArray[Any], stamps: Floats, began: float
    ) -> tuple[NDArray[Any], Floats, float]:
        """Determine the unit of the timestamps, reading a little more if they are far from the present.

        Return all the samples read so far, their timestamps, and the time at which the last of them arrived.
        """
        self._ticks_per_s = 1.0
        now = began - self._correction.seconds()
        is_far_from_now = stamps[0] > now + MAX_AHEAD_S or stamps[-1] < now - MAX_BACKWARD_STEP_S
        if not is_far_from_now or not np.isfinite(stamps).all():
            return values, stamps, began
        parts, arrived = [(values, stamps)], began
        with contextlib.suppress(*connection_errors()):
            while (left_s := began + CLOCK_DETECTION_S - lsl.now()) > 0:
                part = self._inlet.pull_chunk(left_s, self.max_samples, min_samples=1)
                if len(part[1]):
                    parts.append(part)
                    arrived = lsl.now()
        values, stamps = (np.concatenate(each) for each in zip(*parts, strict=True))
        duration_s = len(stamps) * self._period_s or CLOCK_DETECTION_S
        now = arrived - self._correction.seconds(float(stamps[-1]))
        self._ticks_per_s = ticks_per_second(stamps, duration_s, now)
        if unit := TIMESTAMP_UNITS.get(self._ticks_per_s):
            self.clock.report_unit(unit)
        return values, stamps, arrived

    def _fill_invalid_stamps(self, stamps: Floats, before: float, correction_s: float) -> Floats:
        """Replace NaN and infinite timestamps by extrapolating from the last valid one.

        If there has been no valid one, assume that the chunk ends now.
        """
        if not self._has_reported_invalid:
            self._has_reported_invalid = True
            self._notice("The sender gives timestamps that are not numbers. They are estimated instead.")
        period_s = self._period_s
        if not math.isfinite(before):
            before = lsl.now() - correction_s - len(stamps) * period_s
        stamps, counts = np.append(before, stamps), np.arange(len(stamps) + 1)
        # For each timestamp, this is the index of the latest valid one.
        known = np.maximum.accumulate(counts * np.isfinite(stamps))
        fixed: Floats = stamps[known] + (counts - known) * period_s
        return fixed[1:]


def _parse_speed(note: str) -> float:
    try:
        speed = float(note)
    except ValueError:
        return 1.0
    return speed if 0 < speed < math.inf else 1.0
