"""Sample entropy."""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx.arrays import Floats
from rtcx.config import Positive, Settings
from rtcx.kernels.sampen import count_matches, workspace
from rtcx.measures.checks import as_signal, check_embedding, is_undefined, kernel_input
from rtcx.measures.streaming import Layout, Measure, Stream, Window


def sample_entropy(x: ArrayLike, m: int = 2, r: float = 0.2) -> float:
    """Richman and Moorman's sample entropy, ln(B / A).

    Of the N - m templates, B pairs match over `m` samples and A over m + 1. Samples match if they differ by
    at most `r` population SDs of `x`. No template is paired with itself.

    The result is NaN if no pair matches over m + 1 samples, or if `x` is flat or holds a NaN or an infinity.
    White noise gives about 2.2. A signal whose matches all go on, such as a ramp, gives a true 0.
    """
    signal = as_signal(x)
    stream = SampleEntropy(
        Layout(1.0, signal.size, signal.size, ("x",)), Parameters.checked({"m": m, "r": r})
    )
    if is_undefined(signal):
        return math.nan
    return float(stream.update(Window(signal[np.newaxis], np.ones(1, bool), continues=False))[0])


class Parameters(Settings):
    m: int = Field(2, ge=1, le=100)
    r: Positive = 0.2


class SampleEntropy(Stream):
    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        # Two templates of m + 1 samples make the first pair.
        check_embedding(layout.window, parameters.m, min_rows=3)
        self._shape = n_channels, window = len(layout.channels), layout.window
        self._hop, self._r = min(layout.hop, window), parameters.r
        self._work = workspace(n_channels, window, parameters.m)
        self._started = False
        self.counts = np.zeros((n_channels, 2), np.int64)
        """B and A of each channel's latest window."""

    def update(self, window: Window) -> Floats:
        data, entropies = kernel_input(window.data, self._shape), np.empty(self._shape[0])
        n_new = self._hop if window.continues and self._started else self._shape[1]
        count_matches(data, window.good, n_new, self._r, self._work, self.counts, entropies)
        self._started = True
        return entropies


SAMPLE_ENTROPY = Measure(
    "sample_entropy",
    "How seldom stretches that match go on matching",
    "Richman and Moorman 2000",
    Parameters,
    SampleEntropy,
)
