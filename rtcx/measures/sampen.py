"""Sample entropy."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Floats
from rtcx.config import Settings
from rtcx.kernels.sampen import count_matches
from rtcx.measures.checks import as_signal, check_embedding, is_undefined
from rtcx.measures.streaming import Layout, Measure, Stream, Window


class Parameters(Settings):
    m: int = Field(2, ge=1, le=100)
    r: float = Field(0.2, gt=0)


def sample_entropy(x: ArrayLike, m: int = 2, r: float = 0.2) -> float:
    """Richman and Moorman's sample entropy, with `r` in population SDs. NaN if nothing matches."""
    parameters, signal = Parameters.checked({"m": m, "r": r}), as_signal(x)
    check_embedding(signal.size, parameters.m, min_rows=3)
    if is_undefined(signal):
        return math.nan
    shorter, longer = count_matches(signal, parameters.m, parameters.r * signal.std())
    return math.log(shorter / longer) if longer else math.nan


class SampleEntropy(Stream):
    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        check_embedding(layout.window, parameters.m, min_rows=3)
        self._parameters = parameters

    def update(self, window: Window) -> Floats:
        return np.array([sample_entropy(row, self._parameters.m, self._parameters.r) for row in window.data])


SAMPLE_ENTROPY = Measure(
    "sample_entropy",
    "How seldom stretches that match go on matching",
    "Richman and Moorman 2000",
    Parameters,
    SampleEntropy,
)
