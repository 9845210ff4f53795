"""A simulated subject, for demos and tests. It supports no claim about accuracy on people."""

from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import MOTOR22
from rtcx.markers import FEET, LEFT, RIGHT

SFREQ = 250.0
CHANNELS = (*MOTOR22, "EOG", "EMG")
IMAGERY_S = 4.0

# Columns from the left and rows from the front, in steps of one electrode.
_GRID = np.array(
    [(x, y) for y in (1, 0, -1) for x in (-3, -2, -1, 1, 2, 3)] + [(0, 1), (0, 0), (0, -1), (0, -2)], float
)
# The areas of the right hand, the left hand and the feet, and three more for other tasks.
_AREAS = np.array([(-2.0, 0.0), (2.0, 0.0), (0.0, 0.0), (-3.0, 1.5), (3.0, 1.5), (0.0, -2.0)])
_AREA_OF = {RIGHT: 0, LEFT: 1, FEET: 2}
_FRAME = 1024
_N_BACKGROUND = 16
_BACKGROUND_UV, _SENSOR_UV, _MU_UV, _BETA_UV, _HUM_UV, _BLINK_UV = 9.0, 1.0, 13.0, 6.0, 4.0, 220.0
_REMAINING_RHYTHM = 0.15
# The broadband activity that takes the place of a rhythm that has gone.
_DESYNCHRONISED_UV = 4.0


class Subject:
    """Spatially mixed 1/f noise, mu and beta rhythms over each hand area, blinks and 50 Hz hum.

    As in people, imagery weakens the rhythms and flattens the spectrum, so that the Laplacian Ω rises.
    The same seed and the same `imagine` calls give the same samples, in any sizes of `read`. Another `take`
    is the same subject at another time. With `feet` there are rhythms over the foot area too. Each of
    `tasks` that is no hand or foot gets an area that the others leave free. Without `rhythm` there are no
    rhythms anywhere, so imagery changes nothing.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        take: int = 0,
        feet: bool = False,
        rhythm: bool = True,
        tasks: Sequence[str] = (),
    ) -> None:
        free = [area for area in range(len(_AREAS)) if area not in map(_AREA_OF.get, tasks)]
        others = sorted(set(tasks) - set(_AREA_OF))
        self._area_of = _AREA_OF | {task: free[at % len(free)] for at, task in enumerate(others)}
        n_areas = max([3 if feet else 2, *(self._area_of[task] + 1 for task in tasks)])
        self._random = np.random.default_rng(seed)
        self._mixing = _spread(self._random.uniform((-3.5, -2.5), (3.5, 1.5), (_N_BACKGROUND, 2)), 1.5)
        self._mixing *= _BACKGROUND_UV / np.linalg.norm(self._mixing, axis=1, keepdims=True)
        if take:
            self._random = np.random.default_rng([seed, 0, take])
        self._areas = _spread(_AREAS[:n_areas], 1.1) * rhythm
        self._n_areas = self._areas.shape[1]
        hz = np.linspace(0, SFREQ / 2, _FRAME + 1, dtype=np.float64)
        pink = 1 / np.sqrt(np.maximum(hz, 1.0))
        rhythms = _MU_UV * _unit_power(_peak(hz, 10.5, 1.0)) + _BETA_UV * _unit_power(_peak(hz, 21.0, 2.5))
        white = np.full_like(hz, _SENSOR_UV)
        self._spectra = np.array(
            [_unit_power(pink)] * _N_BACKGROUND + [rhythms] * self._n_areas + [white] * len(CHANNELS)
        )
        self._tail = np.zeros((len(self._spectra), _FRAME))
        self._next_frame()
        self._sources = np.empty((len(self._spectra), 0))
        self._blink_random = np.random.default_rng([seed, 1, take])
        self._blinks_s = [2.0]
        self._imagery: list[tuple[float, int]] = []
        self._count = 0

    @property
    def time_s(self) -> float:
        return self._count / SFREQ

    def imagine(self, task: str) -> None:
        """Weaken the rhythms for a few seconds, over this task's area."""
        if self._area_of.get(task, self._n_areas) < self._n_areas:
            self._imagery = [*self._imagery[-3:], (self.time_s, self._area_of[task])]

    def read(self, n_samples: int) -> Floats:
        """The next (n_channels, n_samples), in microvolts."""
        while self._sources.shape[1] < n_samples:
            self._sources = np.hstack((self._sources, self._next_frame()))
        sources, self._sources = self._sources[:, :n_samples], self._sources[:, n_samples:]
        times_s = (self._count + np.arange(n_samples)) / SFREQ
        self._count += n_samples

        background, rhythms, noise = np.split(sources, [_N_BACKGROUND, _N_BACKGROUND + self._n_areas])
        blinks = self._blinks(times_s)
        gains = self._rhythm_gains(times_s)
        eeg = self._mixing @ background + self._areas @ (rhythms * gains)
        eeg += _DESYNCHRONISED_UV / _SENSOR_UV * (self._areas @ (1 - gains)) * noise[: len(eeg)]
        eeg += np.outer(0.12 * np.exp(_GRID[:, 1] / 1.5), blinks)
        samples: Floats = np.vstack((eeg, blinks, 3 * noise[-1])) + noise
        return samples + _HUM_UV * np.sin(2 * np.pi * 50 * times_s)

    def _next_frame(self) -> Floats:
        """Coloured noise without seams: independent frames, faded into each other at constant power."""
        white = self._random.standard_normal((len(self._spectra), 2 * _FRAME))
        frame = np.fft.irfft(np.fft.rfft(white) * self._spectra)
        frame *= np.sin(np.pi * (np.arange(2 * _FRAME) + 0.5) / (2 * _FRAME))
        joined, self._tail = self._tail + frame[:, :_FRAME], frame[:, _FRAME:]
        return joined

    def _rhythm_gains(self, times_s: Floats) -> Floats:
        gains = np.ones((self._n_areas, len(times_s)))
        for start_s, area in self._imagery:
            rising, falling = times_s - start_s - 0.1, start_s + IMAGERY_S + 1.0 - times_s
            depth = np.clip(np.minimum(rising / 0.3, falling / 1.0), 0, 1)
            gains[area] *= 1 - (1 - _REMAINING_RHYTHM) * depth
        return gains

    def _blinks(self, times_s: Floats) -> Floats:
        while self._blinks_s[-1] < self.time_s + 1:
            self._blinks_s.append(self._blinks_s[-1] + self._blink_random.uniform(4, 12))
        shape: Floats = sum(_peak(times_s, at_s, 0.06) for at_s in self._blinks_s) + np.zeros_like(times_s)
        self._blinks_s = [at_s for at_s in self._blinks_s if at_s > self.time_s - 1]
        return _BLINK_UV * shape


def _spread(centres: Floats, width: float) -> Floats:
    """(n_electrodes, n_sources): how strongly each source reaches each electrode."""
    return _peak(np.linalg.norm(_GRID[:, np.newaxis] - centres, axis=2), 0.0, width)


def _peak(x: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def _unit_power(spectrum: Floats) -> Floats:
    return spectrum / float(np.sqrt(np.mean(spectrum**2)))
