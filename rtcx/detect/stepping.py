"""What every personal detector shares: it looks at the signal several times a hop."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from rtcx._utils.arrays import Bools
from rtcx.detect.decision import Detector, Values
from rtcx.measures.streaming import Layout, Window

STEPS_PER_S = 10
ESSENTIAL = ("C3", "C4")
CHANNELS_PER_SPARE = 6
# The level is then 0.1 where the evidence is 0, as at rest, and 0.9 at twice the threshold.
_LEVEL_SLOPE = math.log(3)


def steps_per_hop(layout: Layout) -> int:
    return min(layout.hop, math.ceil(STEPS_PER_S * layout.hop / layout.sfreq - 1e-9))


def step_seconds(layout: Layout) -> float:
    return layout.hop / layout.sfreq / steps_per_hop(layout)


def is_usable(channels: Sequence[str], good: Bools) -> bool:
    """Whether C3 and C4 are good, and enough of the others to stand in for the rest."""
    bad = [name for name, is_good in zip(channels, good.tolist(), strict=True) if not is_good]
    return len(bad) <= len(channels) // CHANNELS_PER_SPARE and not any(name in ESSENTIAL for name in bad)


def tail_probability(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def threshold_for(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha)


class StepDecision(NamedTuple):
    evidence: float = math.nan
    fires: bool = False
    shares: tuple[tuple[str, float], ...] = ()
    """For each task that the model names, how much the signal looks like it. They sum to 1."""
    task: str | None = None
    """The task of the latest detection, at the step that names it."""


class SteppingDetector(Detector):
    """Decides in `step`, by its own rule. `decide` only sums up the steps for the hop."""

    step_samples: int
    """How much signal a step needs."""

    def __init__(self, layout: Layout, channels: Sequence[str], alpha: float) -> None:
        self.alpha, self.threshold = alpha, threshold_for(alpha)
        self._channels = channels
        self._picks = [layout.channels.index(name) for name in channels]
        self.inputs = tuple(self._picks)

    def can_decide(self, window: Window, values: Values) -> bool:
        return is_usable(self._channels, window.good[self._picks])

    @abstractmethod
    def step(self, window: Window, time: float, phase: int) -> StepDecision | None:
        """None if the signal is bad. `phase` counts the steps since a hop: 0 if this ends one."""

    def level(self, evidence: float) -> float:
        """From 0 to 1, with 0.5 at the threshold."""
        excess = (evidence - self.threshold) / max(self.threshold, 1.0)
        return 0.0 if math.isnan(excess) else (1 + math.tanh(_LEVEL_SLOPE * excess)) / 2
