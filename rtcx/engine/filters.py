"""Design the causal resampling, band-pass and notch filters.

These are textbook designs, and the tests compare them with scipy.signal. That module is not used here because
importing it would delay the start of a run too much.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.config import Signal
from rtcx.errors import InputError

BUTTERWORTH_ORDER = 4
STOPBAND_DB = 70.0
NOTCH_Q = 15.0
MAX_UPSAMPLING = 32
MAX_TAPS = 40_000
# Limits the number of polyphase filters. If the ratio of the rates needs more, the time of each output sample
# is rounded to 1 / MAX_PHASES of the output period.
MAX_PHASES = 2048


@dataclass(frozen=True)
class Filters:
    """The coefficients of the whole filter chain, from the source's rate to the config's rate and band."""

    up: int
    down: int
    """The resampling ratio: `up` output samples for every `down` input samples."""
    taps: Floats
    """(n_phases, n_taps) at the input rate, newest sample first: the anti-alias filter and the FIR."""
    sections: Floats
    """(n_sections, 7): biquads at the output rate.

    Each row is b0, b1, b2, a1, a2, followed by the two steady-state values for a constant input of 1.
    """
    delay_s: float
    """The total group delay, at the centre of the pass band."""


def design_filters(signal: Signal, input_sfreq: float) -> Filters:
    lowest_hz = max(2 * signal.band_hz[0] if signal.band_hz else 0, signal.sfreq / MAX_UPSAMPLING)
    if input_sfreq <= lowest_hz:
        raise InputError(
            f"The source's rate, {input_sfreq:g} Hz, is too low for this config, which needs more than "
            f"{lowest_hz:g} Hz. Record raw EEG at a higher rate, or lower signal.sfreq and signal.band_hz."
        )
    ratio = Fraction(input_sfreq / signal.sfreq).limit_denominator(100_000)
    n_phases = min(ratio.denominator, math.ceil(MAX_PHASES / ratio))
    response = np.ones(1) if ratio == 1 else _anti_alias(signal, input_sfreq, n_phases)
    if signal.fir_taps:
        fir = _windowed_sinc(np.hamming(signal.fir_taps), signal.fir_cutoff_hz / signal.sfreq)
        response = _cascade(response, fir, float(ratio * n_phases))
    taps = np.pad(response, (0, -len(response) % n_phases)).reshape(-1, n_phases).T
    # Give each phase a DC gain of exactly 1. Otherwise an electrode's offset would turn into a tone.
    taps = np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True))

    biquads = _biquads(signal)
    centre_hz = sum(signal.band_hz) / 2 if signal.band_hz else signal.sfreq / 8
    delay_s = (len(response) - 1) / 2 / n_phases / input_sfreq
    delay_s += _group_delay(biquads, centre_hz / signal.sfreq) / signal.sfreq
    return Filters(ratio.denominator, ratio.numerator, taps, _with_steady_states(biquads), delay_s)


def _anti_alias(signal: Signal, input_sfreq: float, n_phases: int) -> Floats:
    """Design the shortest Kaiser low-pass that keeps the band and stops at the lower Nyquist frequency."""
    stop_hz = min(input_sfreq, signal.sfreq) / 2
    pass_hz = min(signal.band_hz[1] if signal.band_hz else math.inf, 0.8 * stop_hz)
    # The constants here and below are from Kaiser's formulas for the length and the shape of the window.
    length_s = (STOPBAND_DB - 7.95) / (2.285 * 2 * math.pi * (stop_hz - pass_hz))
    if length_s * input_sfreq > MAX_TAPS:
        raise InputError(
            f"{input_sfreq:g} Hz is too far above signal.sfreq ({signal.sfreq:g} Hz) to resample. "
            "Raise signal.sfreq, or downsample at the source."
        )
    fine_sfreq = input_sfreq * n_phases
    window = np.kaiser(math.ceil(length_s * fine_sfreq) + 1, 0.1102 * (STOPBAND_DB - 8.7))
    return _windowed_sinc(window, (pass_hz + stop_hz) / 2 / fine_sfreq)


def _windowed_sinc(window: Floats, cutoff_per_sample: float) -> Floats:
    return window * np.sinc(2 * cutoff_per_sample * (np.arange(len(window)) - (len(window) - 1) / 2))


def _cascade(response: Floats, fir: Floats, spacing: float) -> Floats:
    """Convolve `response` with `fir`, whose taps are `spacing` samples of `response` apart."""
    both = np.zeros(len(response) + round((len(fir) - 1) * spacing))
    for index, weight in enumerate(fir):
        start = round(index * spacing)
        both[start : start + len(response)] += weight * response
    return both


def _biquads(signal: Signal) -> Floats:
    rows = _butterworth(*(edge / signal.sfreq for edge in signal.band_hz)) if signal.band_hz else []
    if signal.notch_hz:
        angle = 2 * math.pi * signal.notch_hz / signal.sfreq
        gain = 1 / (1 + math.tan(angle / NOTCH_Q / 2))
        middle = -2 * gain * math.cos(angle)
        rows.append([gain, middle, gain, middle, 2 * gain - 1])
    return np.array(rows).reshape(-1, 5)


def _butterworth(low: float, high: float) -> list[list[float]]:
    """Design a Butterworth band-pass, or a low-pass if `low` is 0, by the bilinear transform.

    The edges are in cycles per sample.
    """
    lower, upper = math.tan(math.pi * low), math.tan(math.pi * high)
    # One pole of each conjugate pair of the prototype.
    poles = np.exp(1j * np.pi * (0.5 + np.arange(0.5, BUTTERWORTH_ORDER / 2) / BUTTERWORTH_ORDER))
    if low:
        half = poles * (upper - lower) / 2
        spread = np.sqrt(half**2 - lower * upper)
        poles = np.concatenate((half + spread, half - spread))
        numerator = (upper - lower) * np.array([1.0, 0.0, -1.0])
    else:
        poles = poles * upper
        numerator = upper**2 * np.array([1.0, 2.0, 1.0])
    digital = (1 + poles) / (1 - poles)
    return [
        [*(numerator / abs(1 - pole) ** 2), -2 * z.real, abs(z) ** 2]
        for pole, z in zip(poles, digital, strict=True)
    ]


def _with_steady_states(biquads: Floats) -> Floats:
    """Append to each biquad its two steady-state values for a constant input of 1 to the cascade."""
    sections = np.zeros((len(biquads), 7))
    level = 1.0
    for row, (b0, b1, b2, a1, a2) in zip(sections, biquads, strict=True):
        output = level * (b0 + b1 + b2) / (1 + a1 + a2)
        row[:] = b0, b1, b2, a1, a2, output - b0 * level, b2 * level - a2 * output
        level = output
    return sections


def _group_delay(biquads: Floats, frequency: float) -> float:
    """Return the group delay in samples, at a `frequency` in cycles per sample."""
    step = 1e-6
    z = np.exp(-2j * np.pi * np.array([[frequency + step], [frequency + 2 * step]]))
    b0, b1, b2, a1, a2 = biquads.T
    first, second = ((b0 + b1 * z + b2 * z**2) / (1 + a1 * z + a2 * z**2)).prod(axis=1)
    return float(np.angle(first / second) / (2 * np.pi * step))
