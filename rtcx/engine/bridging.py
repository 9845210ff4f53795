"""Where short losses were bridged, and which windows they spoil."""

from collections import deque

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Config

# A join may ring for this long in the filters, with up to this many times the channel's usual power.
RINGING_S = 0.3
MOST_RINGING = 4.0


class Bridges:
    """The two ends of a short loss are joined. No sample is made up, so none can pass for a measured one."""

    def __init__(self, config: Config, delay_s: float) -> None:
        self._window_s = config.window.length_s
        self._most_share = config.link.max_lost_share
        self._span = max(1, round((RINGING_S + delay_s) * config.signal.sfreq))
        self._losses: deque[tuple[int, float]] = deque()
        self.to_watch = 0
        """How many more samples belong to the latest join."""

    def clear(self) -> None:
        self._losses.clear()
        self.to_watch = 0

    def add(self, position: int, duration_s: float, before: Floats) -> None:
        """`before` is the (n_channels, n) preprocessed signal up to the join, which is at `position`."""
        self._losses.append((position, duration_s))
        if before.shape[1] >= self._span:
            self.to_watch = self._span
            self._level = before.mean(axis=1, keepdims=True)
            self._allowed = MOST_RINGING * self._span * before.var(axis=1)
            self._energy = np.zeros((len(before), 1))

    def ringing(self, signal: Floats) -> Bools:
        """The channels on which the join has proved loud, as it does with strong mains hum."""
        watched = signal[:, : self.to_watch]
        self.to_watch -= watched.shape[1]
        # Added in order, so that chunking cannot change a bit.
        energy = np.cumsum(np.hstack((self._energy, (watched - self._level) ** 2)), axis=1)
        self._energy = energy[:, -1:]
        is_loud: Bools = energy[:, -1] > self._allowed
        return is_loud

    def lacks_too_much(self, start: int) -> bool:
        """Of the window that begins at `start`. Windows come in order."""
        while self._losses and self._losses[0][0] <= start:
            self._losses.popleft()
        if not self._losses:
            return False
        lost_s = sum(duration_s for _, duration_s in self._losses)
        return lost_s > self._most_share * (self._window_s + lost_s)
