"""One connection to the EEG stream, with its timestamps brought into this machine's clock."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcx.arrays import Floats
from rtcx.errors import check_source_size
from rtcx.live import lsl
from rtcx.live.discovery import Header, Stream, connection_errors, open_inlet

ANSWER_S = 2.0
PROBE_S = 0.1
JUMP_S = 1.0
OTHER_CLOCK_S = 10.0
BUFFER_S = 360
MOST_BUFFERED_VALUES = 2**25
PULL_VALUES = 2**15


class Received(NamedTuple):
    values: NDArray[Any]
    """(n_samples, n_channels), as sent."""
    stamps: Floats
    """As sent, if they were numbers."""
    offset_s: float
    """Added to the stamps, it gives this machine's clock."""


def buffer_seconds(sfreq: float, n_channels: int, speed: float) -> int:
    """Six minutes of sending, if memory allows. liblsl counts it in seconds of signal."""
    # liblsl's own book-keeping for a sample takes the room of about eight values.
    return max(2, int(min(BUFFER_S * max(speed, 1), MOST_BUFFERED_VALUES / (sfreq * (n_channels + 8)))))


class Inlet:
    """Once the stream has gone, it raises `discovery.connection_errors()` or only falls silent."""

    def __init__(self, stream: Stream, notice: Callable[[str], None]) -> None:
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
        self._clock = lsl.ClockOffset(self._inlet, stream.host)
        self.most_samples = max(64, PULL_VALUES // stream.n_channels)
        self._anchor_s = 0.0
        self._last_stamp = -math.inf
        self._has_mended = False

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
        correction_s = self._clock.seconds()
        before, first, last = self._last_stamp, float(stamps[0]), float(stamps[-1])
        self._last_stamp = last
        if self._is_replay or (abs(first - before) <= JUMP_S and abs(last - first) <= JUMP_S):
            yield Received(values, stamps, correction_s + self._anchor_s)
            return
        if not np.isfinite(stamps).all():
            stamps = self._mended(stamps, before, correction_s)
            self._last_stamp = float(stamps[-1])
        steps = np.diff(stamps, prepend=before)
        edges = sorted({0, *np.flatnonzero(np.abs(steps) > JUMP_S).tolist(), len(stamps)})
        for start, stop in itertools.pairwise(edges):
            if abs(steps[start]) > JUMP_S:
                self._anchor(stamps[start:stop] + correction_s, went_back=steps[start] < 0)
            yield Received(values[start:stop], stamps[start:stop], correction_s + self._anchor_s)

    def _mended(self, stamps: Floats, before: float, correction_s: float) -> Floats:
        """A stamp that is no number follows on from the one before it, or failing that, ends now."""
        if not self._has_mended:
            self._has_mended = True
            self._notice("The sender gives timestamps that are not numbers. They are counted on instead.")
        period_s = 1 / self.stream.sfreq if self.stream.sfreq else 0.0
        if not math.isfinite(before):
            before = lsl.now() - correction_s - len(stamps) * period_s
        stamps, counts = np.append(before, stamps), np.arange(len(stamps) + 1)
        known = np.maximum.accumulate(counts * np.isfinite(stamps))
        mended: Floats = stamps[known] + (counts - known) * period_s
        return mended[1:]

    def _anchor(self, stamps: Floats, went_back: bool) -> None:
        """Trust the sender's clock if it puts these samples near now; otherwise pin them to now."""
        now = lsl.now() - self._anchor_s
        slack_s = JUMP_S if went_back else OTHER_CLOCK_S
        if stamps[0] - slack_s <= now <= stamps[-1] + slack_s:
            return
        error_s = float(stamps[-1] - now)
        self._anchor_s -= error_s
        cause = "jumped backwards" if went_back else "is not LSL's clock"
        self._notice(f"The sender's clock {cause} (off by {error_s:+.1f} s). Re-anchored to this machine's.")


def _speed(note: str) -> float:
    try:
        speed = float(note)
    except ValueError:
        return 1.0
    return speed if 0 < speed < math.inf else 1.0
