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
    """A detector's result for one window. `p` and `evidence` are NaN while the detector warms up."""

    p: float = math.nan
    evidence: float = math.nan
    fires: bool = False
    """Whether this is a detection."""
    task: str | None = None
    """The task of the latest detection. It is set only in the decision that identifies the task."""
    level: float = 0.0
    """The continuous control level, from 0 to 1. It is 0.5 at the threshold."""
    shares: tuple[tuple[str, float], ...] = ()
    """A (task, share) pair for each task that the detector can identify. The shares sum to 1."""


class Detector(ABC):
    """Turn windows of signal into decisions. A detector owns its threshold and its refractory time.

    The engine calls `decide` at every hop. If `step_samples` is set, it also calls `step` ten times a second.
    """

    label: str = MOVEMENT
    """The marker that is sent for a detection."""
    inputs: tuple[int, ...] = ()
    """The indices of the channels that the detector reads."""
    usual_covariance: Floats | None = None
    """The covariance of `inputs` during calibration, at any scale.

    The engine uses it to find noisy channels.
    """
    measures: tuple[str, ...] = ()
    """The measures that `decide` reads. The engine computes the others after the decision."""
    step_samples: int = 0
    """How many samples `step` needs, or 0 if the detector decides only at hops."""
    classifier: EstimatorScorer | None = None
    """The user's own classifier, if any. A live run must not be held up by a slow call to it."""
    alpha: float = 0.0
    """The p-value below which there is a detection, or 0 if the detector never detects."""
    threshold: float | None = None
    """The evidence above which there is a detection, or None if that is not a fixed value."""
    false_alarms: float | None = None
    """The expected false alarms per minute at rest, or None if that cannot be predicted."""

    @abstractmethod
    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        """Decide on the hop that ends at `time`. Return None if the signal quality is too poor."""

    def step(self, window: Window, time: float, phase: int) -> Decision | None:
        """Decide on one step between hops, or return None if the signal quality is too poor.

        `phase` is the number of steps since the last hop ended. It is 0 for a step that ends a hop.
        """
        raise NotImplementedError

    def set_false_alarms(self, rate: float | None) -> None:
        """Move the threshold to give this many false alarms per minute. None restores the original.

        This has no effect if `false_alarms` is None.
        """
        return

    def resume(self) -> None:
        """Continue after lost samples have restarted the windows, keeping any running baselines."""
        return

    def reset(self) -> None:
        """Discard all state that was learnt from the signal, after a hard break."""
        return
