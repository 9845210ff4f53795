"""Measure how the EEG over the hand areas changes from before each cue to the middle of its task."""

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import find
from rtcx.config import Config
from rtcx.files.recording import Recording
from rtcx.measures.embedding_svd import omega_temporal
from rtcx.measures.sampen import sample_entropy
from rtcx.study.core.run_engine import iter_windows
from rtcx.study.scoring.trials import SAME_MOMENT_S, Trials

SITES = ("C3", "C4")
BANDS_HZ = {"mu": (8, 13), "beta": (13, 30)}
MEASURES = (*BANDS_HZ, "omega", "sample_entropy")
COLUMNS = tuple(f"{measure}_change_{site}" for measure in MEASURES for site in SITES)
WINDOW_S = 2.0
HOP_S = 0.2


def trial_changes(recording: Recording, config: Config, trials: Trials) -> Floats:
    """Return the change in each measure for each trial, with shape (n_trials, len(COLUMNS)).

    The window in the middle of the task is compared with the window that ends at the cue. Band powers change
    in percent, and the other measures as a difference. A change is NaN if either window fails the quality
    gate, or if the task is shorter than a window.
    """
    sites = [site for site in SITES if find(site, recording.channels)]
    changes = np.full((len(trials), len(MEASURES), len(SITES)), np.nan)
    if sites and trials:
        # Always use the default filters, whatever the run used, so that all rows are comparable.
        settings = Config(
            montage=tuple(sites),
            window={"length_s": WINDOW_S, "hop_s": HOP_S},
            quality=config.quality,
            link=config.link,
            artefacts={"eog": (), "emg": ()},
        )
        ends = np.concatenate((trials.onsets, (trials.onsets + trials.ends + WINDOW_S) / 2))
        windows = _windows_ending_at(ends, recording, settings, len(sites))
        before, during = np.split(_measure(windows, settings.signal.sfreq), 2)
        change, n_bands = during - before, len(BANDS_HZ)
        change[:, :n_bands] *= 100 / before[:, :n_bands]
        changes[..., [SITES.index(site) for site in sites]] = change
        changes[trials.ends - trials.onsets < WINDOW_S - SAME_MOMENT_S] = np.nan
    return changes.reshape(len(trials), len(COLUMNS))


def _windows_ending_at(ends: Floats, recording: Recording, config: Config, n_channels: int) -> Floats:
    """Return the last window before each time, with shape (n_ends, n_channels, n_samples).

    Bad channels and missing windows are NaN.
    """
    windows = np.full((len(ends), n_channels, config.window_samples), np.nan)
    order = np.argsort(ends)
    # The final infinity stops the inner loop once every time has been handled.
    in_order, done = [*ends[order].tolist(), np.inf], 0
    for cut in iter_windows(recording, config):
        while in_order[done] < cut.time + HOP_S:
            if in_order[done] > cut.time - HOP_S / 2:
                windows[order[done], cut.window.good] = cut.window.data[cut.window.good]
            done += 1
    return windows


def _measure(windows: Floats, sfreq: float) -> Floats:
    """Compute MEASURES for each window, with shape (n_windows, len(MEASURES), n_channels)."""
    n_samples = windows.shape[2]
    hz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    power = np.abs(np.fft.rfft(windows * np.hanning(n_samples))) ** 2
    bands = [power[..., (hz >= low) & (hz < high)].sum(axis=2) for low, high in BANDS_HZ.values()]
    return np.stack([*bands, omega_temporal(windows), sample_entropy(windows)], axis=1)
