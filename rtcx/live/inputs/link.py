"""How well the samples are getting through: their rate, the share lost, and how far behind they are."""

import math
from collections import deque

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.shortfall import is_patchy, shortfall

RATE_OVER_S = 3.0
RATE_TOLERANCE = 0.03
JUDGE_AFTER_S = 12.0
OUTAGE_S = 2.0
PEAK_OVER_S = 5
SAME_CHUNK_S = 0.02


class LinkMeter:
    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._n_samples = self._n_losses = 0
        self._lost_s = 0.0
        # (count, time) of a prompt sample every few seconds since the last outage, while they are few.
        self._marks: list[tuple[int, float]] = []
        self._ages: deque[tuple[int, float, float]] = deque()
        self._waits_s: deque[float] = deque([0.0, 0.0], maxlen=2)
        self._arrived = math.inf
        self.measured_hz: float | None = None

    @property
    def lost_share(self) -> float | None:
        return self._lost_s / (self._lost_s + self._n_samples / self._sfreq) if self._n_samples else None

    @property
    def chunk_age_s(self) -> float:
        """Lately, the longest that a sample has waited for the rest of its chunk."""
        return max((age_s for _, age_s, _ in self._ages), default=0.0)

    @property
    def chunk_s(self) -> float:
        """How much the sender gathers before it sends, going by its last two waits."""
        return min(*self._waits_s, self.chunk_age_s)

    @property
    def behind_s(self) -> float | None:
        """The peak of the last few seconds, which is steadier to read than the latest value."""
        return max((behind_s for _, _, behind_s in self._ages), default=None)

    def note_loss(self, duration_s: float) -> None:
        self._n_losses += bool(duration_s)
        self._lost_s += duration_s
        if not 0 < duration_s < OUTAGE_S:
            self._marks.clear()

    def note_chunk(self, stamps: Floats, speed: float, arrived: float, late_s: float) -> None:
        """`late_s` is how late the sender's stamps are, in seconds of signal."""
        lateness = stamps * speed - np.arange(len(stamps)) / self._sfreq
        # Of a burst, only the promptest sample says when the amplifier took it.
        promptest = int(lateness.argmin())
        self._mark(self._n_samples + promptest, float(stamps[promptest]) * speed)
        self._n_samples += len(stamps)
        if arrived - self._arrived > SAME_CHUNK_S:
            self._waits_s.append(arrived - self._arrived)
        self._arrived = arrived
        age_s = max(arrived - float(lateness[promptest]) / speed, 0.0)
        second, behind_s = int(arrived), age_s + late_s / speed
        if self._ages and self._ages[-1][0] == second:
            _, most_age_s, most_behind_s = self._ages.pop()
            age_s, behind_s = max(age_s, most_age_s), max(behind_s, most_behind_s)
        self._ages.append((second, age_s, behind_s))
        while self._ages[0][0] < second - PEAK_OVER_S:
            self._ages.popleft()

    def warning(self) -> str | None:
        """Words for a rate that is steadily off, or for many losses."""
        if self.measured_hz and self._marks and self._marks[-1][1] - self._marks[0][1] >= JUDGE_AFTER_S:
            error = self.measured_hz / self._sfreq - 1
            # A backlog moves the rate too, but not by the same amount from the start.
            if abs(error) > RATE_TOLERANCE:
                counts, spans_s = np.diff(self._marks, axis=0).T
                if np.abs((counts / spans_s / self._sfreq - 1) / error - 1).max() < 0.25:
                    return shortfall(self._sfreq, self.measured_hz)
        signal_s = self._n_samples / self._sfreq
        if signal_s > 2 * JUDGE_AFTER_S and is_patchy(self._n_losses, self._lost_s, signal_s):
            return shortfall(self._sfreq, self._n_samples / (signal_s + self._lost_s))
        return None

    def _mark(self, count: int, time_s: float) -> None:
        if not self._marks or (len(self._marks) < 20 and time_s - self._marks[-1][1] >= RATE_OVER_S):
            self._marks.append((count, time_s))
        first_count, first_s = self._marks[0]
        if time_s - first_s >= RATE_OVER_S:
            self.measured_hz = (count - first_count) / (time_s - first_s)
