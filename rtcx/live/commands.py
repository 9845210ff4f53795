"""The commands that the operator gives through the run's dashboard or terminal."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from rtcx import markers
from rtcx.engine.controls import Controls
from rtcx.errors import InputError


class Command(NamedTuple):
    """A command from the operator.

    Commands come only from the run's own process, or over the pipe from its dashboard.

    | name | value |
    |---|---|
    | `armed`, `held` | True or False |
    | `false_alarms` | The rate per minute |
    | `exclude`, `include` | A channel's name |
    | `note` | The text |
    | `reject` | None |
    """

    name: Literal["armed", "false_alarms", "exclude", "include", "note", "held", "reject"]
    value: Any = None

    def apply(self, live: Any) -> str:
        """Execute the command on a `Live` or a `Session`.

        Return a confirmation to show, or an empty string if the status already shows the effect.
        """
        match self.name:
            case "armed" | "false_alarms" | "held" if hasattr(live, self.name):
                setattr(live, self.name, self.value)
            case "exclude" | "include" if not live.status.source:
                raise InputError("The electrodes are not known yet. Wait until the source is found.")
            case "exclude":
                live.exclude(self.value)
            case "include":
                live.include(self.value)
            case "note":
                live.mark(markers.NOTE + self.value)
                return f"Noted: {self.value}"
            case "reject" if hasattr(live, "reject_last_trial"):
                live.reject_last_trial()
                return "The last trial is rejected, and will be repeated."
        return ""


class Steering(NamedTuple):
    """What the run's dashboard and terminal need in order to control it."""

    execute: Callable[[Command], None]
    """The function that executes a command."""
    pressed_keys: tuple[str, ...] = ()
    """The keys that detections press. They must not be used as keyboard shortcuts."""


def control_markers(before: Controls, after: Controls) -> list[str]:
    """Return a marker for each control that the operator changed."""
    labels = [f"operator/exclude/{name}" for name in after.excluded if name not in before.excluded]
    labels += [f"operator/include/{name}" for name in before.excluded if name not in after.excluded]
    if after.false_alarms != before.false_alarms:
        labels.append(f"operator/false-alarms/{after.false_alarms or 'default'}")
    if after.armed != before.armed:
        labels.append(markers.ARMED if after.armed else markers.DISARMED)
    return labels
