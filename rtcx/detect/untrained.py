"""The detectors that need no calibration. Each applies the config's statistical test to one measure."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import find
from rtcx.config import Config
from rtcx.detect.decision import Decision, Detector, Values
from rtcx.detect.sustained import SustainedTest
from rtcx.detect.ttests import SectionsTest, StepTest, hops_between_false_alarms
from rtcx.errors import InputError, listed
from rtcx.markers import ALARM
from rtcx.measures.streaming import Layout, Stream, Window

MAX_ALPHA = 0.5
_BISECTIONS = 50
_TESTS = {"step": StepTest, "sections": SectionsTest, "sustained": SustainedTest}


class NoDetector(Detector):
    """Detect nothing, for a run that only measures. A hop is valid while any channel is good."""

    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        return Decision() if window.good.any() else None


class MeasureDetector(Detector):
    """Apply a statistical test to one measure, and detect where p is below alpha.

    A per-channel measure is averaged over `inputs`, or over the good channels if there are no inputs.
    """

    def __init__(
        self,
        config: Config,
        layout: Layout,
        refractory_s: float,
        stream: Stream,
        hop_span: Callable[[], Floats],
    ) -> None:
        self._settings = settings = config.detector
        self.inputs = _inputs(config, layout, stream)
        self.measures = (settings.measure,)
        if settings.test == "sustained":
            self.label = ALARM
        has_trace = type(stream).trace is not Stream.trace
        if settings.test == "sections" and (not has_trace or layout.hop < 2):
            raise InputError(
                "The sections test needs omega or omega_spatial, and a hop of 2 samples or more. "
                f'For {settings.measure}, set detector.test = "step".'
            )
        self._test: Any = _TESTS[settings.test](settings)
        self._stream, self._hop_span = stream, hop_span if settings.test == "sections" else None
        self._averaged_channels: tuple[int, ...] = ()
        self._refractory_s, self._fired_at = refractory_s, -math.inf
        self._hop_s = layout.hop / layout.sfreq
        # The hops after a detection that cannot fire, because they fall within its refractory time.
        self._n_blocked = max(math.ceil(refractory_s / self._hop_s) - 1, 0)
        self.set_false_alarms(None)

    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        value, averaged = self._read(values)
        if not (math.isfinite(value) and all(window.good[index] for index in self.inputs)):
            self._test.skip()
            return None
        if averaged != self._averaged_channels:
            # The mean shifts when a channel leaves or joins it, and this must not cause a detection.
            self._averaged_channels = averaged
            self._test.skip()
        p, evidence = self._test.update(self._stream.trace(self._hop_span()) if self._hop_span else value)
        if fires := p < self.alpha and time - self._fired_at >= self._refractory_s:
            self._fired_at = time
        return Decision(p, evidence, fires)

    def set_false_alarms(self, rate: float | None) -> None:
        self.alpha = self._settings.alpha
        if self._settings.test != "step":
            return
        if rate is not None:
            # The rate rises with alpha, so bisect.
            low, self.alpha = 0.0, MAX_ALPHA
            for _ in range(_BISECTIONS):
                middle = (low + self.alpha) / 2
                low, self.alpha = (middle, self.alpha) if self._rate_at(middle) < rate else (low, middle)
        self.false_alarms = self._rate_at(self.alpha) if rate is None or self.alpha == MAX_ALPHA else rate

    def resume(self) -> None:
        self._test.resume()

    def reset(self) -> None:
        self._test.reset()

    def _rate_at(self, alpha: float) -> float:
        """Return the false alarms per minute that the step test is expected to give."""
        return 60 / self._hop_s / hops_between_false_alarms(alpha, self._settings.span, self._n_blocked)

    def _read(self, values: Values) -> tuple[float, tuple[int, ...]]:
        """Return the value to test, and the indices of the channels that it is the mean of."""
        value = values[self._settings.measure]
        if not isinstance(value, np.ndarray):
            return value, ()
        averaged = self.inputs or tuple(np.flatnonzero(np.isfinite(value)).tolist())
        return (float(value[list(averaged)].mean()) if averaged else math.nan), averaged


def _inputs(config: Config, layout: Layout, stream: Stream) -> tuple[int, ...]:
    """Return the indices of the channels that must be good for the test to decide."""
    measure, names = config.detector.measure, config.detector.channels
    if stream.inputs is not None:
        if names:
            raise InputError(
                f"detector.channels is for per-channel measures, and {measure} is one number. "
                f"Remove it, and choose channels under [parameters.{measure}]."
            )
        return stream.inputs
    names = names or (("C3", "C4") if config.montage == "motor22" else ())
    if missing := [name for name in names if not find(name, layout.channels)]:
        raise InputError(
            f"The detector needs {listed(missing)}, but has only {listed(layout.channels)}. "
            "Name the source's channels with --channels, or set detector.channels and montage."
        )
    return tuple(find(name, layout.channels)[0] for name in names)
