"""The whole of `Engine.push` for one hop, with the default measures."""

from collections.abc import Callable

import numpy as np

import rtcx
from rtcx.arrays import Floats
from rtcx.engine.windows import Windower
from rtcx.montage import MOTOR22
from tools.benchmarks.lab import SFREQ, real_eeg
from tools.benchmarks.timing import race

HOPS = 100


def _pusher(eeg: Floats, copies: int) -> Callable[[], object]:
    # Each copy of the montage starts elsewhere in the recording, so that no two channels are alike.
    samples = np.vstack([np.roll(eeg, 1000 * copy, axis=1) for copy in range(copies)])
    labels = [*MOTOR22, *(f"E{number}" for number in range(len(MOTOR22), len(samples)))]
    engine = rtcx.Engine(rtcx.Config(montage="all"), SFREQ, labels)
    seconds = [chunk.copy() for chunk in np.split(samples[:, : HOPS * SFREQ], HOPS, axis=1)]
    return lambda: [engine.push(second) for second in seconds]


def main() -> None:
    eeg = real_eeg()
    seconds = race({str(copies * len(eeg)): _pusher(eeg, copies) for copies in (1, 10)}, rounds=20)
    print(f"Engine.push, one hop of 1 s from {SFREQ} Hz")
    for channels, total_s in seconds.items():
        hop_s = total_s / HOPS
        print(f"{channels:>4} channels: {1000 * hop_s:6.2f} ms; a core sustains {int(channels) / hop_s:,.0f}")
    print(f"Ten times the channels take {seconds['220'] / seconds['22']:.1f} times as long")
    delay_s = Windower(rtcx.Config(), SFREQ, MOTOR22).delay_s
    print(f"The filters delay the signal by {1000 * delay_s:.0f} ms")
