"""A dry run on noise: it compiles or loads every kernel that a config needs, and times a hop."""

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
# Windows counts processor time in steps this long. For a shorter hop, the elapsed time is the better measure.
_CPU_CLOCK_TICK_S = 1 / 64 if sys.platform == "win32" else 0.0


def warm_up(config: Config, channels: Sequence[str], model: Model | None) -> float:
    """The processor seconds of a hop. Raises InputError if the config cannot run on these channels."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        engine = ControlledEngine(config, config.signal.sfreq, channels, model=model)
    if classifier := engine.detector.classifier:
        # One call loads whatever it needs. A slow or failing one is dealt with during the run.
        classifier.report, classifier.is_skipping = lambda _: None, True
        classifier.predict(
            np.random.default_rng(0).normal(0, 20, (len(engine.detector.inputs), classifier.window_samples))
        )
    random = np.random.default_rng(0)

    def seconds_for(n_samples: int) -> float:
        noise = random.normal(0, 20, (len(channels), n_samples))
        start_s, cpu_start_s = time.perf_counter(), time.thread_time()
        engine.push(noise)
        return min(time.perf_counter() - start_s, time.thread_time() - cpu_start_s + _CPU_CLOCK_TICK_S)

    seconds_for(config.window_samples)
    return min(seconds_for(config.hop_samples) for _ in range(TIMED_HOPS))
