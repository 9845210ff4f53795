"""The timing of a live stream, from its stamps so far, with the same result for any chunking."""

import math
import operator
from collections import deque

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.lateness import LONGEST_BACKLOG_S, Loss, find_floor, tolerance_s

RECENT_S = 4.0
# How long the samples after an unusual pause may wait for a sign of catching up. After a long loss no hop is
# due for a whole window, so that wait delays nothing.
SHORT_WAIT_S = 0.2
LONG_WAIT_S = 3.0
DEEPEST_BURST_S = 0.3
LEAST_GAIN_S = 0.02
MOST_LISTED = 256


class LossTracker:
    """Finds a loss at its pause where that stands out, and otherwise once the floor shows it.

    The first kind is told before the samples after it are `released`. The second is entered at the sample
    where it became certain. A pause longer than `bridge_s` stands out on any link.
    """

    def __init__(self, sfreq: float, bridge_s: float) -> None:
        self._sfreq = sfreq
        self._least_s = tolerance_s(sfreq)
        self._bridge_s = max(bridge_s, self._least_s)
        self._second = max(2, round(sfreq))
        self._last_stamp = -math.inf
        self._paused_s = 0.0
        self._unexamined: list[float] = []
        # The lateness of the samples from `_first` on, less the pauses that were losses.
        self._lateness = np.empty(0)
        self._first = 0
        # Blocks end between the hops of a usual run, so that no decision waits for them.
        self._block_end = self._second // 2
        self._promptest: deque[tuple[float, float, float]] = deque(maxlen=round(2 * LONGEST_BACKLOG_S))
        self._floor_s = math.inf
        self.released = 0
        self.late_s = 0.0
        """How far above the floor the latest whole second of signal was."""

    def push(self, stamps: Floats, *, last: bool = False) -> list[Loss]:
        """The losses now certain, in order. With `last`, every sample is released."""
        seen = self._first + len(self._lateness)
        is_holding = self.released < seen
        if (
            not is_holding
            and self.released + len(stamps) < self._block_end
            and 0 < len(stamps) <= MOST_LISTED
        ):
            # A decision may be waiting, and with cold caches each call of NumPy costs more than all of this.
            times = stamps.tolist()
            earlier = [self._unexamined[-1] if self._unexamined else self._last_stamp, *times]
            if max(map(operator.sub, times, earlier)) <= self._least_s:
                self._unexamined += times
                self.released += len(times)
                return []
        stamps = np.maximum.accumulate(np.concatenate(([self._last_stamp], self._unexamined, stamps)))
        self._last_stamp = float(stamps[-1])
        self._unexamined.clear()
        new = stamps[1:] - np.arange(seen, seen + len(stamps) - 1) / self._sfreq - self._paused_s
        lateness = self._lateness = np.concatenate((self._lateness, new))
        start = max(self.released - self._first, 1)
        self.released = seen + len(new)
        losses = []
        steps = lateness[start:] - lateness[start - 1 : -1]
        for pause in (np.flatnonzero(steps > self._least_s) + start).tolist():
            lost_s = self._judge(pause, last)
            if lost_s is None:
                self.released = self._first + pause
                break
            if lost_s:
                losses.append(Loss(self._first + pause, lost_s))
                lateness[pause:] -= lost_s
                self._paused_s += lost_s
        while self._block_end <= self.released:
            if lost_s := self._end_block():
                losses.append(Loss(self._block_end, lost_s))
            self._block_end += self._second
        dropped = max(self.released - self._first - round(RECENT_S * self._second), 0)
        self._lateness = lateness[dropped:]
        self._first += dropped
        return sorted(losses)

    def delay_s(self, sample: int, stamp: float) -> float:
        """Return by how much a sample's stamp is later than the time at which it must have been taken."""
        return max(stamp - sample / self._sfreq - self._paused_s - self._floor_s, 0.0)

    def _judge(self, pause: int, last: bool) -> float | None:
        """The seconds lost at a pause, or None if it is too soon to tell."""
        before = self._lateness[max(pause - round(RECENT_S * self._second), 0) : pause]
        depth_s = float((np.maximum.accumulate(before) - before).max())
        is_steady = np.ptp(before) < self._least_s and self._stamps_often(before)
        base_s = float(before[-self._second :].min() if is_steady else before[-1])
        least_s = self._least_s + depth_s / 2 if is_steady else self._bridge_s
        if self._lateness[pause] - base_s <= max(least_s, 1.2 * depth_s):
            return 0.0
        after = self._lateness[pause : pause + round((LONG_WAIT_S + LONGEST_BACKLOG_S) * self._second)]
        missing_s = np.minimum.accumulate(after) - base_s
        waited_s = np.arange(len(after)) / self._sfreq + after - after[0]
        is_long = missing_s > self._bridge_s
        # Gains within the first burst prove nothing: a buffer may be flushed after a real loss too.
        depth_s = min(depth_s, DEEPEST_BURST_S)
        burst = int(np.searchsorted(waited_s, 2 * depth_s + SHORT_WAIT_S / (1 if is_long[0] else 4)))
        is_late = missing_s <= least_s
        is_late[burst:] |= missing_s[burst:] < missing_s[min(burst, len(after) - 1)] - LEAST_GAIN_S - depth_s
        is_told = is_late | (waited_s >= np.where(is_long, LONG_WAIT_S, SHORT_WAIT_S))
        if not is_told.any():
            return float(missing_s[-1]) if last else None
        return 0.0 if is_late[told := is_told.argmax()] else float(missing_s[told])

    def _stamps_often(self, lateness: Floats) -> bool:
        """Whether fresh stamps come within the short wait. A long chunk that is late is late throughout."""
        fresh = np.flatnonzero(np.abs(np.diff(lateness)) > 1e-4)
        is_chunked = len(fresh) > 2 and np.median(np.diff(fresh)) > SHORT_WAIT_S * self._sfreq
        return len(lateness) >= self._second and not is_chunked

    def _end_block(self) -> float:
        """Note the last second's promptest sample, and give the seconds that the floor now shows lost."""
        end = self._block_end - self._first
        block = self._lateness[max(end - self._second, 0) : end]
        self._promptest.append((self._block_end / self._sfreq, block.min(), np.ptp(block)))
        times, lateness, depths = np.array(self._promptest).T
        lost_s = 0.0
        if lateness[-1] - lateness.min() > self._least_s:
            floor = find_floor(times, lateness, self._least_s + min(np.median(depths), DEEPEST_BURST_S))
            rises = [rise for rise in floor.rises if rise.after < floor.n_certain]
            lost_s = sum(rise.duration_s for rise in rises)
            for _ in range(rises[-1].after if rises else 0):
                self._promptest.popleft()
            # Where the sender was last seen to have caught up, since drift moves the floor.
            lateness = lateness[max(floor.n_certain - 3, 0) :]
        self._floor_s = float(lateness.min())
        self.late_s = float(block.mean()) - self._floor_s
        return lost_s
