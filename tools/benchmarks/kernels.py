"""Sample entropy and temporal Ω, by the streams that the engine runs, against other libraries on real EEG."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import antropy
import neurokit2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import rtcx
from rtcx.engine.windows import Windower
from rtcx.measures import registry
from rtcx.measures.streaming import Layout, Window
from tools.benchmarks.timing import race
from tools.data import DATA

SIZES = ((22, 500, 125), (128, 400, 400), (22, 4000, 1000))
"""Channels, window and hop."""
RECORDINGS = ("S001R04.edf", "S001R08.edf")
M = 20
AGREEMENT = 1e-6
MOST_WINDOWS = 60
# The rivals are slow and keep nothing from window to window, so they are timed on a few of the same windows.
RIVAL_SAMPLES = 45_000

Rival = Callable[[np.ndarray], np.ndarray]


def each_channel(measure: Callable[[np.ndarray], float]) -> Rival:
    return lambda window: np.array([measure(channel) for channel in window])


def batched_gram(window: np.ndarray) -> np.ndarray:
    embedding = np.ascontiguousarray(sliding_window_view(window, window.shape[1] - M + 1, axis=1))
    singular = np.sqrt(np.linalg.eigvalsh(embedding @ embedding.transpose(0, 2, 1)).clip(1e-300))
    shares = singular / singular.sum(axis=1, keepdims=True)
    return np.exp(-(shares * np.log(shares)).sum(axis=1))


RIVALS: dict[str, dict[str, Rival]] = {
    "sample_entropy": {
        "antropy": each_channel(antropy.sample_entropy),
        "neurokit2": each_channel(lambda x: neurokit2.entropy_sample(x, tolerance=0.2 * x.std())[0]),
    },
    "omega_temporal": {
        "antropy": each_channel(lambda x: 2 ** antropy.svd_entropy(x, order=M)),
        "neurokit2": each_channel(lambda x: 2 ** neurokit2.entropy_svd(x, dimension=M)[0]),
        "NumPy Gram": batched_gram,
    },
}


def preprocessed(path: Path) -> np.ndarray:
    """Every channel of a recording as the engine's measures see it: at 125 Hz, from 8 to 30 Hz."""
    recording, blocks = rtcx.read_recording(path), []
    windower = Windower(rtcx.Config(montage="all"), recording.sfreq, recording.channels)
    windower.on_signal = lambda block: blocks.append(block.copy())
    # The last seconds can be padding.
    list(windower.push(recording.data[:, : round(120 * recording.sfreq)]))
    return np.hstack(blocks)


def stream_runner(name: str, windows: list[np.ndarray], hop: int) -> Callable[[], list[np.ndarray]]:
    """A run over all windows. The first starts from nothing, and that is timed too."""
    n_channels, length = windows[0].shape
    stream = registry.open_stream(name, Layout(125.0, length, hop, tuple(map(str, range(n_channels)))), {})
    good = np.ones(n_channels, bool)
    return lambda: [stream.update(Window(data, good, continues=k > 0)) for k, data in enumerate(windows)]


def run_all(rival: Rival, windows: list[np.ndarray]) -> list[np.ndarray]:
    return [rival(window) for window in windows]


def compare(name: str, windows: list[np.ndarray], hop: int) -> tuple[float, dict[str, float], float]:
    """Seconds a hop for rtcx and for each rival, and the largest relative difference in their values."""
    picks = np.linspace(len(windows) - 1, 1, max(RIVAL_SAMPLES // windows[0].size, 1)).astype(int)
    ours = stream_runner(name, windows, hop)
    rivals = {
        who: partial(run_all, rival, [windows[k] for k in picks]) for who, rival in RIVALS[name].items()
    }
    values = np.array(ours())[picks]
    difference = np.max([np.abs(np.array(rival()) / values - 1) for rival in rivals.values()])
    if not difference <= AGREEMENT:
        sys.exit(f"{name} differs from a rival by {difference:.1e} of its value, over {AGREEMENT:.0e}.")
    seconds = race({"rtcx": ours, **rivals})
    return seconds["rtcx"] / len(windows), {who: seconds[who] / len(picks) for who in rivals}, difference


def main() -> None:
    folder = DATA / "eegmmidb"
    if not all((folder / name).is_file() for name in RECORDINGS):
        sys.exit(f"{folder} lacks {' or '.join(RECORDINGS)}. Set RTCX_TEST_DATA to the folder above it.")
    eeg = np.vstack([preprocessed(folder / name) for name in RECORDINGS])
    columns = list(RIVALS["omega_temporal"])
    print(
        "Time a hop on one thread, for real EEG at 125 Hz and 8–30 Hz, and how many times rtcx's that is.\n"
    )
    print(
        f"| Measure | Channels × window | Hop | rtcx | {' | '.join(columns)} | Largest relative difference |"
    )
    print("|---|---|" + "--:|" * (len(columns) + 3))
    for name in RIVALS:
        for n_channels, length, hop in SIZES:
            starts = range(0, eeg.shape[1] - length + 1, hop)[:MOST_WINDOWS]
            windows = [eeg[:n_channels, start : start + length].copy() for start in starts]
            own, rivals, difference = compare(name, windows, hop)
            cells = [
                f"{rivals[who] * 1e3:.1f} ms, {rivals[who] / own:.1f}×" if who in rivals else "n/a"
                for who in columns
            ]
            print(
                f"| `{name}` | {n_channels} × {length} | {hop} | {own * 1e3:.3f} ms | {' | '.join(cells)} "
                f"| {difference:.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
