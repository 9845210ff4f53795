"""What the kernels must equal, written to be obvious, and the windows that they are tried on."""

import functools

import numpy as np

import rtcx
from rtcx.engine.windows import Windower
from rtcx.measures.streaming import Layout, Window
from rtcx.simulation.subject import CHANNELS, SFREQ, Subject


def embedding(x, m, lag):
    n_rows = np.shape(x)[-1] - (m - 1) * lag
    return np.array([channel[j * lag :][:n_rows] for channel in np.atleast_2d(x) for j in range(m)]).T


def svd_shares(x, m, lag):
    values = np.linalg.svd(embedding(x, m, lag), compute_uv=False)
    return values / values.sum()


def svd_omega(x, m=20, lag=1):
    return 2 ** -sum(share * np.log2(share) for share in svd_shares(x, m, lag) if share > 0)


def naive_counts(x, m=2, r=0.2):
    """Every pair of the N - m templates, with the inner loop over the later template left to NumPy."""
    templates, tolerance = embedding(x, m + 1, 1), r * np.std(x)
    shorter = longer = 0
    for i, template in enumerate(templates):
        close = np.abs(templates[i + 1 :] - template) <= tolerance
        shorter += close[:, :m].all(axis=1).sum()
        longer += close.all(axis=1).sum()
    return [shorter, longer]


def layout(x, window, hop, channels=None):
    return Layout(125.0, window, hop, channels or tuple(f"ch{k}" for k in range(len(x))))


def windows(x, window, hop):
    for start in range(0, x.shape[1] - window + 1, hop):
        yield Window(x[:, start : start + window].copy(), np.ones(len(x), bool), continues=start > 0)


@functools.cache
def eeg(data, kind):
    """22 channels, simulated if `data` is None: whole microvolts, full of ties, or at 125 Hz and 8–30 Hz."""
    if data:
        recording = rtcx.read_recording(data / "eegmmidb" / "S001R04.edf")
    else:
        samples = Subject().read(19_200).round()
        recording = rtcx.Recording.from_array(samples, SFREQ, CHANNELS)
    raw = recording.data[:, :19_200]
    if kind == "raw":
        return raw[:22]
    blocks, windower = [], Windower(rtcx.Config(), recording.sfreq, recording.channels)
    windower.on_signal = lambda block: blocks.append(block.copy())
    list(windower.push(raw))
    return np.hstack(blocks)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 20, shape)
