"""A simulated wireless link, for demos and tests. It is modelled on an OpenBCI cap and the OpenBCI GUI.

The dongle delivers a burst of samples about twice a second. The vendor's program forwards each burst in small
chunks, and timestamps each chunk as if its last sample had just been acquired. The latency is therefore a
sawtooth, and timestamps can step backwards. Occasionally the program falls behind by up to 2 s and then
catches up, and occasionally the radio drops a few samples.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Floats, Ints

_BURST_S = (0.42, 0.54)
_CHUNK_S = 0.04
_LOSS_S = (0.02, 0.12)
_SLOW_FOR_S = (2.0, 6.0)
# The time that the vendor's program takes to forward one second of signal, in seconds.
_PROMPT, _SLOW, _CATCHING_UP = 0.1, 1.5, 0.6


class Delivery(NamedTuple):
    """The indices and timestamps of the samples that arrive. Sample i was acquired at i / sfreq seconds."""

    samples: Ints
    stamps_s: Floats


def bursts(
    sfreq: float, seed: int = 0, *, loss_every_s: float = 20.0, backlog_every_s: float = 30.0
) -> Iterator[Delivery]:
    """Yield the link's bursts, without end.

    `loss_every_s` and `backlog_every_s` are the mean intervals between those faults. Infinity turns one off.
    """
    rng = np.random.default_rng([seed, 2])
    chunk_size = max(round(_CHUNK_S * sfreq), 1)
    first, free_at_s, slow_until_s = 0, 0.0, 0.0
    while True:
        burst_s = rng.uniform(*_BURST_S)
        if rng.random() < burst_s / loss_every_s:
            first += math.ceil(rng.uniform(*_LOSS_S) * sfreq)
        samples = first + np.arange(chunk_size * max(round(burst_s * sfreq / chunk_size), 1))
        first, received_s = int(samples[-1]) + 1, float(samples[-1] / sfreq)
        is_behind = free_at_s > received_s
        if rng.random() < burst_s / backlog_every_s and not is_behind:
            slow_until_s = received_s + rng.uniform(*_SLOW_FOR_S)
        start_s = max(free_at_s, received_s)
        pace = _SLOW if start_s < slow_until_s else _CATCHING_UP if is_behind else _PROMPT
        pushed_s = (
            start_s + np.cumsum(rng.uniform(0.7, 1.3, len(samples) // chunk_size)) * pace * chunk_size / sfreq
        )
        free_at_s = float(pushed_s[-1])
        yield Delivery(samples, (pushed_s[:, np.newaxis] + np.arange(1 - chunk_size, 1) / sfreq).ravel())


def deliver(n_samples: int, sfreq: float, seed: int = 0, **faults: float) -> Delivery:
    """Return those of the first `n_samples` that arrive. `faults` are keyword arguments of `bursts`."""
    early = itertools.takewhile(lambda burst: burst.samples[0] < n_samples, bursts(sfreq, seed, **faults))
    # The empty delivery gives `concatenate` an input even if no burst arrives.
    samples, stamps_s = map(np.concatenate, zip(Delivery(np.arange(0), np.empty(0)), *early, strict=True))
    return Delivery(samples[samples < n_samples], stamps_s[samples < n_samples])
