"""Add an electrode's noise to a real recording, and count what a model then does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcx import Recording
from rtcx._utils.arrays import Bools, Floats
from rtcx.channels.montage import find
from rtcx.study.core.run_engine import Analysis
from rtcx.study.scoring.scores import HIT_SPAN_S, Targets
from rtcx.study.scoring.trials import Clock, find_trials

LOWEST_PINK_HZ = 1.0


class Noise(NamedTuple):
    """Gaussian noise, from `start` to `stop` as shares of the recording."""

    rms_uv: float
    is_pink: bool = False
    start: float = 0.0
    stop: float = 1.0

    def added_to(self, recording: Recording, channel: str) -> Recording:
        n_samples, row = recording.n_samples, find(channel, recording.channels)[0]
        noise = np.random.default_rng(row).standard_normal(n_samples)
        if self.is_pink:
            hz = np.fft.rfftfreq(n_samples, 1 / recording.sfreq)
            gains = (hz >= LOWEST_PINK_HZ) / np.sqrt(np.maximum(hz, LOWEST_PINK_HZ))
            noise = np.fft.irfft(np.fft.rfft(noise) * gains, n_samples)
        span = slice(round(self.start * n_samples), round(self.stop * n_samples))
        data = np.array(recording.data)
        data[row, span] += self.rms_uv * noise[span] / noise.std()
        return with_data(recording, data)

    def covers(self, analysis: Analysis) -> Bools:
        """Return which hops end while the noise lasts."""
        shares = analysis.times / analysis.recording.duration
        return (self.start <= shares) & (shares <= self.stop)


def with_data(recording: Recording, data: Floats) -> Recording:
    gaps = [(gap.sample, gap.duration) for gap in recording.gaps]
    return Recording.from_array(data, recording.sfreq, recording.channels, events=recording.events, gaps=gaps)


def count_followed(analysis: Analysis, onsets: Floats) -> int:
    """Count the onsets that a detection follows. Those that come during bad signal count as missed."""
    times = np.array([each.time for each in analysis.detections])
    return len(Targets(onsets, Clock(analysis.recording.duration), HIT_SPAN_S).latencies(times))


def count_hits(analysis: Analysis, cues: Sequence[str]) -> int:
    return count_followed(analysis, find_trials(analysis.recording, cues).onsets)
