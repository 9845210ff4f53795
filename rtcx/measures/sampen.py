"""Sample entropy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from rtcx._utils.arrays import Floats
from rtcx.config import Positive, Settings
from rtcx.kernels.lanes import has_avx512
from rtcx.kernels.rows import mark_varying
from rtcx.kernels.sampen import by_runs, by_sets
from rtcx.measures.batches import OnArrays, Values
from rtcx.measures.checks import check_embedding, kernel_input
from rtcx.measures.docstrings import documented
from rtcx.measures.streaming import Layout, Measure, Stream, Window

# Without AVX-512, the bit-set method is no faster than the method of runs.
MAX_SAMPLES_BY_SETS = by_sets.MAX_SAMPLES if has_avx512() else 0


@documented(
    "Richman",
    m="The length of a template, in samples.",
    returns="In nats; NaN if no pair matches over m + 1 samples.",
)
def sample_entropy(x: ArrayLike, m: int = 2, r: float = 0.2, *, workers: int = 1) -> Values:
    """Compute the sample entropy, which is low if segments of a series that match tend to keep matching.

    SampEn = ln(B / A). Of the n_samples - m templates, B pairs match over `m` samples and A over m + 1.
    Samples match if they differ by at most `r` SDs. No template is paired with itself.

    White noise gives about 2.2. A series in which every match continues, such as a ramp, gives exactly 0.

    Examples
    --------
    >>> round(sample_entropy(noise), 2)
    2.26
    >>> sample_entropy([sine, noise]).round(2)
    array([0.23, 2.26])
    >>> sample_entropy(epochs, workers=2).shape
    (30, 22)
    """
    return _of_arrays(x, workers, m=m, r=r)


class Parameters(Settings):
    """The parameters of `sample_entropy`."""

    m: int = Field(2, ge=1, le=by_sets.MAX_M)
    r: Positive = 0.2


class SampleEntropy(Stream):
    """The stream of `sample_entropy`."""

    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        # The window must hold at least one pair of templates of m + 1 samples.
        check_embedding(layout.window, parameters.m, min_rows=3)
        self._arguments = layout, parameters
        self._shape = n_channels, window = len(layout.channels), layout.window
        self._hop, self._m, self._r = min(layout.hop, window), parameters.m, parameters.r
        self._sets = by_sets.workspace(window) if window <= MAX_SAMPLES_BY_SETS else None
        self._runs = None if self._sets else by_runs.workspace(n_channels, window, parameters.m)
        self._is_sorted = False
        self.counts = np.zeros((n_channels, 2), np.int64)
        """(n_channels, 2): the match counts B and A of the latest window."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy allocates its own scratch memory, because joblib would give it read-only arrays. It then
        # sorts its first window from scratch.
        return type(self), self._arguments

    def update(self, window: Window) -> Floats:
        data, entropies = kernel_input(window.data, self._shape), np.empty(self._shape[0])
        if self._sets:
            by_sets.count_matches(data, window.good, self._m, self._r, self._sets, self.counts, entropies)
        elif self._runs:
            n_new = self._hop if window.continues and self._is_sorted else self._shape[1]
            by_runs.count_matches(data, window.good, n_new, self._r, self._runs, self.counts, entropies)
            self._is_sorted = True
        return entropies


_of_arrays = OnArrays(Parameters, lambda *both: SampleEntropy(*both).update, mark_varying)

SAMPLE_ENTROPY = Measure(
    "sample_entropy",
    "Irregularity, from matching templates",
    "Richman and Moorman 2000",
    Parameters,
    SampleEntropy,
)
