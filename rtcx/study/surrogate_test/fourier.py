"""Fourier surrogates: linear noise with the same spectrum and quantisation as a signal."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from rtcx._utils.arrays import Floats

FADE_FRACTION = 0.1
SMOOTHING_BINS = 31
_BATCH_VALUES = 2**22


def close_loop(signal: Floats) -> tuple[Floats, int]:
    """Cross-fade the ends of a signal to make it periodic. Return it and the number of faded samples.

    A Fourier surrogate assumes that its source is periodic. Any jump between the two ends would be spread
    over all its samples as noise, and smooth linear data would then seem more regular than their surrogates.
    Fading the end into the start at constant power removes the jump, and preserves the spectrum of a Gaussian
    process. The faded samples are at the end of the result.
    """
    length = fft.next_fast_len(math.ceil(signal.shape[1] * (1 - FADE_FRACTION)))
    n_faded = max(signal.shape[1] - length, 0)
    mean = signal.mean(axis=1, keepdims=True)
    angle = np.pi / 2 * np.sin(np.pi / 2 * (np.arange(n_faded) + 0.5) / max(n_faded, 1)) ** 2
    loop = signal[:, n_faded:].copy()
    seam = loop[:, loop.shape[1] - n_faded :]
    seam[:] = mean + (seam - mean) * np.cos(angle) + (signal[:, :n_faded] - mean) * np.sin(angle)
    return loop, n_faded


def fourier_surrogates(loop: Floats, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield `count` phase-randomised surrogates, in batches of shape (n, n_channels, n_samples).

    All channels get the same random phase shifts, so each surrogate has the spectra and cross-spectra of
    `loop`.
    """
    spectrum = fft.rfft(loop)
    size = max(_BATCH_VALUES // loop.size, 1)
    for start in range(0, count, size):
        rotations = np.exp(2j * np.pi * rng.random((min(size, count - start), 1, spectrum.shape[1])))
        # The DC bin, and the Nyquist bin if there is one, must stay real.
        rotations[..., 0] = 1
        if loop.shape[1] % 2 == 0:
            rotations[..., -1] = np.sign(rotations[..., -1].real)
        yield fft.irfft(spectrum * rotations, loop.shape[1])


def rounded_like(measured: Floats, loop: Floats, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield Fourier surrogates that are quantised like `measured`, if it is quantised.

    Files usually store integers. The resulting ties change the entropies, so quantised noise would otherwise
    differ from its surrogates.
    """
    steps = np.array([[_quantisation_step(channel)] for channel in measured])
    if not steps.any():
        yield from fourier_surrogates(loop, count, rng)
        return
    # Rounding adds white noise, which the signal already contains. Remove that power first, so that it is not
    # added twice.
    spectrum = fft.rfft(loop)
    power = np.abs(spectrum[:, 1:]) ** 2 / loop.shape[1]
    power = ndimage.convolve1d(power, np.full(SMOOTHING_BINS, 1 / SMOOTHING_BINS), axis=1)
    # The variance of the rounding noise is step² / 12.
    spectrum[:, 1:] *= np.sqrt(np.clip(1 - steps**2 / 12 / np.maximum(power, 1e-300), 0, 1))
    # A step of 0 marks a channel that is not quantised.
    origin, divisor = measured[:, :1], np.where(steps, steps, 1)
    for batch in fourier_surrogates(fft.irfft(spectrum, loop.shape[1]), count, rng):
        yield np.where(steps, origin + steps * np.round((batch - origin) / divisor), batch)


def _quantisation_step(values: Floats) -> float:
    """Return the spacing of the evenly spaced levels that the values take, or 0 if there are none."""
    gaps = np.diff(np.unique(values))
    if not 0 < len(gaps) < 0.9 * len(values):
        return 0.0
    multiples = np.round(gaps / gaps.min())
    step = float(gaps.sum() / multiples.sum())
    return step if np.abs(gaps / step - multiples).max() < 0.1 else 0.0
