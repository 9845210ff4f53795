"""Recognise a copy of a recording, even if it was filtered, resampled, re-referenced, rescaled or cropped.

If a copy of the training data is in another fold or in a test, noise can look like detection. The method
follows audio fingerprinting. Every quarter second, it stores one bit per frequency: whether the log power
increased more than at the neighbouring frequency. A filter's gain cancels out in the change over time, and
the reference cancels out because the signal is C3 - C4.
"""

import base64
import binascii
import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import MOTOR22, find
from rtcx.detect.model import Model
from rtcx.errors import warn
from rtcx.files.recording import Recording

FREQUENCIES_HZ = np.arange(8, 25, 2)
STEPS_PER_SECOND = 4
MAX_DURATION_S = 3 * 3600
# Overlapping windows multiply the variance of the agreement by this factor (measured on unrelated
# recordings).
VARIANCE_INFLATION = 1.7
MIN_CORRELATION = 0.15
MIN_Z = 7.0
_PREFIX = "2:"
_VERSION_1_SAMPLES = 5000


def fingerprint(recording: Recording, max_duration_s: float = MAX_DURATION_S) -> str | None:
    """Return the fingerprint of a recording as text, encoding one byte per quarter second.

    Return None if the recording is flat or too short, or if its sampling rate is too low.
    """
    if recording.sfreq <= 2 * FREQUENCIES_HZ[-1]:
        return None
    power = np.concatenate([np.empty((0, len(FREQUENCIES_HZ))), *_spectra(recording, max_duration_s)])
    with np.errstate(all="ignore"):
        log_changes = np.log(power[STEPS_PER_SECOND:] / power[:-STEPS_PER_SECOND])
        # A step with no signal gets the byte 0, which matches nothing.
        bits = (np.diff(log_changes) > 1e-6) & np.isfinite(log_changes).all(axis=1, keepdims=True)
    return _PREFIX + base64.b64encode(np.packbits(bits).tobytes()).decode() if bits.any() else None


def _spectra(recording: Recording, max_duration_s: float) -> Iterator[Floats]:
    """Yield the power at FREQUENCIES_HZ in one-second windows, for one block of the recording at a time."""
    sfreq, width = recording.sfreq, round(recording.sfreq)
    sites = [row for name in ("C3", "C4", "Cz", *MOTOR22) for row in find(name, recording.channels)[:1]]
    first, *second = list(dict.fromkeys([*sites, *range(len(recording.channels))]))[:2]
    waves = np.exp(2j * np.pi * np.outer(np.arange(width) / sfreq, FREQUENCIES_HZ))
    waves *= np.hanning(width)[:, np.newaxis]
    n_samples = min(recording.n_samples, round(max_duration_s * sfreq))
    starts = np.arange(0, n_samples - width, sfreq / STEPS_PER_SECOND).round().astype(int)
    buffered = np.empty(0)
    for block in recording.blocks():
        if not len(starts):
            return
        end = block.start + block.data.shape[1]
        with np.errstate(all="ignore"):
            buffered = np.append(buffered[-width:], block.data[first] - block.data[second].sum(axis=0))
            ready, starts = np.split(starts, [np.searchsorted(starts, end - width, "right")])
            if not len(ready):
                continue
            windows = sliding_window_view(buffered, width)[ready - (end - len(buffered))]
            power = np.abs((windows - windows[:, :1]) @ waves) ** 2
        yield power


def are_copies(one: str | None, other: str | None) -> bool:
    """Return whether two fingerprints agree far more than by chance, at any time offset."""
    a, b = _signs(one), _signs(other)
    if not (a.size and b.size):
        return False
    size = 1 << (a.shape[1] + b.shape[1]).bit_length()

    def summed_products(x: Floats, y: Floats) -> Floats:
        return np.fft.irfft((np.fft.rfft(x, size) * np.fft.rfft(y, size).conj()).sum(axis=0), size)

    agreement, n_bits = summed_products(a, b), len(a) * summed_products(a[:1] ** 2, b[:1] ** 2).clip(1)
    needed = np.maximum(MIN_CORRELATION * n_bits, MIN_Z * np.sqrt(VARIANCE_INFLATION * n_bits))
    return bool(np.any(agreement > needed))


def _signs(text: str | None) -> Floats:
    """Decode a fingerprint to an array of shape (8, n_steps) of 1 and -1, with 0 where there was no signal.

    The array is empty if the text is not a valid fingerprint.
    """
    try:
        packed = base64.b64decode(text.removeprefix(_PREFIX)) if text and text.startswith(_PREFIX) else b""
    except (binascii.Error, ValueError):
        packed = b""
    steps = np.frombuffer(packed, np.uint8)
    signs: Floats = (2.0 * np.unpackbits(steps[np.newaxis], axis=0) - 1) * (steps > 0)
    return signs


def was_fitted_on(model: Model, recording: Recording) -> bool:
    """Return whether the model was fitted on this recording, or on a copy of it."""
    if any(each.startswith(_PREFIX) for each in model.fingerprints):
        own_fingerprint = fingerprint(recording)
        return any(are_copies(own_fingerprint, each) for each in model.fingerprints)
    # A version 1 model stores a hash of which of the first samples are higher than the sample before.
    rows = [row for name in model.channels for row in find(name, recording.channels)]
    start = recording.read(0, _VERSION_1_SAMPLES)[rows]
    increases = np.packbits(start[:, 1:] > start[:, :-1])
    return hashlib.sha256(increases.tobytes()).hexdigest()[:16] in model.fingerprints


def distinct_recordings(recordings: Sequence[Recording]) -> list[Recording]:
    """Drop copies of an earlier recording, and simulated recordings if there are real ones too.

    Each recording that is dropped gives a warning.
    """
    has_real = not all(recording.stored.get("simulated") for recording in recordings)
    kept: list[tuple[Recording, str | None]] = []
    for recording in recordings:
        name = recording.name
        if has_real and recording.stored.get("simulated"):
            warn(f"{name} is a rehearsal on the simulated subject, so it is left out.")
            continue
        own_fingerprint = fingerprint(recording)
        if originals := [
            each.name for each, other_fingerprint in kept if are_copies(own_fingerprint, other_fingerprint)
        ]:
            warn(f"{name} is the same recording as {originals[0]}, or a copy of it, so it is left out.")
        else:
            kept.append((recording, own_fingerprint))
    return [recording for recording, _ in kept]
