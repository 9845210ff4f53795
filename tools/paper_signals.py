"""The synthetic signals of the papers, for their figures and for the tests of their numbers."""

import math

import numpy as np

ROBERTS_SAMPLES = 5000


def deteriorating_sinusoid() -> np.ndarray:
    """Roberts' figure 3. He gives no frequency: this is 10 Hz at 125 Hz."""
    time = np.arange(ROBERTS_SAMPLES)
    mix = np.where(time < 3000, 0, time / ROBERTS_SAMPLES)
    noise = np.random.default_rng(0).normal(size=time.size)
    return (1 - mix) * np.sin(2 * np.pi * 0.08 * time) + mix * noise


def desynchronising_channels() -> np.ndarray:
    """Roberts' equation 13, (3, n_samples). He gives no frequencies."""
    time = np.arange(ROBERTS_SAMPLES)
    mix, phase = time / ROBERTS_SAMPLES, 0.5 * time
    own = np.sin(phase / 2) * np.cos(phase / 3), np.sin(phase / 3), np.sin(phase / 5) * np.cos(phase / 4) ** 2
    return (1 - mix) * np.sin(0.3 * time) + mix * np.array(own)


def gao_map(noise: float = 0.0, n_samples: int = 5000, delta: float = 0.4) -> np.ndarray:
    """Gao's equations 18 and 19: chaos with exponent ln(2 + delta) on small scales, diffusion on large."""
    x, kicks = np.empty(n_samples), noise * np.random.default_rng(0).uniform(-1, 1, n_samples)
    position = 0.1234567
    for index in range(n_samples):
        x[index] = position
        cell = math.floor(position)
        inside = position - cell
        position = cell + (2 + delta) * inside - (1 + delta) * (inside > 0.5) + kicks[index]
    return x


def four_sinusoids(noise: float = 0.0) -> np.ndarray:
    """Marzio's equation 3.6: 3,000 samples at 256 Hz."""
    phase = np.pi * np.arange(3000) / 256
    waves = np.sin(20 * phase) + 0.9 * np.sin(58 * phase) + np.cos(22 * phase) + 1.1 * np.cos(36 * phase)
    return waves + noise * np.random.default_rng(0).normal(size=phase.size)
