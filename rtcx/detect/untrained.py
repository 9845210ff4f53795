"""The detectors that a config describes: a test on one measure, with no training."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.channels.montage import find
from rtcx.config import Config
from rtcx.detect.decision import Decision, Detector, Values
from rtcx.detect.sustained import SustainedTest
from rtcx.detect.ttests import SectionsTest, StepTest
from rtcx.errors import InputError, listed
from rtcx.markers import ALARM
from rtcx.measures.streaming import Layout, Stream, Window

_TESTS = {"step": StepTest, "sections": SectionsTest, "sustained": SustainedTest}


class NoDetector(Detector):
    """Measures only. A hop is valid while any channel is good."""

    alpha = 0.0
    inputs = ()

    def can_decide(self, window: Window, values: Values) -> bool:
        return bool(window.good.any())

    def decide(self, window: Window, values: Values) -> Decision:
        return Decision()

    def skip(self) -> None:
        """Nothing is remembered."""

    reset = skip


class MeasureDetector(Detector):
    """Tests one measure. A per-channel one is averaged over `inputs`, or with none over the good channels."""

    def __init__(
        self, config: Config, layout: Layout, stream: Stream, hop_span: Callable[[], Floats]
    ) -> None:
        settings = config.detector
        self.alpha = settings.alpha
        self.inputs = _inputs(config, layout, stream)
        if settings.test == "sustained":
            self.label = ALARM
        if settings.test == "sections" and (type(stream).trace is Stream.trace or layout.hop < 2):
            raise InputError(
                "The sections test needs omega or omega_spatial, and a hop of 2 samples or more. "
                f'For {settings.measure}, set detector.test = "step".'
            )
        self._measure = settings.measure
        self._test: Any = _TESTS[settings.test](settings)
        self._stream, self._hop_span = stream, hop_span if settings.test == "sections" else None
        self._averaged: tuple[int, ...] = ()

    def can_decide(self, window: Window, values: Values) -> bool:
        return super().can_decide(window, values) and math.isfinite(self._read(values)[0])

    def decide(self, window: Window, values: Values) -> Decision:
        value, averaged = self._read(values)
        if averaged != self._averaged:
            # A channel that drops out of the mean moves it, and that is no event.
            self._averaged = averaged
            self._test.skip()
        tested = self._stream.trace(self._hop_span()) if self._hop_span else value
        return Decision(*self._test.update(tested))

    def skip(self) -> None:
        self._test.skip()

    def resume(self) -> None:
        self._test.resume()

    def reset(self) -> None:
        self._test.reset()

    def _read(self, values: Values) -> tuple[float, tuple[int, ...]]:
        value = values[self._measure]
        if not isinstance(value, np.ndarray):
            return value, ()
        averaged = self.inputs or tuple(np.flatnonzero(np.isfinite(value)).tolist())
        return (float(value[list(averaged)].mean()) if averaged else math.nan), averaged


def _inputs(config: Config, layout: Layout, stream: Stream) -> tuple[int, ...]:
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
