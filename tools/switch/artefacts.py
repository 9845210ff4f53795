"""Simulated blinks and jaw clenches, added to real rest."""

import numpy as np
from scipy import signal

from rtcx import Recording
from rtcx._utils.arrays import Floats

EVERY_S = 9.0
BLINK_UV = 60.0
"""At the FC row: that of a blink of about 300 µV at the forehead."""
CLENCH_S = 2.0


def onsets_in(recording: Recording) -> Floats:
    return np.arange(10.0, recording.duration - 5, EVERY_S)


def with_blinks(recording: Recording) -> Recording:
    """Three hard blinks at each onset: the lid shuts in 50 ms and opens in 150."""
    since_s = _times(recording) - (onsets_in(recording)[:, np.newaxis] + (0.3, 0.9, 1.5)).reshape(-1, 1)
    shape = np.exp(-((since_s / np.where(since_s < 0, 0.035, 0.1)) ** 2)).sum(axis=0)
    reach = [1.0 if name[0] in "FA" else 0.35 if "P" in name.upper() else 0.6 for name in recording.channels]
    return _plus(recording, BLINK_UV * np.outer(reach, shape))


def with_clenches(recording: Recording, rms_uv: float, seed: int = 0) -> Recording:
    """Muscle noise from 15 Hz up, `rms_uv` at C5 and C6 and less towards the midline.

    Half of its power is each electrode's own, and half is shared by those on its side.
    """
    random, times = np.random.default_rng(seed), _times(recording)
    columns = np.array([_column(name) for name in recording.channels])
    sides = random.standard_normal((2, len(times)))[columns % 2]
    noise = (random.standard_normal(sides.shape) + sides) / np.sqrt(2)
    noise = signal.sosfilt(signal.butter(2, 15, "high", fs=recording.sfreq, output="sos"), noise)
    since_s = times - onsets_in(recording)[:, np.newaxis]
    envelope = np.clip(np.minimum(since_s, CLENCH_S - since_s) / 0.2, 0, 1).sum(axis=0)
    reach = 0.3 + 0.7 * np.minimum((columns + 1) // 2, 3) / 3
    return _plus(recording, rms_uv * np.outer(reach, envelope) * noise / noise.std())


def _column(name: str) -> int:
    """The number in a 10-10 name: odd on the left, higher away from the midline, and 0 on it."""
    return int("".join(filter(str.isdigit, name)) or 0)


def _times(recording: Recording) -> Floats:
    return np.arange(recording.n_samples) / recording.sfreq


def _plus(recording: Recording, added: Floats) -> Recording:
    return Recording.from_array(
        recording.data + added, recording.sfreq, recording.channels, path=recording.path
    )
