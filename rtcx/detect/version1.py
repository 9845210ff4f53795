"""The detector of a version 1 model, which decides once per hop."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtcx._utils.arrays import Floats
from rtcx.detect.decision import Decision, Values
from rtcx.detect.stepping import Sensitivity, SteppingDetector, steps_per_hop, tail_probability
from rtcx.detect.tangent import TangentSpace, lagged_gram
from rtcx.markers import LEFT, RIGHT
from rtcx.measures.streaming import Layout, Window

SPAN_S = 2.0
LAG_S = 0.016
SMOOTHING_S = 1.0
BASELINE_DELAY_S = 3.0
BASELINE_MEMORY_S = 2.0


class Contrast:
    """The recent scores minus those of a few seconds earlier, as in event-related desynchronisation."""

    def __init__(self, hop_s: float) -> None:
        self._recent_decay = math.exp(-hop_s / SMOOTHING_S)
        self._baseline_decay = math.exp(-hop_s / BASELINE_MEMORY_S)
        self._delay = max(1, round(BASELINE_DELAY_S / hop_s))
        self._waiting: deque[Floats] = deque()

    def restart(self) -> None:
        self._waiting.clear()

    def update(self, scores: Floats) -> Floats:
        """Add the next scores and return the contrast.

        The first scores after a restart give NaN. They serve as the baseline until delayed scores are
        available.
        """
        self._waiting.append(scores)
        if len(self._waiting) == 1:
            self._recent, self._baseline, self._weight = scores, scores, 0.0
            return scores * math.nan
        self._recent = scores + self._recent_decay * (self._recent - scores)
        if len(self._waiting) > self._delay:
            self._weight = 1 + self._baseline_decay * self._weight
            self._baseline = self._baseline + (self._waiting.popleft() - self._baseline) / self._weight
        return self._recent - self._baseline


class Version1Detector(SteppingDetector):
    """The detector for a model of version 1.

    `weights` is (2, n_features), with one row for movement against rest and one for right against left.
    Detections occur only at hops. A step between hops gives the evidence that a hop ending there would have,
    so each step of the hop (each `phase`) has its own baseline.
    """

    def __init__(
        self,
        layout: Layout,
        channels: Sequence[str],
        sensitivity: Sensitivity,
        refractory_s: float,
        space: TangentSpace,
        weights: Floats,
        side_threshold: float | None,
    ) -> None:
        super().__init__(layout, channels, sensitivity)
        self.step_samples, self.usual_covariance = layout.window, space.covariance
        self._span = min(layout.window, round(SPAN_S * layout.sfreq))
        self._lag = max(1, round(LAG_S * layout.sfreq))
        self._space, self._weights, self._side_threshold = space, weights, side_threshold
        self._contrasts = [Contrast(layout.hop / layout.sfreq) for _ in range(steps_per_hop(layout))]
        # For each phase, the mask of good channels at its previous step, as bytes for quick comparison.
        self._last_good: dict[int, bytes] = {}
        self._refractory_s, self._last_event_s = refractory_s, -math.inf
        self._evidence = math.nan

    def step(self, window: Window, time: float, phase: int) -> Decision | None:
        good, last_good = window.good[self._picks], self._last_good.pop(phase, None)
        if not self._is_usable(window):
            return None
        self._last_good[phase] = good.tobytes()
        # The score shifts when a channel goes bad or recovers, and this must not cause a detection.
        if last_good != good.tobytes():
            self._contrasts[phase].restart()
        features = self._space.features(lagged_gram(window.data[self._picks, -self._span :], self._lag), good)
        self._evidence, side_score = self._contrasts[phase].update(self._weights @ features).tolist()
        may_fire = phase == 0 and time - self._last_event_s >= self._refractory_s
        if fires := may_fire and tail_probability(self._evidence) < self.alpha:
            self._last_event_s = time
        decision = self._decision(self._evidence, fires)
        if self._side_threshold is None or math.isnan(side_score):
            return decision
        right = (1 + float(np.tanh(side_score - self._side_threshold))) / 2
        side = RIGHT if side_score > self._side_threshold else LEFT
        return decision._replace(shares=((LEFT, 1 - right), (RIGHT, right)), task=side if fires else None)

    def decide(self, window: Window, values: Values, time: float) -> Decision | None:
        return self._decision(self._evidence) if self._is_usable(window) else None

    def reset(self) -> None:
        # With no previous mask, each phase restarts its contrast at its next step.
        self._last_good.clear()

    resume = reset
