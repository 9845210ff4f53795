"""An imitation of a wireless headset's link, for demos and tests, after an OpenBCI cap's through its GUI.

The dongle hands over a burst about twice a second. The vendor's program passes it on in small chunks,
each stamped as if its last sample were new, so lateness is a sawtooth and stamps step backwards. Now and
then that program falls behind by up to 2 s and catches up, and now and then the radio loses a few samples.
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
# The seconds that the vendor's program takes to pass on a second of signal.
_PROMPT, _SLOW, _CATCHING_UP = 0.1, 1.5, 0.6


class Delivery(NamedTuple):
    """The samples that arrive. Sample i was truly taken at i / sfreq seconds."""

    samples: Ints
    stamps_s: Floats


def bursts(
    sfreq: float, seed: int = 0, *, loss_every_s: float = 20.0, backlog_every_s: float = 30.0
) -> Iterator[Delivery]:
    """One burst after another, for ever. The intervals are means; infinity turns that fault off."""
    random = np.random.default_rng([seed, 2])
    size = max(round(_CHUNK_S * sfreq), 1)
    first, free_at_s, slow_until_s = 0, 0.0, 0.0
    while True:
        lasts_s = random.uniform(*_BURST_S)
        if random.random() < lasts_s / loss_every_s:
            first += math.ceil(random.uniform(*_LOSS_S) * sfreq)
        samples = first + np.arange(size * max(round(lasts_s * sfreq / size), 1))
        first, handed_over_s = int(samples[-1]) + 1, float(samples[-1] / sfreq)
        is_behind = free_at_s > handed_over_s
        if random.random() < lasts_s / backlog_every_s and not is_behind:
            slow_until_s = handed_over_s + random.uniform(*_SLOW_FOR_S)
        start_s = max(free_at_s, handed_over_s)
        pace = _SLOW if start_s < slow_until_s else _CATCHING_UP if is_behind else _PROMPT
        pushed_s = start_s + np.cumsum(random.uniform(0.7, 1.3, len(samples) // size)) * pace * size / sfreq
        free_at_s = float(pushed_s[-1])
        yield Delivery(samples, (pushed_s[:, np.newaxis] + np.arange(1 - size, 1) / sfreq).ravel())


def deliver(n_samples: int, sfreq: float, seed: int = 0, **faults: float) -> Delivery:
    """What `bursts` delivers of the first `n_samples`."""
    early = itertools.takewhile(lambda burst: burst.samples[0] < n_samples, bursts(sfreq, seed, **faults))
    samples, stamps_s = map(np.concatenate, zip(Delivery(np.arange(0), np.empty(0)), *early, strict=True))
    return Delivery(samples[samples < n_samples], stamps_s[samples < n_samples])
