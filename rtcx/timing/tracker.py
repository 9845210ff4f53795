"""Detect dropped samples in a live stream, from the timestamps received so far.

The result does not depend on how the stream is split into chunks. `rtcx.timing.lateness` explains the terms.
"""

import math
import operator
from collections import deque

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.timing.lateness import MAX_BACKLOG_DURATION_S, Loss, find_envelope, tolerance_s

RECENT_S = 4.0
"""The length of signal before a pause over which the link's jitter is measured."""
# The longest that samples are held back after a pause, to see whether the latency falls again. The long wait
# is for a pause too long to bridge. It delays no hop, since the window must fill again after such a loss.
SHORT_WAIT_S = 0.2
LONG_WAIT_S = 3.0
MAX_BURST_JITTER_S = 0.3
"""The most jitter that is attributed to delivery in bursts."""
MIN_LATENCY_FALL_S = 0.02
"""A fall in latency that exceeds the jitter by this much shows that the sender is catching up."""
MAX_FAST_PATH_SAMPLES = 256


class LossTracker:
    """Detect dropped samples from a jump in the timestamps, or from a lasting rise in the minimum latency.

    After a jump (a pause) that exceeds the link's recent jitter, the following samples are held back until it
    is clear whether they were only late. A loss is then reported at the pause, before those samples are
    released. On an unsteady link, only a pause longer than `bridge_s` is examined like this.

    Other losses are found from the envelope of the latency, which is checked once per second of signal. They
    are reported at the sample where they became certain, which is later than where they happened.
    """

    def __init__(self, sfreq: float, bridge_s: float) -> None:
        self._sfreq = sfreq
        self._tolerance_s = tolerance_s(sfreq)
        self._bridge_s = max(bridge_s, self._tolerance_s)
        self._samples_per_s = max(2, round(sfreq))
        self._last_stamp = -math.inf
        self._lost_at_pauses_s = 0.0
        # Timestamps that the fast path has released, and whose latency is not yet computed.
        self._pending_stamps: list[float] = []
        # The latency of each sample from `_first_sample` on, minus the time lost at earlier pauses.
        self._latency = np.empty(0)
        self._first_sample = 0
        # The one-second blocks end midway between the default hops, so that their work delays no decision.
        self._block_end = self._samples_per_s // 2
        # For each block: its end time, its minimum latency, and the range of its latency.
        self._block_minima: deque[tuple[float, float, float]] = deque(
            maxlen=round(2 * MAX_BACKLOG_DURATION_S)
        )
        self._min_latency_s = math.inf
        self.released = 0
        """The number of samples so far that the caller may use. Any later ones are held back."""
        self.late_s = 0.0
        """By how much the mean latency of the latest block exceeded the minimum latency."""

    def push(self, stamps: Floats, *, last: bool = False) -> list[Loss]:
        """Take the timestamps of the next chunk, and return the losses that are now certain, in order.

        With `last`, decide on any open pause at once, and release every sample.
        """
        n_seen = self._first_sample + len(self._latency)
        is_holding = self.released < n_seen
        if (
            not is_holding
            and self.released + len(stamps) < self._block_end
            and 0 < len(stamps) <= MAX_FAST_PATH_SAMPLES
        ):
            # The fast path, for a small chunk without a pause. A decision may be waiting for it, and with
            # cold CPU caches one NumPy call takes longer than all of this plain Python.
            times = stamps.tolist()
            earlier = [self._pending_stamps[-1] if self._pending_stamps else self._last_stamp, *times]
            if max(map(operator.sub, times, earlier)) <= self._tolerance_s:
                self._pending_stamps += times
                self.released += len(times)
                return []
        stamps = np.maximum.accumulate(np.concatenate(([self._last_stamp], self._pending_stamps, stamps)))
        self._last_stamp = float(stamps[-1])
        self._pending_stamps.clear()
        new = stamps[1:] - np.arange(n_seen, n_seen + len(stamps) - 1) / self._sfreq - self._lost_at_pauses_s
        latency = self._latency = np.concatenate((self._latency, new))
        start = max(self.released - self._first_sample, 1)
        self.released = n_seen + len(new)
        losses = []
        jumps_s = latency[start:] - latency[start - 1 : -1]
        for pause in (np.flatnonzero(jumps_s > self._tolerance_s) + start).tolist():
            lost_s = self._loss_at_pause(pause, last)
            if lost_s is None:
                self.released = self._first_sample + pause
                break
            if lost_s:
                losses.append(Loss(self._first_sample + pause, lost_s))
                latency[pause:] -= lost_s
                self._lost_at_pauses_s += lost_s
        while self._block_end <= self.released:
            if lost_s := self._end_block():
                losses.append(Loss(self._block_end, lost_s))
            self._block_end += self._samples_per_s
        n_expired = max(self.released - self._first_sample - round(RECENT_S * self._samples_per_s), 0)
        self._latency = latency[n_expired:]
        self._first_sample += n_expired
        return sorted(losses)

    def delay_s(self, sample: int, stamp: float) -> float:
        """Return how long after a sample's estimated acquisition time its timestamp is."""
        return max(stamp - sample / self._sfreq - self._lost_at_pauses_s - self._min_latency_s, 0.0)

    def _loss_at_pause(self, pause: int, last: bool) -> float | None:
        """Return the seconds lost at a pause: 0 if the samples were only late, or None if it is undecided.

        `pause` is the index in `_latency` of the first sample after the pause.
        """
        before = self._latency[max(pause - round(RECENT_S * self._samples_per_s), 0) : pause]
        # The jitter is the largest recent fall in latency.
        jitter_s = float((np.maximum.accumulate(before) - before).max())
        is_steady = np.ptp(before) < self._tolerance_s and self._has_frequent_timestamps(before)
        baseline_s = float(before[-self._samples_per_s :].min() if is_steady else before[-1])
        threshold_s = self._tolerance_s + jitter_s / 2 if is_steady else self._bridge_s
        if self._latency[pause] - baseline_s <= max(threshold_s, 1.2 * jitter_s):
            return 0.0
        after = self._latency[
            pause : pause + round((LONG_WAIT_S + MAX_BACKLOG_DURATION_S) * self._samples_per_s)
        ]
        missing_s = np.minimum.accumulate(after) - baseline_s
        waited_s = np.arange(len(after)) / self._sfreq + after - after[0]
        is_long = missing_s > self._bridge_s
        # A partial fall within the first burst proves nothing: a buffer may be flushed after a real loss too.
        jitter_s = min(jitter_s, MAX_BURST_JITTER_S)
        burst_end = int(np.searchsorted(waited_s, 2 * jitter_s + SHORT_WAIT_S / (1 if is_long[0] else 4)))
        is_catching_up = missing_s <= threshold_s
        is_catching_up[burst_end:] |= (
            missing_s[burst_end:] < missing_s[min(burst_end, len(after) - 1)] - MIN_LATENCY_FALL_S - jitter_s
        )
        is_decided = is_catching_up | (waited_s >= np.where(is_long, LONG_WAIT_S, SHORT_WAIT_S))
        if not is_decided.any():
            return float(missing_s[-1]) if last else None
        return 0.0 if is_catching_up[decided_at := is_decided.argmax()] else float(missing_s[decided_at])

    def _has_frequent_timestamps(self, latency: Floats) -> bool:
        """Return whether the sender takes a new timestamp at least every SHORT_WAIT_S.

        The samples of one chunk all have the same latency. If chunks are longer than the wait, a late chunk
        therefore cannot be told from a loss in time.
        """
        changes = np.flatnonzero(np.abs(np.diff(latency)) > 1e-4)
        is_chunked = len(changes) > 2 and np.median(np.diff(changes)) > SHORT_WAIT_S * self._sfreq
        return len(latency) >= self._samples_per_s and not is_chunked

    def _end_block(self) -> float:
        """Store the last second's minimum latency, and return the seconds of loss that it confirms."""
        end = self._block_end - self._first_sample
        block = self._latency[max(end - self._samples_per_s, 0) : end]
        self._block_minima.append((self._block_end / self._sfreq, block.min(), np.ptp(block)))
        times, latency, jitters_s = np.array(self._block_minima).T
        lost_s = 0.0
        if latency[-1] - latency.min() > self._tolerance_s:
            envelope = find_envelope(
                times, latency, self._tolerance_s + min(np.median(jitters_s), MAX_BURST_JITTER_S)
            )
            steps = [step for step in envelope.steps if step.after < envelope.n_confirmed]
            lost_s = sum(step.duration_s for step in steps)
            for _ in range(steps[-1].after if steps else 0):
                self._block_minima.popleft()
            # Drift moves the minimum latency, so take it only from where the sender last caught up.
            latency = latency[max(envelope.n_confirmed - 3, 0) :]
        self._min_latency_s = float(latency.min())
        self.late_s = float(block.mean()) - self._min_latency_s
        return lost_s
