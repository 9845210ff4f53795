"""Extra passes over a recording for its report: two reference detectors (mu power and Ω) and v* maps."""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import CENTRAL_ARRAY, find
from rtcx.config import Config, Names, Signal
from rtcx.errors import InputError, InputWarning
from rtcx.files.recording import Recording
from rtcx.measures import registry
from rtcx.measures.streaming import Layout
from rtcx.study.core.run_engine import Analysis, iter_windows, run_engine

MU_POWER = "mu_power_fraction"
WIDE_BAND = Signal.checked({"band_hz": (1.0, 40.0)})
HAND_CHANNELS = ("C3", "C4")
MAP_STARTS_S = range(-2, 4)
MAP_WARM_UP_S = 30


def run_mu_power(recording: Recording, config: Config) -> Analysis | None:
    """Run Roberts' reference detector: the step test for dips in the fraction of power at 8 to 12 Hz.

    It filters to a wide band of its own, because within 8 to 30 Hz the total power falls along with the mu
    power. Return None if the recording lacks C3 or C4, or its sampling rate is too low.
    """
    if recording.sfreq <= 2 * WIDE_BAND.band_hz[1] or not _has_channels(recording, HAND_CHANNELS):
        return None
    detector = {"test": "step", "measure": MU_POWER, "channels": HAND_CHANNELS, "direction": "dip", "span": 1}
    return _run_detector(recording, config, HAND_CHANNELS, WIDE_BAND, config.detector.model_dump() | detector)


def run_omega(recording: Recording, config: Config) -> Analysis | None:
    """Run the default untrained test, with the config's montage, filters and windows."""
    if not _has_channels(recording, HAND_CHANNELS):
        return None
    montage = config.montage
    if not isinstance(montage, str):
        montage = (*montage, *(name for name in HAND_CHANNELS if not find(name, montage)))
    return _run_detector(
        recording, config, montage, config.signal, {"refractory_s": config.detector.refractory_s}
    )


def _run_detector(
    recording: Recording, config: Config, montage: str | Names, signal: Signal, detector: dict[str, Any]
) -> Analysis | None:
    """Run a detector without other measures. Return None if the config's windows do not suit it."""
    # The main run has already warned about any missing channels.
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        detector_only = Config(
            montage=montage,
            measures=(),
            signal=signal,
            window=config.window,
            quality=config.quality,
            detector=detector,
        )
        return run_engine(recording, detector_only)
    return None


def _has_channels(recording: Recording, names: tuple[str, ...]) -> bool:
    return all(len(find(name, recording.channels)) == 1 for name in names)


def focus_around(recording: Recording, config: Config, onset: float) -> dict[str, Floats]:
    """Return maps of |v*| for the one-second windows around `onset`, keyed by their titles.

    Each map is a (3, 6) grid over the central electrodes. Windows with any bad channel are left out.
    """
    if not _has_channels(recording, CENTRAL_ARRAY) or config.signal.sfreq < 2 * len(CENTRAL_ARRAY):
        return {}
    config = config.replace(montage=CENTRAL_ARRAY, window={"length_s": 1, "hop_s": 1})
    excerpt, cue_s = _excerpt(recording, onset)
    layout = Layout(config.signal.sfreq, config.window_samples, config.hop_samples, CENTRAL_ARRAY)
    stream = registry.open_stream("focus_map", layout, {})
    maps = {}
    for cut in iter_windows(excerpt, config):
        weights, start = np.asarray(stream.update(cut.window)), round(cut.time - cue_s) - 1
        if start in MAP_STARTS_S and len(weights) == len(CENTRAL_ARRAY) and np.isfinite(weights).all():
            maps[f"{start} to {start + 1} s".replace("-", "−")] = np.abs(weights).reshape(3, 6)
    return maps


def _excerpt(recording: Recording, onset: float) -> tuple[Recording, float]:
    """Return the gap-free part of the recording around `onset`, and the time of `onset` within it.

    The excerpt starts a whole number of seconds before `onset`, so that the windows line up with the cue.
    """
    earlier = [gap for gap in recording.gaps if gap.onset <= onset]
    first, first_s = (earlier[-1].sample, earlier[-1].onset + earlier[-1].duration) if earlier else (0, 0.0)
    last = min([gap.sample for gap in recording.gaps[len(earlier) :]], default=recording.n_samples)
    before_s = min(math.floor(onset - first_s), MAP_WARM_UP_S)
    start = first + round((onset - first_s - before_s) * recording.sfreq)
    stop = min(start + round((before_s + MAP_STARTS_S.stop + 0.5) * recording.sfreq), last)
    n_samples = max(stop - start, 0)
    rows = [find(name, recording.channels)[0] for name in CENTRAL_ARRAY]
    data = np.empty((len(rows), n_samples))
    for block in recording.blocks(start):
        if (at := block.start - start) >= n_samples:
            break
        data[:, at : at + block.data.shape[1]] = block.data[rows, : n_samples - at]
    return Recording.from_array(data, recording.sfreq, CENTRAL_ARRAY), before_s
