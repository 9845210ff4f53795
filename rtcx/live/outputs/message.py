"""The message that a running engine sends to other programs."""

import json
from typing import Literal, NamedTuple

CONTROL_CHANNELS = ("level", "direction", "feet", "valid")


class Message(NamedTuple):
    """A marker, or one step of the control signal. Fields that do not apply keep their defaults."""

    type: Literal["marker", "control"]
    time: float
    """The timestamp, in seconds on the LSL clock."""
    label: str = ""
    """The marker's text, such as `movement`."""
    level: float = 0.0
    """The control level, from 0 to 1. A detection requires at least 0.5."""
    direction: float = 0.0
    """From -1 for the left hand to 1 for the right. It is 0 if the model cannot distinguish them."""
    feet: float = 0.0
    """How much the signal resembles imagined foot movement, from 0 to 1."""
    valid: bool = True
    """False while the model cannot make a decision. The level is then 0."""

    def to_json(self) -> str:
        names = ("label",) if self.type == "marker" else CONTROL_CHANNELS
        return json.dumps({name: getattr(self, name) for name in ("type", *names, "time")})
