"""The settings that an operator can change during a run."""

from typing import Self

from pydantic import Field

from rtcx.config import Names, Settings
from rtcx.errors import InputError

MAX_FALSE_ALARMS = 30.0


class Controls(Settings):
    """The state of the operator's controls. A recording stores each change with its sample index."""

    armed: bool = True
    """While False, the engine reports no detection."""
    false_alarms: float | None = Field(default=None, gt=0, le=MAX_FALSE_ALARMS)
    """The sensitivity, in expected false alarms per minute at rest. None uses the detector's default."""
    excluded: Names = ()
    """The channels to treat as bad."""

    skipping: bool = False
    """Set by the live run, not the operator, for the steps at which a user's classifier gave no score."""

    def replace(self, **changes: object) -> Self:
        return self.model_copy(update=changes)


def check_false_alarms(rate: float) -> None:
    if isinstance(rate, bool | str) or not 0 < rate <= MAX_FALSE_ALARMS:
        raise InputError(
            f"--false-alarms is {rate!s:.40}; give a rate per minute above 0 "
            f"and at most {MAX_FALSE_ALARMS:g}."
        )
