"""The operator's commands, as the run's own window and terminal send them."""

from typing import Any, Literal, NamedTuple

from rtcx import markers


class Command(NamedTuple):
    """One use of a control. It travels only within the run's process, or over the pipe from its window.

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

    def apply(self, live: Any) -> None:
        """Carry it out on a `Live` or a `Session`, through their public interface."""
        match self.name:
            case "armed" | "false_alarms" | "held" if hasattr(live, self.name):
                setattr(live, self.name, self.value)
            case "exclude":
                live.exclude(self.value)
            case "include":
                live.include(self.value)
            case "note":
                live.mark(markers.NOTE + self.value)
            case "reject" if hasattr(live, "reject_last_trial"):
                live.reject_last_trial()
