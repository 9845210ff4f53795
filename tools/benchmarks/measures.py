"""What each measure costs, alone and in an array, and all of them together as a share of a core."""

import inspect
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rtcx
from rtcx.channels.montage import MOTOR22
from rtcx.engine.windows import Windower
from rtcx.measures import registry
from tools.benchmarks.timing import race
from tools.data import DATA

SFREQ = 125.0
N_EPOCHS, EPOCH_SAMPLES = 30, 500
TIMED_EPOCHS = 8
ENGINE_S = 10
JOINT_CHANNELS = {"omega": 2, "omega_spatial": 22, "omega_focus": 22, "focus_map": 22, "omega_laplacian": 22}


def real_epochs() -> np.ndarray:
    """(30, 22, 500): two minutes of the motor montage as the engine's measures see it, at 8-30 Hz."""
    recording, blocks = rtcx.read_recording(DATA / "eegmmidb" / "S001R04.edf"), []
    windower = Windower(rtcx.Config(), recording.sfreq, recording.channels)
    windower.on_signal = lambda block: blocks.append(block.copy())
    list(windower.push(recording.data))
    signal = np.hstack(blocks)[:, : N_EPOCHS * EPOCH_SAMPLES]
    return np.stack(np.split(signal, N_EPOCHS, axis=1))


def bound(name: str, **options: Any) -> Callable[..., Any]:
    """The public function, with the rate if it needs one."""
    function = getattr(rtcx.measures, name)
    rate = {"sfreq": SFREQ} if "sfreq" in inspect.signature(function).parameters else {}
    return partial(function, **rate, **options)


def cost_row(name: str, epochs: np.ndarray) -> str:
    measure, items = bound(name), epochs.reshape(-1, EPOCH_SAMPLES)
    if name == "omega_laplacian":
        measure = partial(measure, labels=MOTOR22)
    if name in JOINT_CHANNELS:
        items = epochs[:, : JOINT_CHANNELS[name]].copy()
    if name == "singular_vector_angle":
        measure, items = (lambda x: rtcx.measures.singular_vector_angle(x, x)), items[:8]
    few = items[:8]
    seconds = race({"alone": lambda: [measure(x) for x in few], "array": partial(measure, items)}, rounds=3)
    return (
        f"| `{name}` | {seconds['alone'] / len(few) * 1e6:.1f} | {seconds['array'] / len(items) * 1e6:.1f} |"
    )


def share_of_a_core(epochs: np.ndarray) -> float:
    """CPU time over signal time, for the engine with every measure at its defaults."""
    # The default band suits the spectral measures badly, but is the slowest case for the singular values.
    with warnings.catch_warnings(action="ignore", category=rtcx.InputWarning):
        engine = rtcx.Engine(rtcx.Config(measures=registry.names()), SFREQ, MOTOR22)
    warm_up, timed = np.split(np.hstack(epochs)[:, : round(2 * ENGINE_S * SFREQ)], 2, axis=1)
    engine.push(warm_up)
    start = time.process_time()
    engine.push(timed)
    return (time.process_time() - start) / ENGINE_S


def main() -> None:
    epochs = real_epochs()[:TIMED_EPOCHS]
    print(f"µs for a window of {EPOCH_SAMPLES} samples on one thread, with the input checks.\n")
    print("| Measure | In a call of its own | In an array |\n|---|--:|--:|")
    for name in registry.names():
        print(cost_row(name, epochs), flush=True)
    print(
        f"\nAll {len(registry.names())} measures in the engine, {len(MOTOR22)} channels at {SFREQ:g} Hz: "
        f"{share_of_a_core(epochs):.1%} of a core."
    )
