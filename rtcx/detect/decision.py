"""The interface of a detector, and its decision on one hop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from rtcx._utils.arrays import Floats
from rtcx.markers import MOVEMENT
from rtcx.measures.streaming import Window

Values = Mapping[str, float | Floats]


class Decision(NamedTuple):
    p: float = math.nan
    evidence: float = math.nan


class Detector(ABC):
    """Sees every hop in order. The engine fires an event where p < alpha, outside the refractory time."""

    label: str = MOVEMENT
    alpha: float
    inputs: tuple[int, ...]
    """The channels that it reads."""

    def can_decide(self, window: Window, values: Values) -> bool:
        """Whether the hop is valid. If not, the engine calls `skip` in place of `decide`."""
        return all(window.good[index] for index in self.inputs)

    @abstractmethod
    def decide(self, window: Window, values: Values) -> Decision: ...

    @abstractmethod
    def skip(self) -> None:
        """A hop was invalid: the next is not to be compared with those before it."""

    def resume(self) -> None:
        """The windows start again after a loss: keep what has been learnt of the signal."""
        self.skip()

    @abstractmethod
    def reset(self) -> None:
        """The signal had a gap: forget everything."""
