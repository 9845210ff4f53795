"""A dry run on noise, which compiles or loads every kernel that a config needs, and times a hop."""

import sys
import time
import warnings
from collections.abc import Sequence

import numpy as np

from rtcx.config import Config
from rtcx.detect.model import Model
from rtcx.engine.engine import ControlledEngine
from rtcx.errors import InputWarning

TIMED_HOPS = 2
# On Windows, CPU time advances in ticks of this length. For a shorter hop, elapsed time is more accurate.
_CPU_CLOCK_TICK_S = 1 / 64 if sys.platform == "win32" else 0.0


def warm_up(config: Config, channels: Sequence[str], model: Model | None) -> float:
    """Run the engine on noise, and return the CPU time of one hop in seconds.

    Raises `InputError` if the config cannot run on these channels.
    """
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        engine = ControlledEngine(config, config.signal.sfreq, channels, model=model)
    if classifier := engine.detector.classifier:
        # One call makes the classifier load what it needs. Slowness and failures are handled during the run.
        classifier.report = lambda _: None
        classifier.is_skipping = True
        classifier.predict(
            np.random.default_rng(0).normal(0, 20, (len(engine.detector.inputs), classifier.window_samples))
        )
    rng = np.random.default_rng(0)

    def seconds_for(n_samples: int) -> float:
        noise = rng.normal(0, 20, (len(channels), n_samples))
        start_s, cpu_start_s = time.perf_counter(), time.thread_time()
        engine.push(noise)
        return min(time.perf_counter() - start_s, time.thread_time() - cpu_start_s + _CPU_CLOCK_TICK_S)

    seconds_for(config.window_samples)
    return min(seconds_for(config.hop_samples) for _ in range(TIMED_HOPS))
