"""A simulated subject, for demos and tests. It supports no claim about accuracy on people."""

from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import MOTOR22
from rtcx.markers import FEET, LEFT, RIGHT

SFREQ = 250.0
CHANNELS = (*MOTOR22, "EOG", "EMG")
IMAGERY_S = 4.0

# The (x, y) of each channel of MOTOR22, in electrode spacings from Cz. x points right and y to the nose.
_ELECTRODE_GRID = np.array(
    [(x, y) for y in (1, 0, -1) for x in (-3, -2, -1, 1, 2, 3)] + [(0, 1), (0, 0), (0, -1), (0, -2)], float
)
# The centres of the cortical areas of the right hand, the left hand and the feet, and of three other tasks.
_AREAS = np.array([(-2.0, 0.0), (2.0, 0.0), (0.0, 0.0), (-3.0, 1.5), (3.0, 1.5), (0.0, -2.0)])
_AREA_OF = {RIGHT: 0, LEFT: 1, FEET: 2}
_FRAME_SAMPLES = 1024
_N_BACKGROUND = 16
_BACKGROUND_UV, _SENSOR_UV, _MU_UV, _BETA_UV, _HUM_UV, _BLINK_UV = 9.0, 1.0, 13.0, 6.0, 4.0, 220.0
# The fraction of a rhythm's amplitude that remains during imagery.
_REMAINING_RHYTHM = 0.15
# The broadband activity that replaces a suppressed rhythm.
_DESYNCHRONISED_UV = 4.0


class Subject:
    """A source of synthetic EEG: spatially mixed 1/f noise, mu and beta rhythms, blinks and 50 Hz hum.

    The rhythms come from the two hand areas. As in people, imagery weakens them and flattens the spectrum, so
    that the Laplacian Ω rises. The same seed and the same `imagine` calls give the same samples, however many
    are read at a time.

    A different `take` gives the same subject with new noise, like a second recording. `feet` adds rhythms
    over the foot area. Each of `tasks` other than a hand or the feet is assigned an area that those do not
    use. With `rhythm=False` there are no rhythms, so imagery changes nothing.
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
        self._rng = np.random.default_rng(seed)
        self._mixing = _source_gains(self._rng.uniform((-3.5, -2.5), (3.5, 1.5), (_N_BACKGROUND, 2)), 1.5)
        self._mixing *= _BACKGROUND_UV / np.linalg.norm(self._mixing, axis=1, keepdims=True)
        if take:
            self._rng = np.random.default_rng([seed, 0, take])
        # Multiplying by False sets every gain to zero.
        self._areas = _source_gains(_AREAS[:n_areas], 1.1) * rhythm
        self._n_areas = self._areas.shape[1]
        hz = np.linspace(0, SFREQ / 2, _FRAME_SAMPLES + 1, dtype=np.float64)
        pink = 1 / np.sqrt(np.maximum(hz, 1.0))
        rhythms = _MU_UV * _unit_power(_gaussian(hz, 10.5, 1.0)) + _BETA_UV * _unit_power(
            _gaussian(hz, 21.0, 2.5)
        )
        white = np.full_like(hz, _SENSOR_UV)
        self._spectra = np.array(
            [_unit_power(pink)] * _N_BACKGROUND + [rhythms] * self._n_areas + [white] * len(CHANNELS)
        )
        self._tail = np.zeros((len(self._spectra), _FRAME_SAMPLES))
        # Discard the first frame, which fades in from silence.
        self._next_frame()
        self._sources = np.empty((len(self._spectra), 0))
        self._blink_rng = np.random.default_rng([seed, 1, take])
        self._blinks_s = [2.0]
        # The start time and the area of the latest few imagined tasks.
        self._imagery: list[tuple[float, int]] = []
        self._count = 0

    @property
    def time_s(self) -> float:
        """The duration of the signal that has been read so far."""
        return self._count / SFREQ

    def imagine(self, task: str) -> None:
        """Weaken the rhythms over this task's area for a few seconds. Ignore an unknown task."""
        if self._area_of.get(task, self._n_areas) < self._n_areas:
            self._imagery = [*self._imagery[-3:], (self.time_s, self._area_of[task])]

    def read(self, n_samples: int) -> Floats:
        """Return the next samples, with shape (n_channels, n_samples), in microvolts."""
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
        eeg += np.outer(0.12 * np.exp(_ELECTRODE_GRID[:, 1] / 1.5), blinks)
        samples: Floats = np.vstack((eeg, blinks, 3 * noise[-1])) + noise
        return samples + _HUM_UV * np.sin(2 * np.pi * 50 * times_s)

    def _next_frame(self) -> Floats:
        """Generate the next frame of coloured noise for every source.

        Independent frames are cross-faded at constant power, so that the signal has no discontinuities.
        """
        white = self._rng.standard_normal((len(self._spectra), 2 * _FRAME_SAMPLES))
        frame = np.fft.irfft(np.fft.rfft(white) * self._spectra)
        frame *= np.sin(np.pi * (np.arange(2 * _FRAME_SAMPLES) + 0.5) / (2 * _FRAME_SAMPLES))
        joined, self._tail = self._tail + frame[:, :_FRAME_SAMPLES], frame[:, _FRAME_SAMPLES:]
        return joined

    def _rhythm_gains(self, times_s: Floats) -> Floats:
        """Return the gain of each area's rhythms, with shape (n_areas, n_times). It is 1 without imagery."""
        gains = np.ones((self._n_areas, len(times_s)))
        for start_s, area in self._imagery:
            rising, falling = times_s - start_s - 0.1, start_s + IMAGERY_S + 1.0 - times_s
            depth = np.clip(np.minimum(rising / 0.3, falling / 1.0), 0, 1)
            gains[area] *= 1 - (1 - _REMAINING_RHYTHM) * depth
        return gains

    def _blinks(self, times_s: Floats) -> Floats:
        """Return the EOG at these times, in microvolts, with a blink every 4 to 12 s."""
        while self._blinks_s[-1] < self.time_s + 1:
            self._blinks_s.append(self._blinks_s[-1] + self._blink_rng.uniform(4, 12))
        shape: Floats = sum(_gaussian(times_s, at_s, 0.06) for at_s in self._blinks_s) + np.zeros_like(
            times_s
        )
        self._blinks_s = [at_s for at_s in self._blinks_s if at_s > self.time_s - 1]
        return _BLINK_UV * shape


def _source_gains(centres: Floats, width: float) -> Floats:
    """Return the gain from each source to each electrode, with shape (n_electrodes, n_sources)."""
    return _gaussian(np.linalg.norm(_ELECTRODE_GRID[:, np.newaxis] - centres, axis=2), 0.0, width)


def _gaussian(x: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def _unit_power(spectrum: Floats) -> Floats:
    return spectrum / float(np.sqrt(np.mean(spectrum**2)))
