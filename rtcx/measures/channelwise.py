"""Measures that give one number for each channel from its window alone. One code path serves live and offline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Floats
from rtcx.config import Settings
from rtcx.errors import MAX_WINDOW_SAMPLES
from rtcx.kernels.rows import blank_unmeasurable, is_measurable
from rtcx.measures.checks import as_signal
from rtcx.measures.streaming import Layout, Measure, Stream, Window

BAO = "Bao, Liu and Zhang 2011"
GAO = "Gao, Hu and Tung 2011"
MARZIO = "Marzio 1999"
ROBERTS = "Roberts, Penny and Rezek 1999"

Count = Annotated[int, Field(ge=1, le=MAX_WINDOW_SAMPLES)]
Compute = Callable[[Window], Floats]
Parameters = TypeVar("Parameters", bound=Settings)

_ONE_GOOD = np.ones(1, bool)


class NoParameters(Settings):
    pass


class _Channelwise(Stream):
    def __init__(self, compute: Compute) -> None:
        self._compute = compute

    def update(self, window: Window) -> Floats:
        return blank_unmeasurable(window.data, self._compute(window))


@dataclass(frozen=True)
class _Opener(Generic[Parameters]):
    prepare: Callable[[Layout, Parameters], Compute]

    def __call__(self, layout: Layout, parameters: Parameters) -> Stream:
        return _Channelwise(self.prepare(layout, parameters))


def channelwise(
    name: str,
    summary: str,
    source: str,
    parameters: type[Parameters],
    prepare: Callable[[Layout, Parameters], Compute],
) -> Measure:
    """`prepare` checks the layout, and returns the function of a window. Flat channels become NaN."""
    return Measure(name, summary, source, parameters, _Opener(prepare))


def one_window(x: ArrayLike, sfreq: float = 1.0) -> tuple[Layout, Window]:
    """A 1-D array as the only window of a one-channel stream; flat, if it cannot be measured."""
    signal = as_signal(x)
    if not is_measurable(signal):
        signal[:] = 0.0
    return Layout(sfreq, len(signal), len(signal), ("x",)), Window(signal[None], _ONE_GOOD, False)


def evaluate(measure: Measure, x: ArrayLike, sfreq: float = 1.0, **parameters: Any) -> float:
    layout, window = one_window(x, sfreq)
    values = measure.stream(layout, measure.parameters.checked(parameters)).update(window)
    return float(values[0])  # type: ignore[index]


def entropy_nats(shares: Floats) -> Floats:
    """Shannon's entropy along the last axis."""
    entropy: Floats = -(shares * np.log(np.maximum(shares, 1e-300))).sum(axis=-1)
    return entropy


def share_of(part: Floats, whole: Floats) -> Floats:
    """part / whole, and NaN where the whole is nothing."""
    return part / np.where(whole > 0, whole, math.nan)
