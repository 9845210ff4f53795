"""Measures that give a number for each channel from its window alone, by one code path live and offline."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx._utils.limits import MAX_WINDOW_SAMPLES
from rtcx.config import Settings
from rtcx.kernels.rows import mark_measurable
from rtcx.measures.batches import Compute, OnArrays, Parameters
from rtcx.measures.checks import kernel_input
from rtcx.measures.streaming import Layout, Measure, Stream, Window

BAO = "Bao, Liu and Zhang 2011"
GAO = "Gao, Hu and Tung 2011"
MARZIO = "Marzio 1999"
ROBERTS = "Roberts, Penny and Rezek 1999"

Count = Annotated[int, Field(ge=1, le=MAX_WINDOW_SAMPLES)]


class NoParameters(Settings):
    pass


class _ChannelwiseStream(Stream):
    def __init__(self, layout: Layout, compute: Compute) -> None:
        self._shape, self._compute = (len(layout.channels), layout.window), compute

    def update(self, window: Window) -> Floats:
        measurable = np.empty(self._shape[0], bool)
        n_bad = mark_measurable(kernel_input(window.data, self._shape), measurable)
        values = self._compute(window)
        return np.where(measurable, values, math.nan) if n_bad else values


class Channelwise(Measure):
    """`prepare` checks a layout, and returns the function of a window, which gives a new array.

    That function is the stream's state, so it must pickle: a `partial` does, and a lambda does not. Flat
    channels become NaN. `of` is the measure of an array. If the function is `screened`, it gives NaN for a
    flat or broken row by itself, and arrays save a pass.
    """

    def __init__(
        self,
        name: str,
        summary: str,
        source: str,
        parameters: type[Parameters],
        prepare: Callable[[Layout, Parameters], Compute],
        *,
        screened: bool = False,
    ) -> None:
        def open_stream(layout: Layout, values: Parameters) -> Stream:
            return _ChannelwiseStream(layout, prepare(layout, values))

        super().__init__(name, summary, source, parameters, open_stream)
        self.of = OnArrays(parameters, prepare, None if screened else mark_measurable)


def of_samples(kernel: Callable[..., Floats], *arguments: object) -> Compute:
    """The function of a window that passes its samples to `kernel`, and then the `arguments`."""
    return partial(_call_on_samples, kernel, arguments)


def _call_on_samples(kernel: Callable[..., Floats], arguments: tuple[object, ...], window: Window) -> Floats:
    return kernel(window.data, *arguments)


def entropy_nats(shares: Floats) -> Floats:
    """Shannon's entropy along the last axis."""
    entropy: Floats = -(shares * np.log(np.maximum(shares, 1e-300))).sum(axis=-1)
    return entropy


def share_of(part: Floats, whole: Floats) -> Floats:
    """part / whole, and NaN where the whole is nothing."""
    return part / np.where(whole > 0, whole, math.nan)
