"""Recognise the same EEG after it is filtered, resampled, re-referenced, rescaled or cropped.

A copy in another fold, or in a test, passes noise off as detection. The fingerprint works like those of
audio: for each quarter second, whether the log power of each frequency rose more than its neighbour's.
A filter's gain cancels in the rise, and the reference in C3 - C4.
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
STEPS_A_SECOND = 4
LONGEST_S = 3 * 3600
# Overlapping windows raise the variance of the agreement by this much, measured on unrelated recordings.
REDUNDANCY = 1.7
LEAST_CORRELATION = 0.15
LEAST_Z = 7.0
_PREFIX = "2:"
_VERSION_1_SAMPLES = 5000


def fingerprint(recording: Recording, longest_s: float = LONGEST_S) -> str | None:
    """A byte for each step, as text. None for a recording that is flat, or too short or slow to have one."""
    if recording.sfreq <= 2 * FREQUENCIES_HZ[-1]:
        return None
    power = np.concatenate([np.empty((0, len(FREQUENCIES_HZ))), *_spectra(recording, longest_s)])
    with np.errstate(all="ignore"):
        rises = np.log(power[STEPS_A_SECOND:] / power[:-STEPS_A_SECOND])
        # A step with no signal gets the byte 0, which matches nothing.
        bits = (np.diff(rises) > 1e-6) & np.isfinite(rises).all(axis=1, keepdims=True)
    return _PREFIX + base64.b64encode(np.packbits(bits).tobytes()).decode() if bits.any() else None


def _spectra(recording: Recording, longest_s: float) -> Iterator[Floats]:
    """The power at FREQUENCIES_HZ in one-second windows, a block of the recording at a time."""
    sfreq, width = recording.sfreq, round(recording.sfreq)
    sites = [row for name in ("C3", "C4", "Cz", *MOTOR22) for row in find(name, recording.channels)[:1]]
    first, *second = list(dict.fromkeys([*sites, *range(len(recording.channels))]))[:2]
    waves = np.exp(2j * np.pi * np.outer(np.arange(width) / sfreq, FREQUENCIES_HZ))
    waves *= np.hanning(width)[:, np.newaxis]
    n_samples = min(recording.n_samples, round(longest_s * sfreq))
    starts = np.arange(0, n_samples - width, sfreq / STEPS_A_SECOND).round().astype(int)
    held = np.empty(0)
    for block in recording.blocks():
        if not len(starts):
            return
        end = block.start + block.data.shape[1]
        with np.errstate(all="ignore"):
            held = np.append(held[-width:], block.data[first] - block.data[second].sum(axis=0))
            ready, starts = np.split(starts, [np.searchsorted(starts, end - width, "right")])
            if not len(ready):
                continue
            windows = sliding_window_view(held, width)[ready - (end - len(held))]
            power = np.abs((windows - windows[:, :1]) @ waves) ** 2
        yield power


def are_copies(one: str | None, other: str | None) -> bool:
    """Whether two fingerprints agree far beyond chance, at any offset from each other."""
    a, b = _signs(one), _signs(other)
    if not (a.size and b.size):
        return False
    size = 1 << (a.shape[1] + b.shape[1]).bit_length()

    def summed_products(x: Floats, y: Floats) -> Floats:
        return np.fft.irfft((np.fft.rfft(x, size) * np.fft.rfft(y, size).conj()).sum(axis=0), size)

    agreement, n_bits = summed_products(a, b), len(a) * summed_products(a[:1] ** 2, b[:1] ** 2).clip(1)
    needed = np.maximum(LEAST_CORRELATION * n_bits, LEAST_Z * np.sqrt(REDUNDANCY * n_bits))
    return bool(np.any(agreement > needed))


def _signs(mark: str | None) -> Floats:
    """(8, n_steps) of 1 and -1, with 0 for no signal. Empty for anything but a fingerprint."""
    try:
        packed = base64.b64decode(mark.removeprefix(_PREFIX)) if mark and mark.startswith(_PREFIX) else b""
    except (binascii.Error, ValueError):
        packed = b""
    steps = np.frombuffer(packed, np.uint8)
    signs: Floats = (2.0 * np.unpackbits(steps[np.newaxis], axis=0) - 1) * (steps > 0)
    return signs


def was_fitted_on(model: Model, recording: Recording) -> bool:
    if any(each.startswith(_PREFIX) for each in model.fingerprints):
        mark = fingerprint(recording)
        return any(are_copies(mark, each) for each in model.fingerprints)
    # A version 1 model holds a hash of where its channels first rise.
    rows = [row for name in model.channels for row in find(name, recording.channels)]
    start = recording.read(0, _VERSION_1_SAMPLES)[rows]
    rises = np.packbits(start[:, 1:] > start[:, :-1])
    return hashlib.sha256(rises.tobytes()).hexdigest()[:16] in model.fingerprints


def distinct_recordings(recordings: Sequence[Recording]) -> list[Recording]:
    """Without copies of an earlier one, or simulated ones beside real ones. Each that goes is a warning."""
    has_real = not all(recording.stored.get("simulated") for recording in recordings)
    kept: list[tuple[Recording, str | None]] = []
    for recording in recordings:
        name = recording.name
        if has_real and recording.stored.get("simulated"):
            warn(f"{name} is a rehearsal on the simulated subject, so it is left out.")
            continue
        mark = fingerprint(recording)
        if originals := [each.name for each, its_mark in kept if are_copies(mark, its_mark)]:
            warn(f"{name} is the same recording as {originals[0]}, or a copy of it, so it is left out.")
        else:
            kept.append((recording, mark))
    return [recording for recording, _ in kept]
