"""Measures that give one number per channel from a single window, with the same code live and offline."""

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
    """The parameters of a measure that has none."""

    pass


class _ChannelwiseStream(Stream):
    """The stream of a `Channelwise` measure. Channels that are flat or not finite give NaN."""

    def __init__(self, layout: Layout, compute: Compute) -> None:
        self._shape, self._compute = (len(layout.channels), layout.window), compute

    def update(self, window: Window) -> Floats:
        measurable = np.empty(self._shape[0], bool)
        n_bad = mark_measurable(kernel_input(window.data, self._shape), measurable)
        values = self._compute(window)
        return np.where(measurable, values, math.nan) if n_bad else values


class Channelwise(Measure):
    """A measure with one value per channel. Its attribute `of` applies it to an array.

    `prepare` checks a layout, and returns a function that takes a window and returns a new array. That
    function is the state of the stream, so it must be picklable: use a `partial`, not a lambda. Flat channels
    give NaN. Set `screened` if the function itself returns NaN for flat and non-finite rows, which saves a
    pass over arrays.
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
    """Return a picklable function of a window that calls `kernel(window.data, *arguments)`."""
    return partial(_call_on_samples, kernel, arguments)


def _call_on_samples(kernel: Callable[..., Floats], arguments: tuple[object, ...], window: Window) -> Floats:
    return kernel(window.data, *arguments)


def entropy_nats(shares: Floats) -> Floats:
    """Return the Shannon entropy along the last axis, in nats."""
    # The lower limit avoids log(0), so that a share of 0 adds nothing.
    entropy: Floats = -(shares * np.log(np.maximum(shares, 1e-300))).sum(axis=-1)
    return entropy


def share_of(part: Floats, whole: Floats) -> Floats:
    """Return part / whole, with NaN where `whole` is 0."""
    return part / np.where(whole > 0, whole, math.nan)
