"""What the engine returns: a hop for each window, a step for each decision of a model, and detections."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from rtcx._utils.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Hop:
    """The engine's result for one window."""

    time: float
    """Seconds from the first input sample to the one that completed this hop, including gaps."""
    sample: int
    """The index of the input sample that completed this hop, among all samples pushed."""
    values: dict[str, float | Floats]
    """Each measure's value: a number, or an array in the order of `Engine.channels`. NaN if undefined."""
    p: float
    """The detector's p-value. NaN while the detector warms up, and when the hop is not valid."""
    evidence: float
    """The detector's statistic, larger for movement. For a model, it is the maximum over the hop's steps."""
    valid: bool
    """Whether the detector's channels passed the signal-quality checks, and its measure is defined."""
    event: str | None
    """`movement` at a detection (`alarm` for the `sustained` test), and otherwise None.

    With a model, the detection occurred at one of the steps since the previous hop.
    """
    side: str | None
    """The detected task, such as `left`, `right` or `feet`, if the model could identify it."""
    artefacts: tuple[str, ...]
    """`blink` and `muscle`, if the EOG and EMG channels show them in the last two seconds."""
    quality: tuple[str, ...]
    """The signal quality of each channel.

    One of `good`, `flat`, `railed`, `nan`, `spike`, `dropout` (too many samples were lost), `excluded` (by
    the operator) or `noisy` (compared with the model's calibration).
    """


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """One decision of a model. A model makes about ten decisions per second."""

    time: float
    sample: int
    """`time` and `sample` are defined as in `Hop`."""
    valid: bool
    """Whether the model's channels passed the signal-quality checks."""
    evidence: float
    """The model's statistic, larger for movement. NaN during warm-up, and when the step is not valid."""
    p: float
    threshold: float
    """The evidence above which there is a detection."""
    level: float
    """The control level, from 0 to 1: about 0.1 at rest, 0.5 at the threshold, and 0 if evidence is NaN."""
    direction: float
    """From -1 for the left hand to 1 for the right. 0 if the model cannot tell them apart."""
    tasks: dict[str, float]
    """How much the signal resembles each task that the model can identify. The shares sum to 1."""
    event: str | None
    """`movement` at a detection, and otherwise None."""
    task: str | None
    """The task of the latest detection, set only at the step that identifies it.

    That step comes within 0.7 s of the detection, and in the same hop.
    """
    artefacts: tuple[str, ...]
    """The artefacts, as in `Hop`. They are set only at a detection."""

    @property
    def side(self) -> str | None:
        """An alias of `task`, matching `Hop.side`."""
        return self.task


class Detection(NamedTuple):
    """A detection by any detector. If its task is then identified, a second record with `task` follows."""

    time: float
    sample: int
    """`time` and `sample` are defined as in `Hop`, for the window that was decided on."""
    event: str
    p: float
    evidence: float
    artefacts: tuple[str, ...] = ()
    task: str | None = None

    @property
    def marker(self) -> str:
        return f"{self.event}/{self.task}" if self.task else self.event
