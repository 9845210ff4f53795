"""The whole of `Engine.push` for one hop, with the default measures."""

import time
from collections.abc import Callable

import antropy
import numpy as np

import rtcx
from rtcx._utils.arrays import Floats
from rtcx.channels.montage import MOTOR22
from rtcx.detect.stepping import STEPS_PER_S
from rtcx.detect.tangent import lagged_gram
from rtcx.engine.windows import Windower
from tools.benchmarks.lab import SFREQ, real_eeg
from tools.benchmarks.timing import race
from tools.data import DATA

HOPS = 100
MODEL_HOPS = 20
RIVAL_HOPS = 4
RESTED_HOPS = 15


def _pusher(eeg: Floats, copies: int) -> Callable[[], object]:
    # Each copy of the montage starts elsewhere in the recording, so that no two channels are alike.
    samples = np.vstack([np.roll(eeg, 1000 * copy, axis=1) for copy in range(copies)])
    labels = [*MOTOR22, *(f"E{number}" for number in range(len(MOTOR22), len(samples)))]
    engine = rtcx.Engine(rtcx.Config(montage="all"), SFREQ, labels)
    seconds = [chunk.copy() for chunk in np.split(samples[:, : HOPS * SFREQ], HOPS, axis=1)]
    return lambda: [engine.push(second) for second in seconds]


def _antropy(eeg: Floats) -> Callable[[], object]:
    """Its two measures alone, on windows that rtcx has already filtered."""
    cuts = Windower(rtcx.Config(), SFREQ, MOTOR22).push(eeg[:, : HOPS * SFREQ])
    rows = np.vstack([cut.window.data.copy() for cut in cuts][:: HOPS // RIVAL_HOPS])
    return lambda: [(antropy.sample_entropy(row), antropy.svd_entropy(row, order=20)) for row in rows]


def _rested_s(eeg: Floats) -> float:
    """A hop as a live run meets it: after a second's sleep, with cold caches."""
    engine, seconds = rtcx.Engine(rtcx.Config(), SFREQ, MOTOR22), []
    engine.push(eeg[:, : 20 * SFREQ])
    for second in np.split(eeg[:, 20 * SFREQ : (20 + RESTED_HOPS) * SFREQ], RESTED_HOPS, axis=1):
        time.sleep(1)
        start = time.perf_counter()
        engine.push(second)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def _with_a_model(eeg: Floats) -> str:
    """Time the engine with a model, beside the eigendecompositions that its features usually need."""
    model = rtcx.study.calibrate([DATA / "eegmmidb" / f"S001R{run}.edf" for run in ("08", "12")]).model
    engine = rtcx.Engine(rtcx.Config(), SFREQ, MOTOR22, model=model)
    seconds = [chunk.copy() for chunk in np.split(eeg[:, : MODEL_HOPS * SFREQ], MODEL_HOPS, axis=1)]
    grams = [lagged_gram(second, 3) for second in seconds] * STEPS_PER_S
    times = race(
        {
            "rtcx": lambda: [engine.push(second) for second in seconds],
            "eigh": lambda: [np.linalg.eigh(gram) for gram in grams],
        },
        rounds=20,
    )
    ours_ms, rival_ms = (1000 * times[who] / MODEL_HOPS for who in ("rtcx", "eigh"))
    return (
        f"With a model of {len(model.channels)} channels: {ours_ms:.2f} ms. numpy.linalg.eigh alone, on "
        f"{STEPS_PER_S} matrices of {len(grams[0])} columns: {rival_ms:.2f} ms, {rival_ms / ours_ms:.2f}×"
    )


def main() -> None:
    eeg = real_eeg()
    seconds = race({"22": _pusher(eeg, 1), "220": _pusher(eeg, 10), "antropy": _antropy(eeg)}, rounds=20)
    rival_s = seconds.pop("antropy") / RIVAL_HOPS
    print(f"Engine.push, one hop of 1 s from {SFREQ} Hz")
    for channels, total_s in seconds.items():
        hop_s = total_s / HOPS
        print(f"{channels:>4} channels: {1000 * hop_s:6.3f} ms; a core sustains {int(channels) / hop_s:,.0f}")
    print(f"Ten times the channels take {seconds['220'] / seconds['22']:.1f} times as long")
    print(f"antropy's SampEn and SVD entropy: {1000 * rival_s:.1f} ms, {rival_s * HOPS / seconds['22']:.0f}×")
    print(_with_a_model(eeg))
    print(f"22 channels after a second's sleep: {1000 * _rested_s(eeg):.2f} ms")
    delay_s = Windower(rtcx.Config(), SFREQ, MOTOR22).delay_s
    print(f"The filters delay the signal by {1000 * delay_s:.0f} ms")
