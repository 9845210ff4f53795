"""Measure the quality of the EEG link: the actual sampling rate, the fraction lost, and the delay."""

import math
from collections import deque

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.shortfall import is_patchy, shortfall

RATE_INTERVAL_S = 3.0
RATE_TOLERANCE = 0.03
MIN_OBSERVED_S = 12.0
MIN_OUTAGE_S = 2.0
MAX_CHECKPOINTS = 20
PEAK_WINDOW_S = 5
MAX_GAP_IN_CHUNK_S = 0.02


class LinkMeter:
    """Statistics of the chunks and losses of one EEG stream."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._n_samples = self._n_losses = 0
        self._lost_s = 0.0
        # The (index, time) of one low-latency sample every few seconds since the last outage.
        self._checkpoints: list[tuple[int, float]] = []
        # For each of the last few seconds: (second, longest wait within a chunk, longest total delay).
        self._ages: deque[tuple[int, float, float]] = deque()
        self._chunk_intervals_s: deque[float] = deque([0.0, 0.0], maxlen=2)
        self._last_arrival = math.inf
        self.measured_hz: float | None = None

    @property
    def lost_share(self) -> float | None:
        return self._lost_s / (self._lost_s + self._n_samples / self._sfreq) if self._n_samples else None

    @property
    def chunk_age_s(self) -> float:
        """The longest time that a recent sample has waited for the rest of its chunk."""
        return max((age_s for _, age_s, _ in self._ages), default=0.0)

    @property
    def chunk_s(self) -> float:
        """The duration of the sender's chunks, estimated from the last two intervals between them."""
        return min(*self._chunk_intervals_s, self.chunk_age_s)

    @property
    def behind_s(self) -> float | None:
        """The longest delay of the last few seconds, which is steadier to read than the latest one."""
        return max((behind_s for _, _, behind_s in self._ages), default=None)

    def add_loss(self, duration_s: float) -> None:
        """Count a loss. After an outage, or a loss of unknown length (0), the rate is measured afresh."""
        self._n_losses += bool(duration_s)
        self._lost_s += duration_s
        if not 0 < duration_s < MIN_OUTAGE_S:
            self._checkpoints.clear()

    def add_chunk(self, stamps: Floats, speed: float, arrived: float, late_s: float) -> None:
        """Update the statistics with a chunk. `late_s` is its timestamps' delay, in seconds of signal."""
        offsets_s = stamps * speed - np.arange(len(stamps)) / self._sfreq
        # In a burst, the sample with the lowest latency has the most accurate timestamp.
        earliest = int(offsets_s.argmin())
        self._update_rate(self._n_samples + earliest, float(stamps[earliest]) * speed)
        self._n_samples += len(stamps)
        if arrived - self._last_arrival > MAX_GAP_IN_CHUNK_S:
            self._chunk_intervals_s.append(arrived - self._last_arrival)
        self._last_arrival = arrived
        age_s = max(arrived - float(offsets_s[earliest]) / speed, 0.0)
        second, behind_s = int(arrived), age_s + late_s / speed
        if self._ages and self._ages[-1][0] == second:
            _, max_age_s, max_behind_s = self._ages.pop()
            age_s, behind_s = max(age_s, max_age_s), max(behind_s, max_behind_s)
        self._ages.append((second, age_s, behind_s))
        while self._ages[0][0] < second - PEAK_WINDOW_S:
            self._ages.popleft()

    def warning(self) -> str | None:
        """Return a warning if the rate is consistently wrong or there are many losses, and otherwise None."""
        if (
            self.measured_hz
            and self._checkpoints
            and self._checkpoints[-1][1] - self._checkpoints[0][1] >= MIN_OBSERVED_S
        ):
            error = self.measured_hz / self._sfreq - 1
            # A backlog also changes the measured rate, but not by the same amount in every interval.
            if abs(error) > RATE_TOLERANCE:
                counts, spans_s = np.diff(self._checkpoints, axis=0).T
                interval_errors = counts / spans_s / self._sfreq - 1
                if np.abs(interval_errors / error - 1).max() < 0.25:
                    return shortfall(self._sfreq, self.measured_hz)
        signal_s = self._n_samples / self._sfreq
        if signal_s > 2 * MIN_OBSERVED_S and is_patchy(self._n_losses, self._lost_s, signal_s):
            return shortfall(self._sfreq, self._n_samples / (signal_s + self._lost_s))
        return None

    def _update_rate(self, count: int, time_s: float) -> None:
        if not self._checkpoints or (
            len(self._checkpoints) < MAX_CHECKPOINTS and time_s - self._checkpoints[-1][1] >= RATE_INTERVAL_S
        ):
            self._checkpoints.append((count, time_s))
        first_count, first_s = self._checkpoints[0]
        if time_s - first_s >= RATE_INTERVAL_S:
            self.measured_hz = (count - first_count) / (time_s - first_s)
