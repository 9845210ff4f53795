"""The base of all calibrated detectors: about ten decisions per second, and a threshold on the evidence."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rtcx._utils.arrays import Bools
from rtcx.detect.decision import Decision, Detector
from rtcx.measures.streaming import Layout, Window

STEPS_PER_S = 10
ESSENTIAL_CHANNELS = ("C3", "C4")
CHANNELS_PER_ALLOWED_BAD = 6
# With this slope, the level is 0.1 at an evidence of 0, as at rest, and 0.9 at twice the threshold.
_LEVEL_SLOPE = math.log(3)
MIN_THRESHOLD = 0.1


def steps_per_hop(layout: Layout) -> int:
    # The 1e-9 keeps a rounding error from adding a step. There is at most one step per sample.
    return min(layout.hop, math.ceil(STEPS_PER_S * layout.hop / layout.sfreq - 1e-9))


def step_seconds(layout: Layout) -> float:
    return layout.hop / layout.sfreq / steps_per_hop(layout)


def is_usable(channels: Sequence[str], good: Bools) -> bool:
    """Return whether neither C3 nor C4 is bad, and the bad channels are few enough to be estimated."""
    bad = [name for name, is_good in zip(channels, good.tolist(), strict=True) if not is_good]
    return len(bad) <= len(channels) // CHANNELS_PER_ALLOWED_BAD and not any(
        name in ESSENTIAL_CHANNELS for name in bad
    )


def tail_probability(z: float) -> float:
    """Return the one-sided p-value of a standard normal score."""
    return math.erfc(z / math.sqrt(2)) / 2


def threshold_for(alpha: float) -> float:
    """Return the standard normal score whose one-sided p-value is `alpha`."""
    return -NormalDist().inv_cdf(alpha)


class Sensitivity(NamedTuple):
    """The relation between a model's threshold and the accepted number of false alarms per minute."""

    alpha: float
    """The p-value of the calibrated threshold."""
    false_alarms: float
    """The false alarms per minute that the model was calibrated for."""
    slope: float
    """How far the threshold rises when the rate is divided by e."""

    def threshold(self, rate: float) -> float:
        """Return the threshold for `rate` false alarms per minute."""
        calibrated = threshold_for(self.alpha)
        return max(
            calibrated + self.slope * math.log(self.false_alarms / rate), min(calibrated, MIN_THRESHOLD)
        )


class SteppingDetector(Detector):
    """A detector that makes its decisions in `step`. `decide` only summarises the steps of a hop."""

    threshold: float

    def __init__(self, layout: Layout, channels: Sequence[str], sensitivity: Sensitivity) -> None:
        self._channels, self._sensitivity = channels, sensitivity
        self.inputs = tuple(layout.channels.index(name) for name in channels)
        self._picks = np.array(self.inputs)
        self.set_false_alarms(None)

    def set_false_alarms(self, rate: float | None) -> None:
        self.false_alarms = rate or self._sensitivity.false_alarms
        self.threshold = self._sensitivity.threshold(self.false_alarms)
        is_calibrated = self.false_alarms == self._sensitivity.false_alarms
        self.alpha = self._sensitivity.alpha if is_calibrated else tail_probability(self.threshold)

    def _is_usable(self, window: Window) -> bool:
        return all(window.good.tolist()) or is_usable(self._channels, window.good[self._picks])

    def _decision(self, evidence: float, fires: bool = False) -> Decision:
        excess = (evidence - self.threshold) / max(self.threshold, 1.0)
        level = 0.0 if math.isnan(excess) else (1 + math.tanh(_LEVEL_SLOPE * excess)) / 2
        return Decision(tail_probability(evidence), evidence, fires, level=level)
