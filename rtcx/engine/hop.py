"""What the engine returns: a hop for each window, a step for each decision of a model, and detections."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from rtcx._utils.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Hop:
    """The engine's result for one window."""

    time: float
    """Seconds from the first input sample to the last one that this hop needed, gaps included."""
    sample: int
    """The index of that input sample, counting every sample pushed."""
    values: dict[str, float | Floats]
    """By measure: a number, or an array in the order of `Engine.channels`. NaN where undefined."""
    p: float
    """NaN while the detector warms up, and when the hop is not valid."""
    evidence: float
    """The detector's statistic, larger for movement. From a model, the highest of the hop's steps."""
    valid: bool
    """Whether the detector's channels passed the quality gate, and its measure is defined."""
    event: str | None
    """`movement` (or `alarm`, from the `sustained` test) at a detection. A model's came at a step since the
    last hop."""
    side: str | None
    """The task (`left`, `right`, `feet`...), at a detection by a model that can tell it."""
    artefacts: tuple[str, ...]
    """`blink` and `muscle`, where the EOG and EMG channels show them in the last two seconds."""
    quality: tuple[str, ...]
    """For each channel: `good`, `flat`, `railed`, `nan`, `spike`, `dropout` (too much of it was lost),
    `excluded` (by the operator) or `noisy` (against the model's calibration)."""


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """One decision of a model, which makes ten a second."""

    time: float
    sample: int
    """Both as in `Hop`."""
    valid: bool
    """Whether the model's channels passed the quality gate."""
    evidence: float
    """In standard deviations of rest. NaN while the model warms up, and when the step is not valid."""
    p: float
    threshold: float
    """The evidence at which the model detects."""
    level: float
    """From 0 to 1: about 0.1 at rest, 0.5 at the threshold, and 0 where there is no evidence."""
    direction: float
    """From -1 for the left hand to 1 for the right. 0 if the model cannot tell them apart."""
    tasks: dict[str, float]
    """How much the signal looks like each task that the model names. The shares sum to 1."""
    event: str | None
    """`movement` at a detection."""
    task: str | None
    """The task of the latest detection, at the step that names it: within 0.7 s, and in the same hop."""
    artefacts: tuple[str, ...]
    """At a detection, as in `Hop`."""

    @property
    def side(self) -> str | None:
        """`task`, under the name that it has in `Hop`."""
        return self.task


class Detection(NamedTuple):
    """A detection by any detector. If its task is named, a second record with `task` follows."""

    time: float
    sample: int
    """Both as in `Hop`, for the window that decided."""
    event: str
    p: float
    evidence: float
    artefacts: tuple[str, ...] = ()
    task: str | None = None

    @property
    def marker(self) -> str:
        return f"{self.event}/{self.task}" if self.task else self.event
