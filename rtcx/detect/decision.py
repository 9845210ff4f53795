"""The interface that every detector implements, and the decision that it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from rtcx._utils.arrays import Floats
from rtcx.detect.estimator import EstimatorScorer
from rtcx.markers import MOVEMENT
from rtcx.measures.streaming import Window

Values = Mapping[str, float | Floats]


class Decision(NamedTuple):
    """What a detector concludes from one window. `p` and `evidence` are NaN while it warms up."""

    p: float = math.nan
    evidence: float = math.nan
    fires: bool = False
    """Whether this is a detection."""
    task: str | None = None
    """The task of the latest detection, in the decision that names it."""
    level: float = 0.0
    """From 0 to 1, with 0.5 at the threshold."""
    shares: tuple[tuple[str, float], ...] = ()
    """How much the signal looks like each task that the detector names. The shares sum to 1."""


class Detector(ABC):
    """Turn windows of signal into decisions. A detector owns its threshold and its refractory time.

    The engine calls `decide` at every hop. If `step_samples` is set, it also calls `step` ten times a second.
    """

    label: str = MOVEMENT
    """The marker that is sent for a detection."""
    inputs: tuple[int, ...] = ()
    """The channels that it reads."""
    usual_covariance: Floats | None = None
    """The covariance of `inputs` in calibration, at any scale. With it, the engine finds noisy channels."""
    measures: tuple[str, ...] = ()
    """The measures that `decide` reads. The engine computes the others after the decision."""
    step_samples: int = 0
    """How many samples `step` needs, or 0 if the detector decides only at hops."""
    classifier: EstimatorScorer | None = None
    """The user's own code that it calls, which a live run must not wait for."""
    alpha: float = 0.0
    """The p-value below which it detects, or 0 if it never does."""
    threshold: float | None = None
    """The evidence above which it detects, if that is a fixed value."""
    false_alarms: float | None = None
    """The expected false alarms per minute at rest, or None if that cannot be predicted."""

    @abstractmethod
    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        """Decide on the hop that ends at `time`. Return None if its signal is too bad to decide on."""

    def step(self, window: Window, time: float, phase: int) -> Decision | None:
        """Decide between hops, as `decide` does. `phase` counts the steps since a hop: 0 if this ends one."""
        raise NotImplementedError

    def set_false_alarms(self, rate: float | None) -> None:
        """Move the threshold to give this many false alarms per minute. None restores the original.

        It has no effect where `false_alarms` is None.
        """
        return

    def resume(self) -> None:
        """Continue after a loss that restarted the windows. Keep what has been learnt about the signal."""
        return

    def reset(self) -> None:
        """Forget the signal so far, after a hard break."""
        return
