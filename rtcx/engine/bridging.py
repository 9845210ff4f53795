"""Track the short losses of samples that were bridged, and find the windows that they make unusable."""

from collections import deque

import numpy as np

from rtcx._utils.arrays import Bools, Floats
from rtcx.config import Config

# After a join, the filters may ring for RINGING_S, with up to this multiple of the channel's recent power.
RINGING_S = 0.3
MAX_RINGING_RATIO = 4.0


class Bridges:
    """The recent bridged losses.

    A short loss is bridged by joining the samples on either side of it. Nothing is interpolated, so invented
    samples can never be mistaken for measured ones.
    """

    def __init__(self, config: Config, delay_s: float) -> None:
        self._window_s = config.window.length_s
        self._max_lost_share = config.link.max_lost_share
        self._span = max(1, round((RINGING_S + delay_s) * config.signal.sfreq))
        self._losses: deque[tuple[int, float]] = deque()
        self.n_to_check = 0
        """The number of samples after the latest join that have yet to be checked for ringing."""

    def clear(self) -> None:
        self._losses.clear()
        self.n_to_check = 0

    def add(self, position: int, duration_s: float, before: Floats) -> None:
        """Record a join at sample `position`. `before` is the filtered signal up to it, (n_channels, n)."""
        self._losses.append((position, duration_s))
        if before.shape[1] >= self._span:
            self.n_to_check = self._span
            self._level = before.mean(axis=1, keepdims=True)
            self._max_energy = MAX_RINGING_RATIO * self._span * before.var(axis=1)
            self._energy = np.zeros((len(before), 1))

    def ringing(self, signal: Floats) -> Bools:
        """Check the next samples after a join, and return which channels ring too much.

        Strong mains noise, for example, makes the filters ring at a join.
        """
        watched = signal[:, : self.n_to_check]
        self.n_to_check -= watched.shape[1]
        # Sum sample by sample, so that the result is the same to the last bit for any chunk size.
        energy = np.cumsum(np.hstack((self._energy, (watched - self._level) ** 2)), axis=1)
        self._energy = energy[:, -1:]
        is_ringing: Bools = energy[:, -1] > self._max_energy
        return is_ringing

    def has_lost_too_much(self, start: int) -> bool:
        """Return whether too much was lost from the window that begins at `start`.

        `start` must not decrease between calls.
        """
        while self._losses and self._losses[0][0] <= start:
            self._losses.popleft()
        if not self._losses:
            return False
        lost_s = sum(duration_s for _, duration_s in self._losses)
        return lost_s > self._max_lost_share * (self._window_s + lost_s)
